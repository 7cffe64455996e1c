"""The width of the bounds on Pf.

Bounds from μ ± 2σ would be right if the surrogate's errors were fully correlated. Errors at distant points mostly
cancel, so the distribution of Pf is taken from joint draws of the errors, and the bounds just span it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from alhmc.arrays import Array, resample
from alhmc.estimators.integration.margin import WIDEST
from surrogates.protocol import TINY

# The least distance in k of a bound from the estimate, and the largest k of the estimate.
_NARROWEST, _FARTHEST_CENTRE = 0.3, 0.25
_DRAWS_PER_POINT = 2
#: Points are drawn by their probability of misclassification with σ inflated by this factor, since a surrogate's errors
#: have outliers.
CAUTION = 1.5


class Spread(NamedTuple):
    """The values of k at which P(μ - kσ <= 0) is the lower bound, the estimate and the upper bound."""

    low: float = -WIDEST
    centre: float = 0.0
    high: float = WIDEST


def spread_of(
    weights: Array,
    u: Array,
    correlation: Callable[[Array], Array],
    points: int,
    tests: int,
    rng: np.random.Generator,
) -> Spread:
    """Choose k so that the bounds span 95 % of the draws of Pf, and the estimate leans towards their median.

    `weights` and `u`, which is μ/σ, have shape (n,). `correlation` maps m row indices to the correlation matrix of the
    errors there, shape (m, m). The errors are drawn at `points` samples, and `tests` runs have tested the surrogate.

    If the errors are weakly correlated, the median lies above k = 0, since the safe side holds more probability.
    """
    interest = weights * np.sqrt(special.ndtr(-np.abs(u) / CAUTION))
    if not interest.sum() > np.sqrt(TINY) * weights.sum() or not (u <= 0).any():  # or the shares would overflow
        return Spread()
    order = np.argsort(u)  # systematic draws along this order are stratified
    rows = order[resample(interest[order], points, rng)]
    shares, margins = weights[rows] / interest[rows], u[rows]
    values, axes = np.linalg.eigh(correlation(rows))
    errors = rng.standard_normal((_DRAWS_PER_POINT * points, points)) @ (axes * np.sqrt(values.clip(min=0))).T
    draws = (np.vstack([errors, -errors]) >= margins) @ shares
    # Each point stands for many, whose own scatter would average out.
    of_sampling = shares**2 @ (special.ndtr(margins) * special.ndtr(-margins))
    draws = draws.mean() + (draws - draws.mean()) * np.sqrt(max(1 - of_sampling / (draws.var() + TINY), 0.0))
    ranked = np.argsort(margins)
    middles = np.cumsum(shares[ranked]) - shares[ranked] / 2
    low, centre, high = np.interp(np.quantile(draws, special.ndtr([-WIDEST, 0, WIDEST])), middles, margins[ranked])
    least = _least_distance(tests)
    # The draws take the truth for μ plus an error. Part of the error is in μ itself, as overfitting, and that part
    # shifts Pf the other way: so the estimate goes halfway, and the lower bound allows for no shift at all.
    centre = np.clip(centre / 2, 0.0, _FARTHEST_CENTRE)
    low, high = np.clip(low, -WIDEST, -least), np.clip(high, min(centre + least, WIDEST), WIDEST)
    return Spread(float(low), float(centre), float(high))


def _least_distance(tests: int) -> float:
    """Return the least distance in k from the estimate to a bound.

    Whatever correlation the surrogate assumes, its mean error is known only as well as the test runs show it.
    """
    return float(np.clip(WIDEST / np.sqrt(max(tests, 1)), _NARROWEST, WIDEST))
