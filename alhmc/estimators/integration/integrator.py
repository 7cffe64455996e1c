"""Weighted samples of a domain that is cheap to test, such as the surrogate's failure domain."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import torch

from alhmc.arrays import Array, resample
from alhmc.estimators.integration.margin import WIDEST, Margin
from alhmc.estimators.integration.samples import ImportanceSample, WeightedSamples
from alhmc.estimators.levels import Genealogy, SubsetSimulation
from alhmc.samplers.kernel import Chains, Kernel, Transition, bind
from alhmc.samplers.mixture import MANY_DIMENSIONS, Mixture
from alhmc.samplers.rejection import RSHMC
from alhmc.samplers.space import Space

_RAREST = 1e-15
_FEW_DIMENSIONS = 4
_TARGET_COV = 0.007
_HINT_CHAINS, _HINT_STEPS = 100, 4
_QUICK_SAMPLES, _SEARCHES_PER_SIMULATION = 2000, 3
_REFITS, _REFITTED_SAMPLES = 2, 6000
# The slopes at this many points are those of one mode if the mean of their directions is this long.
_SLOPES_AVERAGED, _ONE_MODE = 12, 0.85
# Samples serve again while the domain's probability stays within a factor of what it was, and they weigh it well.
# Every so often subset simulation looks for new parts of it, and its samples join the latest ones.
_SERVING_FACTOR, _SERVING_COV, _USES, _SAMPLES_KEPT = 1.6, 0.15, 4, 3


@dataclass
class _Kept:
    samples: list[ImportanceSample]
    #: The domain's probability when the latest of them was drawn, and how often they have served since.
    probability: float
    uses: int = 0


class Integrator(Protocol):
    """`hints` are points that may lie in the domain."""

    def quick(self, margin: Margin, hints: Array, rng: np.random.Generator) -> WeightedSamples:
        """To about 5 %: enough to steer the learning."""

    def precise(self, margin: Margin, hints: Array, rng: np.random.Generator) -> WeightedSamples:
        """To under 1 %, or as far as a bounded effort goes."""

    def forget(self) -> None:
        """The domains may have parts that kept samples do not cover."""


class SubsetIntegrator:
    """HMC subset simulation finds a domain; importance sampling around what it found refines the estimate.

    Subset simulation follows small values of g and can be led past a mode. Hints, points known by other means
    to lie in the domain, put such modes into the mixture all the same.
    """

    def __init__(self, space: Space, kernel: Kernel) -> None:
        self._space = space
        self._margin = Margin(lambda z: z[:, 0])
        self._transition: Transition = bind(kernel, space, self._margin)
        self._wanderer: Transition = bind(RSHMC(learn_mass=False), space, self._margin)
        self._latest, self._searches = WeightedSamples.empty(space.dim), -1
        self._kept: dict[float, _Kept] = {}
        #: A domain of less probability than this need not be found.
        self.negligible = 0.0

    def forget(self) -> None:
        self._kept.clear()

    def quick(self, margin: Margin, hints: Array, rng: np.random.Generator) -> WeightedSamples:
        """Samples are kept, since the same ones show a change rather than their own noise."""
        self._margin.function = margin.function
        kept = None if margin.k is None else self._kept.pop(margin.k, None)
        parts = [] if kept is None else [sample.within(margin.function(sample.z)) for sample in kept.samples]
        if kept is not None and not _still_serves(kept, WeightedSamples.mean_of(parts)):
            kept, parts = None, []
        if kept is None or kept.uses >= _USES:
            fresh, sample = self._search(margin, hints, rng)
            self._latest = fresh
            if sample is None:
                return fresh
            is_news = kept is None or _disagree(fresh, WeightedSamples.mean_of(parts))
            samples, parts = ([], []) if kept is None or is_news else (kept.samples, parts)
            parts = [*parts, fresh][-_SAMPLES_KEPT:]
            kept = _Kept([*samples, sample][-_SAMPLES_KEPT:], WeightedSamples.mean_of(parts).probability)
        kept.uses += 1
        if margin.k is not None:
            self._kept[margin.k] = kept
        return WeightedSamples.mean_of(parts)

    def _search(
        self, margin: Margin, hints: Array, rng: np.random.Generator
    ) -> tuple[WeightedSamples, ImportanceSample | None]:
        """The domain afresh, and the sample behind it if that can serve again."""
        # With few inputs short chains will do, since they only have to show the mixture where to look.
        is_small = self._space.dim <= _FEW_DIMENSIONS
        self._searches += 1
        if (
            is_small
            and self._searches % _SEARCHES_PER_SIMULATION
            and (found_again := self._from_hints(margin, hints, rng))
        ):
            return found_again
        found = self._by_subsets(800, rng, p0=0.2) if is_small else self._by_subsets(1000, rng)
        centres = found.draw(400, rng)
        if not is_small and len(self._latest.z):  # chains have few ancestors, and the last sample steadies them
            earlier = self._latest.draw(800, rng)
            centres = np.vstack([centres, earlier[margin.function(earlier) <= 0]])
        if self._space.dim <= MANY_DIMENSIONS:
            centres = np.vstack([centres, self._wander(hints, rng)])
        elif self._space.is_normal and len(centres):
            centres = _along_the_slope(margin, centres, rng)
        if not len(centres):
            return found, None
        sample = self._sample(Mixture(centres, self._components(len(centres))), _QUICK_SAMPLES, rng)
        refined = sample.within(margin.function(sample.z))
        # A thin, curved domain needs a mixture that has been fitted to its own samples, and more of them.
        for _ in range(_REFITS if self._space.dim <= MANY_DIMENSIONS else 0):
            if _is_better(refined, found) or not len(refined.z):
                break
            centres = np.vstack([centres, refined.z[resample(np.sqrt(refined.weights), len(centres), rng)]])
            sample = self._sample(Mixture(centres, self._components(len(centres))), _REFITTED_SAMPLES, rng)
            refined = sample.within(margin.function(sample.z))
        if _is_better(refined, found):
            return refined, sample
        # Chains cover only the domain that they ran in, so they serve again only if it has a wide rim.
        has_rim = margin.k is not None and margin.k > WIDEST and len(found.z)
        return found, ImportanceSample(found.z, found.weights, found.cov, found.size) if has_rim else None

    def _from_hints(
        self, margin: Margin, hints: Array, rng: np.random.Generator
    ) -> tuple[WeightedSamples, ImportanceSample] | None:
        """With few inputs the test set is so dense that it mostly shows the domain without subset simulation."""
        earlier = self._latest.draw(200, rng)
        centres = np.vstack([self._wander(hints, rng), earlier[margin.function(earlier) <= 0]])
        if not len(centres):
            return None
        sample = self._sample(Mixture(centres, self._components(len(centres))), _QUICK_SAMPLES, rng)
        weighted = sample.within(margin.function(sample.z))
        return (weighted, sample) if weighted.cov < _SERVING_COV / 2 else None

    def precise(self, margin: Margin, hints: Array, rng: np.random.Generator) -> WeightedSamples:
        self._margin.function = margin.function
        dim = self._space.dim
        samples = 2000 if dim <= _FEW_DIMENSIONS else 4000 if dim <= MANY_DIMENSIONS else 8000
        target = _TARGET_COV * (1 if dim <= MANY_DIMENSIONS else 2)
        found = [self._by_subsets(samples, rng)]
        strays = self._wander(hints, rng, steps=6 * _HINT_STEPS)
        centres = np.vstack([found[0].draw(4000, rng), strays])
        if not len(centres) or (found[0].probability < _RAREST and not len(strays)):
            return found[0]
        trials = [self._adapt(Mixture(centres, k), k, strays, rng) for k in {1, self._components(len(centres))}]
        # A mixture that has lost a mode looks precise, but comes out low.
        highest = max(weighted.probability * (1 - min(3 * weighted.cov, 1)) for _, weighted in trials)
        mixture, pilot = min(
            trials, key=lambda trial: (trial[1].probability * (1 + 3 * trial[1].cov) < highest, trial[1].cov)
        )
        if _is_better(pilot, found[0]):
            parts = [self._by_importance(mixture, 20_000, rng)]
            while len(parts) < 12 and WeightedSamples.mean_of(parts).cov > target:
                parts.append(self._by_importance(mixture, 20_000, rng))
            if _is_better(WeightedSamples.mean_of(parts), found[0]):
                return WeightedSamples.mean_of(parts)
        while len(found) < 16 and WeightedSamples.mean_of(found).cov > 2.5 * target:
            found.append(self._by_subsets(samples, rng))
        return WeightedSamples.mean_of(found)

    def _components(self, points: int) -> int:
        return int(np.clip(points // (15 * self._space.dim), 1, 12 if self._space.dim <= MANY_DIMENSIONS else 6))

    def _adapt(
        self, mixture: Mixture, components: int, strays: Array, rng: np.random.Generator
    ) -> tuple[Mixture, WeightedSamples]:
        """Refit a mixture to its own weighted samples, and try it."""
        samples = 4000 if self._space.dim <= _FEW_DIMENSIONS else 8000
        weighted = self._by_importance(mixture, samples, rng)
        if weighted.size > 5 * self._space.dim:
            weights = np.r_[
                weighted.weights / weighted.weights.sum(), np.full(len(strays), 0.003 / max(len(strays), 1))
            ]
            kept = np.r_[resample(weights, 3000, rng), np.arange(len(weighted.z), len(weights))]
            weights = np.r_[np.ones(3000), 3000 * weights[len(weighted.z) :]]
            mixture = Mixture(np.vstack([weighted.z, strays])[kept], components, weights)
            weighted = self._by_importance(mixture, samples, rng)
        return mixture, weighted

    def _by_subsets(self, samples: int, rng: np.random.Generator, p0: float = 0.1) -> WeightedSamples:
        simulation = SubsetSimulation(self._space, self._margin, self._transition, rng, samples, p0)
        lowest = math.inf
        for level in simulation.levels():
            # At a minimum of the margin the levels only shrink.
            stalled = level.threshold < math.inf and 0 < lowest - level.threshold < 1e-3 * level.threshold
            if level.mass < max(_RAREST, self.negligible) or stalled:
                break
            lowest = level.threshold
        inside = level.g <= 0
        genealogy = Genealogy.of(level, inside, simulation.family_sizes)
        weights = np.full(int(inside.sum()), level.mass / len(level.g))
        return WeightedSamples(
            level.z.numpy()[inside], weights, genealogy.cov, min(len(weights) / 3, 5 * genealogy.ancestors)
        )

    def _by_importance(self, mixture: Mixture, samples: int, rng: np.random.Generator) -> WeightedSamples:
        z = mixture.sample(samples, rng)
        margins, weights = self._margin.function(z), np.zeros(samples)
        if (inside := margins <= 0).any():
            weights[inside] = self._weights(mixture, z[inside]) / samples
        return ImportanceSample(z, weights, self._space.log_normaliser()[1]).within(margins)

    def _sample(self, mixture: Mixture, samples: int, rng: np.random.Generator) -> ImportanceSample:
        z = mixture.sample(samples, rng)
        return ImportanceSample(z, self._weights(mixture, z) / samples, self._space.log_normaliser()[1])

    def _weights(self, mixture: Mixture, z: Array) -> Array:
        log_density = self._space.log_density(torch.from_numpy(z)).numpy() - self._space.log_normaliser()[0]
        return np.asarray(np.exp(log_density - mixture.log_density(z)))

    def _wander(self, hints: Array, rng: np.random.Generator, steps: int = _HINT_STEPS) -> Array:
        """Chains from the hints that lie in the domain, drawn towards the likely part of their modes."""
        if not len(hints):
            return hints
        z = torch.from_numpy(hints)
        g = self._margin(z)
        inside = np.flatnonzero(g.numpy() <= 0)
        if not len(inside):
            return hints[:0]
        # Likelier hints are favoured, but only mildly: their density says little about their mode's share.
        rank = self._space.log_density(z[inside]).argsort(descending=True).argsort().numpy()
        rows = inside[resample(1 / (rank + 10.0), _HINT_CHAINS, rng)]
        chains, states = Chains(z[rows], g[rows]), []
        self._wanderer.prepare(0, chains.z, rng)
        for _ in range(steps):
            chains = self._wanderer.step(chains, 0.0, rng)
            states.append(chains.z)
        return torch.cat(states[steps // 2 :]).numpy()


def _along_the_slope(margin: Margin, centres: Array, rng: np.random.Generator) -> Array:
    """Among many inputs the mean of some points is mostly noise, and the margin's mean slope is the true direction."""
    slopes = margin.with_gradient(torch.from_numpy(rng.choice(centres, _SLOPES_AVERAGED)))[1].numpy()
    direction = (slopes / np.linalg.norm(slopes, axis=1, keepdims=True).clip(min=1e-300)).mean(axis=0)
    alignment = float(np.linalg.norm(direction))
    return np.outer(centres @ direction, direction) / alignment**2 if alignment > _ONE_MODE else centres


def _still_serves(kept: _Kept, weighted: WeightedSamples) -> bool:
    is_near = kept.probability / _SERVING_FACTOR < weighted.probability < kept.probability * _SERVING_FACTOR
    return is_near and weighted.cov <= _SERVING_COV + max(sample.cov for sample in kept.samples)


def _disagree(first: WeightedSamples, second: WeightedSamples) -> bool:
    difference = abs(first.probability - second.probability)
    return not difference <= 3 * math.hypot(first.cov, second.cov) * second.probability


def _is_better(refined: WeightedSamples, found: WeightedSamples) -> bool:
    """Importance sampling is kept if it is sound and sees all that subset simulation saw, or clearly more."""
    if not found.probability:
        return refined.probability > 0
    if refined.probability * (1 - min(2 * refined.cov, 0.9)) > found.probability * (1 + 3 * found.cov):
        return True
    return refined.cov < min(found.cov, 0.15) and refined.probability > found.probability * math.exp(-3.5 * found.cov)
