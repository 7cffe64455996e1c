"""Weighted samples of the inputs with the low-fidelity value at each, for more inputs than a surrogate can handle.

Pf is the sum of the weights, each times the probability of failure given that value. The samples depend only on the
seed and a `Slope`, so a resumed study draws the same ones and finds their values in the journal.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from scipy import special

from alhmc.arrays import Array, effective_size, resample
from alhmc.estimators.integration.margin import Margin
from alhmc.estimators.levels import Level, SubsetSimulation
from alhmc.samplers.kernel import bind
from alhmc.samplers.mixture import Mixture
from alhmc.samplers.rejection import RSHMC
from alhmc.samplers.space import Space

# The samples of a level of the first subset simulation and of later ones, and of an importance sample.
_PILOT, _LEVEL, _BATCH = 500, 4000, 2000
_LEVEL_PROBABILITY, _RAREST = 0.2, 1e-14
# The number of times that a mixture is refitted to its own samples, and the least effective sample size for a fit.
_REFITS, _FEWEST_CENTRES = 1, 30
_STANDARD_ERRORS = 3.0


class Slope(NamedTuple):
    """A rough probit model of how the probability of failure falls as the low-fidelity value rises."""

    middle: float
    width: float

    def chances(self, values: Array) -> Array:
        return np.asarray(special.ndtr((self.middle - values) / self.width))


@dataclass(frozen=True)
class Sample:
    """Latent points `z`, shape (n, d), with their low-fidelity `values` and probability `weights`, shape (n,)."""

    z: Array
    values: Array
    weights: Array
    #: Points of different families are independent.
    families: Array
    family_count: int
    calls: int

    @classmethod
    def mean_of(cls, parts: list["Sample"]) -> "Sample":
        firsts = np.cumsum([0, *(part.family_count for part in parts)])
        return cls(
            np.vstack([part.z for part in parts]),
            np.concatenate([part.values for part in parts]),
            np.concatenate([part.weights for part in parts]) / len(parts),
            np.concatenate([part.families + first for part, first in zip(parts, firsts, strict=False)]),
            int(firsts[-1]),
            sum(part.calls for part in parts),
        )

    def estimate(self, chances: Array) -> tuple[float, float]:
        """Return Pf and its c.o.v., given each point's probability of failure, shape (n,)."""
        by_family = np.bincount(self.families, self.weights * chances, self.family_count)
        total = float(by_family.sum())
        return total, float(np.linalg.norm(by_family / total - 1 / len(by_family))) if total else math.inf

    def draw(self, chances: Array, count: int, rng: np.random.Generator) -> Array:
        return self.z[resample(self.weights * chances, count, rng)].astype(float)


class Pool:
    def __init__(self, space: Space, values_at: Callable[[Array], Array], seed: int) -> None:
        self._space, self._values_at, self._seed = space, values_at, seed
        #: A small subset simulation that reaches the low-fidelity model's failure domain.
        self.pilot = self._by_subsets(_PILOT, 0.0, np.random.default_rng([seed, 7]))

    def sample_for(self, slope: Slope, target_cov: float, allowance: float) -> Sample:
        """Draw a pool by importance sampling if that is more efficient, and otherwise by subset simulation.

        The pool grows until its c.o.v. reaches `target_cov`, or its calls would exceed `allowance`.
        """
        rng, deepest = np.random.default_rng([self._seed, 8]), slope.middle - slope.width
        found = self.pilot
        if effective_size(found.weights * slope.chances(found.values)) < _FEWEST_CENTRES:
            found = self._by_subsets(_PILOT, deepest, rng)
        trial = found
        for _ in range(_REFITS + 1):
            if not (chances := slope.chances(trial.values)) @ trial.weights > 0:
                return found
            mixture = Mixture(_along_the_slope(trial, trial.draw(chances, _BATCH, rng), rng), 1)
            trial = self._by_importance(mixture, rng)
            if effective_size(trial.weights * slope.chances(trial.values)) < _FEWEST_CENTRES / 3:
                break
        is_better = _is_better(trial, found, slope)
        parts = [trial if is_better else self._by_subsets(_LEVEL, deepest, rng)]
        while True:
            whole = Sample.mean_of(parts)
            if whole.estimate(slope.chances(whole.values))[1] <= target_cov or whole.calls + parts[0].calls > allowance:
                return whole
            parts.append(self._by_importance(mixture, rng) if is_better else self._by_subsets(_LEVEL, deepest, rng))

    def _by_importance(self, mixture: Mixture, rng: np.random.Generator) -> Sample:
        z = mixture.sample(_BATCH, rng)
        log_density = self._space.log_density(torch.from_numpy(z)).numpy() - self._space.log_normaliser()[0]
        weights = np.exp(log_density - mixture.log_density(z)) / _BATCH
        return Sample(z.astype(np.float32), self._values_at(z), weights, np.arange(_BATCH), _BATCH, _BATCH)

    def _by_subsets(self, samples: int, target: float, rng: np.random.Generator) -> Sample:
        """Run a subset simulation, and keep the samples of each level that lie outside the next."""
        margin, levels = Margin(self._values_at), list[Level]()
        transition = bind(RSHMC(), self._space, margin)
        for level in SubsetSimulation(self._space, margin, transition, rng, samples, _LEVEL_PROBABILITY).levels(target):
            levels += [level] * (not levels or level is not levels[-1])
            if level.mass < _RAREST:
                break
        floors = [*(level.threshold for level in levels[1:]), -math.inf]
        kept = [(level, level.g > floor) for level, floor in zip(levels, floors, strict=True)]
        return Sample(
            np.vstack([level.z.numpy()[rows].astype(np.float32) for level, rows in kept]),
            np.concatenate([level.g[rows] for level, rows in kept]),
            np.concatenate([np.full(rows.sum(), level.mass / len(level.g)) for level, rows in kept]),
            np.concatenate([level.ancestors[rows] for level, rows in kept]),
            samples,
            sum(len(level.g) for level in levels),
        )


def _along_the_slope(sample: Sample, centres: Array, rng: np.random.Generator) -> Array:
    """Keep the centres' positions along the slope of a linear fit, and draw their other directions afresh.

    A plane fitted to all values shows the direction of failure far better than the mean of the centres does.
    """
    terms = np.column_stack([sample.z, np.ones(len(sample.z))]).astype(float)
    slope = np.linalg.lstsq(terms, sample.values)[0][:-1]
    direction, fresh = slope / (np.linalg.norm(slope) or 1.0), rng.standard_normal(centres.shape)
    return np.asarray(fresh - fresh.mean(axis=0) + np.outer((centres - fresh) @ direction, direction))


def _is_better(trial: Sample, found: Sample, slope: Slope) -> bool:
    """Return whether the importance sample `trial` is sound and more efficient than the sample `found`.

    A mixture that has lost a mode looks precise but underestimates Pf, so a clearly lower estimate is rejected.
    """
    (own, own_cov), (other, other_cov) = (one.estimate(slope.chances(one.values)) for one in (trial, found))
    is_sound = effective_size(trial.weights * slope.chances(trial.values)) >= _FEWEST_CENTRES
    sees_all = own >= other * math.exp(-_STANDARD_ERRORS * math.hypot(own_cov, other_cov))
    return is_sound and sees_all and own_cov**2 * trial.calls < other_cov**2 * found.calls
