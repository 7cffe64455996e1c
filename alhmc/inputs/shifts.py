"""What a change of a variable's mean or standard deviation does to it, within its own family."""

import contextlib
import math
import re
from typing import Any

import numpy as np
from scipy import stats

from alhmc.arrays import Array
from alhmc.inputs import moments
from alhmc.inputs.foreign.adapters import FromOpenTurns, FromScipy
from alhmc.inputs.steps import Stepped
from alhmc.inputs.transforms import MarginalTransform, is_scipy_family, parameters

# These keep their lower bound and change their shape. All others are shifted and stretched.
_RESHAPED = {"lognorm": moments.lognormal, "weibull_min": moments.weibull, "gamma": moments.gamma}
# Families of their own, though each is also a Weibull or a gamma distribution.
_OF_FIXED_SHAPE = re.compile("expon|rayleigh|chi", re.IGNORECASE)
_COMPARED = np.array([0.001, 0.1, 0.5, 0.9, 0.999])
# In standard deviations.
_STEP = 1e-4
_GRID = np.linspace(-8, 8, 16_001)


def mean_and_std(marginal: Any) -> tuple[float, float]:
    """NaN or infinity for one that does not exist."""
    if isinstance(marginal, float):
        return marginal, 0.0
    if not getattr(marginal, "has_moments", True):
        return math.nan, math.nan
    if is_scipy_family(marginal):
        return float(marginal.mean()), float(marginal.std())
    if isinstance(marginal, Stepped) and not marginal.spreads:
        values, weights = marginal.levels, marginal.probabilities
    else:
        values, weights = MarginalTransform([marginal]).values(_GRID[:, None])[:, 0], stats.norm.pdf(_GRID)
    mean = float(np.average(values, weights=weights))
    return mean, math.sqrt(np.average((values - mean) ** 2, weights=weights))


def shifts(marginal: Any, scores: Array) -> Array:
    """(2, n): how the values with these normal scores move with the mean, and with the standard deviation."""
    (mean, std), x = mean_and_std(marginal), MarginalTransform([marginal]).values(scores[:, None])[:, 0]
    if (reshaped := _family_and_bound(marginal, mean, std)) is None:
        return np.array([np.ones(len(x)), (x - mean) / std if math.isfinite(std) else np.full(len(x), np.nan)])
    family, above_bound = reshaped[0], mean - reshaped[1]
    step = _STEP * min(std, above_bound)

    def moved(of_mean: float, of_std: float) -> Array:
        return MarginalTransform([family(mean=above_bound + of_mean, std=std + of_std)]).values(scores[:, None])[:, 0]

    return np.array([moved(step, 0) - moved(-step, 0), moved(0, step) - moved(0, -step)]) / (2 * step)


def _family_and_bound(marginal: Any, mean: float, std: float) -> tuple[Any, float] | None:
    """If it is of a family that changes its shape. Other libraries' distributions are known by their quantiles."""
    if is_scipy_family(marginal):
        family = _RESHAPED.get(marginal.dist.name)
        return None if family is None else (family, parameters(marginal)["loc"])
    if not isinstance(marginal, FromOpenTurns | FromScipy) or _OF_FIXED_SHAPE.search(marginal.name):
        return None
    bound = float(marginal.ppf(0.0))
    for family in _RESHAPED.values() if -math.inf < bound < mean else ():
        with contextlib.suppress(ValueError):  # a scatter that the family cannot have
            twin = bound + family(mean=mean - bound, std=std).ppf(_COMPARED)
            if np.abs(twin - marginal.ppf(_COMPARED)).max() < _STEP * std:
                return family, bound
    return None
