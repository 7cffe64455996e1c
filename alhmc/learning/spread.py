"""How wide the bounds have to be.

μ ± 2σ would be right if the surrogate were off the same way everywhere. Errors at distant points mostly cancel, so the
spread of Pf is taken from joint draws of the errors, and the bounds are made just wide enough to span it.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from alhmc.arrays import Array, resample

#: The width for errors that are wholly shared, in σ.
WIDEST = 2.0
# The surrogate's own account of how its errors are shared is trusted no further than this.
_NARROWEST = 0.5
_DRAWS_PER_POINT = 2
# Points that are all but sure are drawn as if σ were this much larger, which keeps their weights bounded.
_CAUTION = 1.3


def bound_width(
    weights: Array, safety: Array, correlation: Callable[[Array], Array], points: int, rng: np.random.Generator
) -> float:
    """The k for which the probabilities of μ ± kσ <= 0 span 95 % of the draws of Pf.

    `safety` is μ/σ at the points of a pool, and `correlation` gives that of the errors at some of its rows.
    """
    interest = weights * np.sqrt(special.ndtr(-np.abs(safety) / _CAUTION))
    if not interest.sum() > 0 or not (safety <= 0).any():
        return WIDEST
    order = np.argsort(safety)  # systematic draws along this order are stratified
    rows = order[resample(interest[order], points, rng)]
    shares, margins = weights[rows] / interest[rows], safety[rows]
    values, axes = np.linalg.eigh(correlation(rows))
    errors = rng.standard_normal((_DRAWS_PER_POINT * points, points)) @ (axes * np.sqrt(values.clip(min=0))).T
    draws = (np.vstack([errors, -errors]) >= margins) @ shares
    low, high = np.quantile(draws, special.ndtr([-WIDEST, WIDEST]))
    ranked = np.argsort(margins)
    k_low, k_high = np.interp([low, high], np.cumsum(shares[ranked]), margins[ranked])
    return float(np.clip(max(-k_low, k_high), _NARROWEST, WIDEST))
