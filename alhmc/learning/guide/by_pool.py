"""The multi-fidelity strategy for many inputs.

The exact margin is modelled as a function of the low-fidelity margin, plus a scatter.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from alhmc.arrays import Array, resample
from alhmc.estimators.integration.samples import WeightedSamples
from alhmc.estimators.responses import scales_of
from alhmc.learning.checkpoint import stored
from alhmc.learning.data.training import Training
from alhmc.learning.domain.active_inputs import ActiveInputs
from alhmc.learning.estimation.spread import spread_of
from alhmc.learning.estimation.three_fold import PRECISE, QUICK, REACH, ThreeFold
from alhmc.learning.guide.cheap_model import CheapModel
from alhmc.learning.guide.pool import Pool, Sample, Slope
from alhmc.learning.metamodel.responses import ResponseModel
from alhmc.learning.metamodel.scatter_model import ScatteredMargin, ScatterModel
from alhmc.learning.state import Fitted, Progress, State
from alhmc.learning.streams import Stream
from alhmc.models.errors import ModelError
from alhmc.models.limit_state.system import System
from surrogates.gp.form import Form
from surrogates.prequential import predicts_better
from surrogates.protocol import TINY
from surrogates.schedule import SEARCH_GROWTH

#: A pool takes at least `FEWEST_POOLED` low-fidelity runs. It may use `POOL_SHARE` of the budget, up to `_MOST_POOLED`
#: runs.
FEWEST_POOLED, POOL_SHARE, _MOST_POOLED = 10_000, 0.15, 200_000
# The pool's target c.o.v., and the c.o.v. beyond which it is redrawn if the slope has moved, in tolerances.
_TARGET_COV, _STALE_COV = 0.1, 0.17
# The pilot sample is used until the gap is below this many tolerances.
_ROUGH_GAP = 4.0
_QUICK_DRAWS, _PRECISE_DRAWS, _TABLE = 4000, 20_000, 400
# A single-fidelity surrogate is tested on this share of the runs, which it is not fitted to.
_HELD_OUT = 0.2


@dataclass
class ByPool:
    """A `Strategy` that integrates over a pool of low-fidelity runs. It is also the `Sampler` of its study."""

    cheap: CheapModel
    whole: ActiveInputs
    system: System
    #: The `Slope` for which the pool was drawn, or None while the pilot sample is in use.
    slope: list[float] | None = stored("pool_slope", None)
    has_lost: bool = stored("pool_lost", False)
    gain: float | None = None
    waits: bool = False

    def __post_init__(self) -> None:
        self._pool: Pool | None = None
        self._drawn: tuple[list[float], Sample] | None = None
        self._scales: Array | None = None
        self._known: dict[bytes, float] = {}
        self._margin = ScatteredMargin(self.system, Form(), self._encode, axis=None)
        self._compared_at, self._size = 0, 0.0

    def begin(self) -> None:
        self._pool = self._pool or Pool(self.whole.space, self._values, self.cheap.study.seed)

    @property
    def pool(self) -> Pool:
        assert self._pool is not None
        return self._pool

    def initial_points(self, state: Progress, count: int) -> Array | None:
        """Return up to `count` points of the pilot sample, spread over all its levels."""
        pilot = self.pool.pilot
        order = np.unique(pilot.values, return_index=True)[1]
        rows = np.unique(resample(np.ones(len(order)), count, state.rng(Stream.EXPLORING)))
        return pilot.z[order[rows]].astype(float)

    def values_at(self, runs: Array) -> Array:
        for point in (point for point in runs if point.tobytes() not in self._known):
            self._known[point.tobytes()] = float(self._values(point[None])[0])  # one by one, as a journal finds them
        return np.array([self._known[point.tobytes()] for point in runs])

    def fit(self, training: Training, unguided: Callable[[Training], ResponseModel]) -> ResponseModel | None:
        if self.has_lost:
            return None
        model = self._margin.fit(training)
        g = model.combine(training.responses)
        errors = np.abs(model.values(training.z)[:, 0] - g)[np.isfinite(g)]
        scatter = np.median(np.abs(g - np.median(g))[np.isfinite(g)])
        self.gain = float(scatter / (np.median(errors) + TINY))
        self.has_lost = self._is_beaten(training, unguided, model)
        return None if self.has_lost else model

    def estimate(self, state: Fitted, is_precise: bool) -> ThreeFold | None:
        if not isinstance(model := state.model.responses, ScatterModel):
            return None
        tolerance = state.settings.tolerance
        last_gap = state.history[-1]["gap"] if state.history else math.inf
        if is_precise or last_gap <= _ROUGH_GAP * tolerance:
            self._fit_pool_to(model, tolerance, state.model.size)
        rng = state.rng(Stream.PRECISE_ESTIMATE if is_precise else Stream.QUICK_ESTIMATE)
        return self._three_fold(model, self._sample(state), state.model.tests, is_precise, rng)

    def refine(self, state: State) -> bool:
        return False

    def _values(self, z: Array) -> Array:
        """Return the low-fidelity system's value, shape (n,).

        A crash counts as deep failure until exact runs correct it.
        """
        responses = self.cheap.sample(z, is_kept=True)
        if self._scales is None:  # from the first level of the pilot, so that the units of the modes do not matter
            self._scales = np.ones(1) if self.cheap.has_unscaled_pool else scales_of(responses)
        g = self.cheap.definition.system.value(responses / self._scales)
        if not self._size and not np.isfinite(g).any():
            raise ModelError("none of its first runs gave a result")
        self._size = self._size or float(np.abs(g[np.isfinite(g)]).max()) or 1.0
        return np.nan_to_num(g, nan=-self._size, neginf=-self._size, posinf=self._size)

    def _standardised(self, values: Array) -> Array:
        levels = self.pool.pilot.values
        return np.asarray((values - np.median(levels)) / (levels.std() or 1.0))[:, None]

    def _encode(self, z: Array) -> Array:
        return self._standardised(self.values_at(z))

    def _is_beaten(
        self, training: Training, unguided: Callable[[Training], ResponseModel], model: ScatterModel
    ) -> bool:
        """Return whether a single-fidelity surrogate predicts clearly better, as it may for a nearly linear model.

        The comparison begins once there are enough runs to fit a plane.
        """
        count, seen = len(training.z), int((1 - _HELD_OUT) * len(training.z))
        if seen < self.whole.space.dim + 2 or count < SEARCH_GROWTH**2 * self._compared_at:
            return False
        self._compared_at, is_seen = count, np.arange(count) < seen
        z, g = training.z[~is_seen], model.combine(training.responses[~is_seen])
        return predicts_better(model.combine(unguided(training.subset(is_seen)).values(z)), model.values(z)[:, 0], g)

    def _sample(self, state: Fitted) -> Sample:
        if self.slope is None:
            return self.pool.pilot
        if self._drawn is None or self._drawn[0] != self.slope:
            allowance = min(POOL_SHARE * state.settings.max_calls / self.cheap.cost, _MOST_POOLED)
            target = _TARGET_COV * state.settings.tolerance
            self._drawn = self.slope, self.pool.sample_for(Slope(*self.slope), target, allowance)
        return self._drawn[1]

    def _fit_pool_to(self, model: ScatterModel, tolerance: float, runs: int) -> None:
        # A resumed study fits a slightly different curve, and would not find the runs of a pool that it had begun.
        if self._drawn is None and (noted := self.cheap.noted_slope(runs)) is not None:
            self.slope = noted
            return
        levels = self.pool.pilot.values
        values = np.linspace(levels.min() - np.ptp(levels), levels.max(), _TABLE)
        scores = np.minimum.accumulate(model.posterior.scores(self._standardised(values), np.zeros(_TABLE)))
        above, middle = np.interp([-2.0, 0.0], scores[::-1], values[::-1])
        slope = Slope(float(middle), max(float(above - middle) / 2, 1e-3 * float(np.ptp(levels))))
        if self.slope is not None:
            old = Slope(*self.slope)
            has_moved = abs(slope.middle - old.middle) > old.width or slope.width > SEARCH_GROWTH * old.width
            if self._drawn is None or not has_moved:
                return
            if self._drawn[1].estimate(slope.chances(self._drawn[1].values))[1] <= _STALE_COV * tolerance:
                return
        self.slope = list(slope)
        self.cheap.note_slope(runs, self.slope)

    def _three_fold(
        self, model: ScatterModel, sample: Sample, tests: int, is_precise: bool, rng: np.random.Generator
    ) -> ThreeFold:
        """Estimate Pf from samples that each pair a point of the pool with a normal score of the scatter.

        The scores are drawn only from the range in which failure is possible.
        """
        posterior, draws = model.posterior, _PRECISE_DRAWS if is_precise else _QUICK_DRAWS
        values = np.unique(np.quantile(sample.values, np.linspace(0, 1, _TABLE)))
        x = self._standardised(values)
        failing = posterior.scores(x, np.zeros(len(x)))
        in_reach = posterior.scores(x, REACH * posterior.predict(x, failing.clip(-REACH, REACH))[1])
        chances, reached = (special.ndtr(np.interp(sample.values, values, one)) for one in (failing, in_reach))
        if not (total := float(sample.weights @ reached)) > 0:
            return ThreeFold(WeightedSamples.empty(sample.z.shape[1]), *np.empty((3, 0)))
        order = np.argsort(sample.values)
        rows = order[np.sort(resample((sample.weights * reached)[order], draws, rng))]
        # Steps of the golden ratio spread the scores evenly over any stretch of neighbouring rows.
        shares = (rng.random() + np.arange(draws) * (math.sqrt(5) - 1) / 2) % 1
        x, scores = self._standardised(sample.values[rows]), special.ndtri((shares * reached[rows]).clip(min=TINY))
        mean, std = posterior.predict(x, scores)
        cov = sample.estimate(chances)[1]
        samples = WeightedSamples(sample.z[rows].astype(float), np.full(draws, total / draws), cov, min(cov**-2, draws))
        estimate = ThreeFold(samples, mean / std, np.zeros(draws, dtype=int), std, REACH)
        points = (PRECISE if is_precise else QUICK).drawn_points
        spread = spread_of(
            samples.weights, estimate.u, lambda some: posterior.correlation(x[some], scores[some]), points, tests, rng
        )
        return replace(estimate, spread=spread)
