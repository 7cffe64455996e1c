"""Weighted samples of a domain that is cheap to test, such as the surrogate's failure domain."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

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

#: A domain of less probability is not found.
RAREST = 1e-15
# Twice the usual one, which shortens the chains. They only have to show the mixture where to look.
_LEVEL_PROBABILITY = 0.2
# The samples of a level of subset simulation. An importance sample has twice as many, and a mixture that is fitted to
# the chains half as many.
_QUICK_LEVEL, _PRECISE_LEVEL = 1000, 4000
# A precise estimate repeats its importance sample, or its subset simulation, at most so often.
_MOST_REPEATS = 12
# Importance sampling with a larger c.o.v. cannot be trusted to know its own.
_SOUND_COV = 0.15
_STANDARD_ERRORS = 3.0
_HINT_CHAINS, _HINT_STEPS = 100, 4
# A mixture is fitted to its own samples once they are worth so many for each input. Until then it is widened, so often.
_SAMPLES_PER_INPUT, _REFITS = 5, 2
# A component of a mixture needs so many points for each input.
_POINTS_PER_INPUT, _MOST_COMPONENTS = 15, 12
# Samples serve again while the domain's probability stays within a factor of what it was, and they weigh it well.
# Every so often subset simulation looks for new parts of it, and its samples join the latest ones.
_SERVING_FACTOR, _SAMPLES_KEPT = 1.6, 3


class Sampling(NamedTuple):
    """How much an integrator spends."""

    #: The samples of a level of a precise estimate. Each of its final importance samples has five times as many.
    level: int
    #: A precise estimate adds samples until it has this c.o.v.
    cov: float
    #: Subset simulation looks for new parts of the domain after this many quick estimates.
    uses: int
    #: Whether a domain that has moved in between is followed from the kept samples, without such a search.
    follows: bool


#: The second is for answers that are made of many integrals.
THOROUGH, FRUGAL = Sampling(_PRECISE_LEVEL, 0.007, 4, False), Sampling(1500, 0.015, 12, True)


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

    def __init__(self, space: Space, kernel: Kernel, sampling: Sampling = THOROUGH) -> None:
        self._space, self._sampling = space, sampling
        self._margin = Margin(lambda z: z[:, 0])
        self._transition: Transition = bind(kernel, space, self._margin)
        self._wanderer: Transition = bind(RSHMC(learn_mass=False), space, self._margin)
        self._latest = WeightedSamples.empty(space.dim)
        self._kept: dict[float, _Kept] = {}
        #: A domain of less probability than this need not be found.
        self.negligible = 0.0

    def forget(self) -> None:
        self._kept.clear()

    def quick(self, margin: Margin, hints: Array, rng: np.random.Generator) -> WeightedSamples:
        """Samples are kept, since the same ones show a change rather than their own noise."""
        self._margin.function, self._margin.screen = margin.function, margin.screen
        kept = None if margin.k is None else self._kept.pop(margin.k, None)
        parts = [] if kept is None else [sample.within(margin.signs(sample.z)) for sample in kept.samples]
        if kept is not None and not _still_serves(kept, WeightedSamples.mean_of(parts)):
            kept, parts = self._followed(margin, WeightedSamples.mean_of(parts), kept.uses, rng)
        if kept is None or kept.uses >= self._sampling.uses:
            fresh, sample = self._search(margin, hints, rng)
            self._latest = fresh
            if sample is None:
                return fresh
            is_news = kept is None or disagree(fresh, WeightedSamples.mean_of(parts))
            samples, parts = ([], []) if kept is None or is_news else (kept.samples, parts)
            parts = [*parts, fresh][-_SAMPLES_KEPT:]
            kept = _Kept([*samples, sample][-_SAMPLES_KEPT:], WeightedSamples.mean_of(parts).probability)
        kept.uses += 1
        if margin.k is not None:
            self._kept[margin.k] = kept
        return WeightedSamples.mean_of(parts)

    def _followed(
        self, margin: Margin, weighted: WeightedSamples, uses: int, rng: np.random.Generator
    ) -> tuple[_Kept | None, list[WeightedSamples]]:
        """Sample a domain that has moved, around the `weighted` samples that still lie in it.

        Returns what is to be kept and the one new estimate, or None and no estimate if the domain has to be sought.
        """
        for _ in range(_REFITS if self._sampling.follows else 0):
            if weighted.size < self._space.dim:
                break
            centres = _widened(weighted.draw(_QUICK_LEVEL // 4, rng), weighted, rng)
            sample = self._sample(Mixture(centres, self._components(int(weighted.size))), 2 * _QUICK_LEVEL, rng)
            self._latest = weighted = sample.within(margin.signs(sample.z))
            if weighted.cov < _SOUND_COV * 2 / 3:
                return _Kept([sample], weighted.probability, uses), [weighted]
        return None, []

    def _search(
        self, margin: Margin, hints: Array, rng: np.random.Generator
    ) -> tuple[WeightedSamples, ImportanceSample | None]:
        """The domain afresh, and the sample behind it if that can serve again."""
        found, has_few_inputs = self._by_subsets(_QUICK_LEVEL, rng), self._space.dim <= MANY_DIMENSIONS
        centres = found.draw(_QUICK_LEVEL // 2, rng)
        if len(self._latest.z):  # chains have few ancestors, and the last sample steadies them
            earlier = self._latest.draw(_QUICK_LEVEL // 2, rng)
            centres = np.vstack([centres, earlier[margin.signs(earlier) <= 0]])
        if has_few_inputs:
            centres = np.vstack([centres, self._wander(hints, rng)])
        if not len(centres):
            return found, None
        sample = self._sample(Mixture(centres, self._components(len(centres))), 2 * _QUICK_LEVEL, rng)
        refined = sample.within(margin.signs(sample.z))
        # A thin, curved domain needs a mixture that has been fitted to its own samples, and more of them.
        for _ in range(_REFITS if has_few_inputs else 0):
            if _is_better(refined, found) or not len(refined.z):
                break
            centres = _widened(centres, refined, rng)
            sample = self._sample(Mixture(centres, self._components(len(centres))), 2 * _PRECISE_LEVEL, rng)
            refined = sample.within(margin.signs(sample.z))
        if _is_better(refined, found):
            return refined, sample
        # Chains cover only the domain that they ran in, so they serve again only if it has a wide rim.
        has_rim = margin.k is not None and margin.k > WIDEST and len(found.z)
        return found, ImportanceSample(found.z, found.weights, found.cov, found.size) if has_rim else None

    def precise(self, margin: Margin, hints: Array, rng: np.random.Generator) -> WeightedSamples:
        self._margin.function, self._margin.screen = margin.function, margin.screen
        # With many inputs no mixture fits as well.
        allowance = 1 if self._space.dim <= MANY_DIMENSIONS else 2
        level = self._sampling.level
        samples, target = allowance * level, allowance * self._sampling.cov
        found = self._by_subsets(samples, rng)
        strays = self._wander(hints, rng, steps=6 * _HINT_STEPS * level // _PRECISE_LEVEL)
        centres = np.vstack([found.draw(level, rng), strays])
        if not len(centres) or (found.probability < RAREST and not len(strays)):
            return found
        trials = [self._adapt(centres, k, strays, rng) for k in {1, self._components(len(centres))}]
        # A mixture that has lost a mode looks precise, but comes out low.
        whole = [trial for trial in trials if not any(_is_above(other, trial[1]) for _, other in trials)]
        mixture, pilot = min(whole, key=lambda trial: trial[1].cov)
        if _is_better(pilot, found):
            refined = _repeated(lambda: self._by_importance(mixture, 5 * level, rng), target)
            if _is_better(refined, found):
                return refined
        return _repeated(lambda: self._by_subsets(samples, rng), 2.5 * target, found)

    def _components(self, points: int) -> int:
        return int(np.clip(points // (_POINTS_PER_INPUT * self._space.dim), 1, _MOST_COMPONENTS))

    def _adapt(
        self, centres: Array, components: int, strays: Array, rng: np.random.Generator
    ) -> tuple[Mixture, WeightedSamples]:
        """Fit a mixture to the centres, then to its own weighted samples, and try it."""
        mixture, level = Mixture(centres, components), self._sampling.level
        enough = _SAMPLES_PER_INPUT * self._space.dim
        weighted = self._by_importance(mixture, 2 * level, rng)
        for _ in range(_REFITS if self._space.dim <= MANY_DIMENSIONS else 0):
            if weighted.size > enough or not len(weighted.z):
                break
            mixture = Mixture(centres := _widened(centres, weighted, rng), components)
            weighted = self._by_importance(mixture, 2 * level, rng)
        if weighted.size > enough:
            own = weighted.draw(level, rng)
            weights = np.r_[np.full(len(own), 1 / len(own)), np.full(len(strays), 0.003 / max(len(strays), 1))]
            mixture = Mixture(np.vstack([own, strays]), components, weights)
            weighted = self._by_importance(mixture, 2 * level, rng)
        return mixture, weighted

    def _by_subsets(self, samples: int, rng: np.random.Generator) -> WeightedSamples:
        simulation = SubsetSimulation(self._space, self._margin, self._transition, rng, samples, _LEVEL_PROBABILITY)
        lowest = math.inf
        for level in simulation.levels():
            # At a minimum of the margin the levels only shrink.
            stalled = level.threshold < math.inf and 0 < lowest - level.threshold < 1e-3 * level.threshold
            if level.mass < max(RAREST, self.negligible) or stalled:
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
        margins, weights = self._margin.signs(z), np.zeros(samples)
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
        g = torch.from_numpy(self._margin.signs(hints))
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


def _widened(centres: Array, weighted: WeightedSamples, rng: np.random.Generator) -> Array:
    """With as many again of the samples. The roots of their weights keep a few heavy ones from taking over."""
    return np.vstack([centres, weighted.z[resample(np.sqrt(weighted.weights), len(centres), rng)]])


def _repeated(
    sample: Callable[[], WeightedSamples], cov: float, first: WeightedSamples | None = None
) -> WeightedSamples:
    parts = [first or sample()]
    while len(parts) < _MOST_REPEATS and WeightedSamples.mean_of(parts).cov > cov:
        parts.append(sample())
    return WeightedSamples.mean_of(parts)


def _still_serves(kept: _Kept, weighted: WeightedSamples) -> bool:
    is_near = kept.probability / _SERVING_FACTOR < weighted.probability < kept.probability * _SERVING_FACTOR
    return is_near and weighted.cov <= _SOUND_COV + max(sample.cov for sample in kept.samples)


def _is_above(first: WeightedSamples, second: WeightedSamples) -> bool:
    """By more than their errors explain."""
    if not (first.probability and second.probability):
        return first.probability > 0
    return math.log(first.probability / second.probability) > _STANDARD_ERRORS * math.hypot(first.cov, second.cov)


def disagree(first: WeightedSamples, second: WeightedSamples) -> bool:
    """Return whether two estimates of one probability differ by more than their errors explain."""
    return _is_above(first, second) or _is_above(second, first)


def _is_better(refined: WeightedSamples, found: WeightedSamples) -> bool:
    """Importance sampling is kept if it is sound and sees all that subset simulation saw, or clearly more."""
    return _is_above(refined, found) or (refined.cov < min(found.cov, _SOUND_COV) and not _is_above(found, refined))
