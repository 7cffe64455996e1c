"""The probability of a first failure in each period, from a surrogate of one instant.

Samples of the union of several periods' failure domains serve every period whose domain lies within that union and
fills a fair share of it. Each sample then lives through the earlier periods, with the renewed inputs drawn anew in
each, and counts if it survives them.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from alhmc.arrays import Array, resample
from alhmc.estimators.integration.margin import Margin
from alhmc.estimators.integration.samples import WeightedSamples
from alhmc.learning.estimation.events import Event, Observed
from alhmc.learning.estimation.strata import integrator_over
from alhmc.learning.estimation.three_fold import SMALLEST_PF, K
from alhmc.learning.frames import InFrame, Pinned
from alhmc.learning.state import Fitted
from alhmc.learning.streams import Stream

# Without renewed inputs a first failure is a thin slice of the failures, and needs more samples.
_SAMPLES, _SAMPLES_OF_SLICES = 8000, 30_000
_FAIR_SHARE = 0.15
# The union is of the periods that are the worst at most of so many points.
_SCREENED, _MOST_JOINED = 300, 4
# To see whether a period's domain reaches beyond the union, so many samples are moved by about this many standard
# deviations. Of those that then fail in the period, no more than this share may have left the union.
_MOVED, _MOVE, _ESCAPING_SHARE = 2000, 0.5, 0.003


@dataclass(frozen=True)
class Periods:
    """Probabilities together with the evidence, each with a column for the lower bound, the estimate and the upper."""

    #: Of failure at that instant, and of a first failure.
    at_the_instant: Array
    first: Array
    #: The c.o.v. of the estimate of a first failure, and the probability that one sample stands for.
    cov: Array
    resolution: Array


def first_failures(state: Fitted, places: Array, ks: Array, renewed: tuple[int, ...], hints: Array) -> Periods:
    """`places` are the periods' on the last axis, `ks` has their three k of μ - kσ, and the wide `hints` may fail."""
    model, axis, rng = state.model, state.space.dim - 1, state.rng(Stream.PERIODS)
    event: Event = model if model.given is None else Observed(model.given, model, model.inflation)
    found = Periods(*np.zeros((2, len(places), 3)), *np.zeros((2, len(places))))

    def at(z: Array, period: int) -> Array:
        return np.where(np.arange(z.shape[1]) == axis, places[period], z)

    left, likely = np.arange(len(places)), hints[_agreement(state, hints) <= K, : axis + 1]
    while len(left):
        joined = _worst_periods(lambda z, period: model.margin(at(z[:, : axis + 1], period), K), left, hints, rng)
        margin = Margin(lambda z, joined=joined: np.min([event.margin(at(z, one), K) for one in joined], axis=0))  # type: ignore[misc]
        integrator = integrator_over(state.whole, state.settings.kernel, hints.shape[1] - axis - 1)
        integrator = InFrame(integrator, Pinned(axis, (places[joined[0]],)))
        samples = integrator.precise(margin, hints, rng)
        if samples.probability < SMALLEST_PF:
            found.resolution[left] = SMALLEST_PF
            break
        z, each = _thinned(samples, margin, _SAMPLES if renewed else _SAMPLES_OF_SLICES, rng)
        own, agrees = z[:, : axis + 1], _agreement(state, z)
        u = {period: model.u_function(at(own, period))[0] for period in left.tolist()}
        outside = _beyond_the_union(lambda points, one: model.margin(at(points, one), K), joined, own, likely, rng)
        is_served = left == joined[0]
        for row, period in enumerate(left.tolist()):
            if not is_served[row] and (share := np.mean(u[period] <= K)) >= _FAIR_SHARE:
                escaping = np.sum(model.margin(at(outside, period), ks[period, 1]) <= 0) if len(outside) else 0
                is_served[row] = escaping <= _ESCAPING_SHARE * share * _MOVED / 2  # about half of the moved ones fail
        served, left, alive = left[is_served], left[~is_served], np.ones((len(z), 3), dtype=bool)
        for period in range(served.max() + 1):
            if period in served:
                fails = np.maximum(u[period], agrees)[:, None] <= ks[period]
                counts = (fails & alive).sum(axis=0)
                found.at_the_instant[period], found.first[period] = each * fails.sum(axis=0), each * counts
                thinning = (1 - counts[1] / len(z)) * (1 / len(z) + 1 / len(samples.z)) * len(z) / max(counts[1], 1)
                found.cov[period], found.resolution[period] = np.sqrt(samples.cov**2 + thinning), each
            lived = own.copy()
            lived[:, list(renewed)] = rng.standard_normal((len(z), len(renewed)))
            known = None if renewed else u.get(period)
            alive &= (model.u_function(at(lived, period))[0] if known is None else known)[:, None] > ks[period]
    return found


def _worst_periods(
    margin: Callable[[Array, int], Array], periods: Array, hints: Array, rng: np.random.Generator
) -> Array:
    """The worst first. Points that fail in some period have the say, if there are any."""
    z = hints[rng.permutation(len(hints))[:_SCREENED]]
    margins = np.array([margin(z, period) for period in periods])
    fails = margins.min(axis=0) <= 0
    votes = np.bincount(margins.argmin(axis=0)[fails if fails.any() else ...], minlength=len(periods))
    return np.asarray(periods[np.argsort(-votes, kind="stable")[: min(np.count_nonzero(votes), _MOST_JOINED)]])


def _beyond_the_union(
    margin: Callable[[Array, int], Array], joined: Array, samples: Array, hints: Array, rng: np.random.Generator
) -> Array:
    """Return points at which no joined period fails, though they lie near the samples or are among the hints."""
    near = samples[rng.integers(len(samples), size=_MOVED)]
    points = np.vstack([near + _MOVE * rng.standard_normal(near.shape), hints[rng.permutation(len(hints))[:_SCREENED]]])
    return np.asarray(points[np.min([margin(points, period) for period in joined], axis=0) > 0])


def _thinned(samples: WeightedSamples, margin: Margin, count: int, rng: np.random.Generator) -> tuple[Array, float]:
    """Equally weighted, and stratified by depth; with that weight."""
    order = np.argsort(margin.function(samples.z))
    return samples.z[order[resample(samples.weights[order], count, rng)]], float(samples.weights.sum()) / count


def _agreement(state: Fitted, wide: Array) -> Array:
    """μ/σ of the evidence, which is not positive where it holds."""
    if (given := state.model.given) is None:
        return np.full(len(wide), -np.inf)
    return Observed(given, None, state.model.inflation).u_function(wide)[0]
