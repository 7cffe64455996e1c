"""How wide the bounds have to be.

μ ± 2σ would be right if the surrogate were off the same way everywhere. Errors at distant points mostly cancel, so the
spread of Pf is taken from joint draws of the errors, and the bounds are made just wide enough to span it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from alhmc.arrays import Array, resample
from alhmc.estimators.integration.margin import WIDEST
from surrogates.protocol import TINY

# The least distance of a bound from the estimate, and the largest of the estimate from μ = 0.
_NARROWEST, _FARTHEST_CENTRE = 0.3, 0.25
_DRAWS_PER_POINT = 2
#: Points are drawn by their chance of a wrong sign as if σ were this much larger, since a surrogate has outliers.
CAUTION = 1.5


class Spread(NamedTuple):
    """The k of μ - kσ <= 0 whose probabilities are the lower bound, the estimate and the upper bound."""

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
    """Such that the bounds span 95 % of the draws of Pf, and the estimate leans towards their median.

    `u` is μ/σ at the samples, and `correlation` gives that of the errors at some of its rows.
    The median lies above k = 0 where errors are not shared: there is more probability on the safe side to gain.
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
    # However the surrogate thinks that its errors are shared, only the runs that tested it show their mean.
    least = np.clip(WIDEST / np.sqrt(max(tests, 1)), _NARROWEST, WIDEST)
    # The draws take the truth for μ plus an error. Part of the error is in μ itself, as overfitting, and that part
    # shifts Pf the other way: so the estimate goes halfway, and the lower bound allows for no shift at all.
    centre = np.clip(centre / 2, 0.0, _FARTHEST_CENTRE)
    low, high = np.clip(low, -WIDEST, -least), np.clip(high, min(centre + least, WIDEST), WIDEST)
    return Spread(float(low), float(centre), float(high))
