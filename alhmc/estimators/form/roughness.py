"""How far a response scatters about a smooth curve, measured by runs along a line.

Few printed digits, a rounded input deck and a solver's noise all show as such scatter, wherever in the model they
arise. The idea is that of Moré and Wild's estimate of computational noise.
"""

import math
from typing import NamedTuple

import numpy as np

from alhmc.arrays import Array

#: The places of the runs, in standard deviations. They are uneven, so that they cannot keep step with a rounding.
OFFSETS = np.array([-0.45, -0.383, -0.293, -0.231, -0.139, -0.079, 0.0, 0.067, 0.157, 0.211, 0.307, 0.367, 0.443])
_DEGREE, _FEWEST_RUNS = 4, 9
# If one half of the line scatters less than this share of the whole, the other half has a kink or a jump.
_CLEAN_HALF = 0.03
# If both halves scatter less than this share, a kink lies between them.
_CLEAN_HALVES = 0.25


class Line(NamedTuple):
    #: The smoothed response at the middle of the line, and its mean slope along the line.
    value: float
    slope: float
    #: The standard deviation of the runs about the smooth curve, in the response's units.
    scatter: float


def fitted_line(values: Array) -> Line | None:
    """Fit the responses at `OFFSETS`. Returns None if too many of the runs gave no finite value."""
    known = np.isfinite(values)
    if known.sum() < _FEWEST_RUNS:
        return None
    offsets, values = OFFSETS[known], values[known]
    if not np.ptp(values):
        return Line(float(values[0]), 0.0, 0.0)
    value, scatter = _fit(offsets, values, _DEGREE)
    slope = float((values[-1] - values[0]) / (offsets[-1] - offsets[0]))
    sides = [half for half in (offsets <= 0, offsets >= 0) if half.sum() > _DEGREE + 1 and np.ptp(values[half])]
    halves = [_fit(offsets[half], values[half], _DEGREE - 1) for half in sides]
    for own_value, own_scatter in halves:
        if own_scatter < _CLEAN_HALF * scatter:
            return Line(own_value, slope, own_scatter)
    if len(halves) == 2 and (pooled := math.hypot(halves[0][1], halves[1][1]) / math.sqrt(2)) < _CLEAN_HALVES * scatter:
        return Line((halves[0][0] + halves[1][0]) / 2, slope, pooled)
    return Line(value, slope, scatter)


def _fit(offsets: Array, values: Array, degree: int) -> tuple[float, float]:
    """Return a polynomial's value at offset 0, and the standard deviation of its residuals."""
    coefficients = np.polyfit(offsets, values, degree)
    residuals = values - np.polyval(coefficients, offsets)
    return float(coefficients[-1]), float(np.sqrt(residuals @ residuals / (len(values) - degree - 1)))
