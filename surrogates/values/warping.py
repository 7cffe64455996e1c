"""A monotonic warp of g that keeps its sign, and so keeps the failure domain (Snelson and others, 2004)."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from surrogates.protocol import Array

#: The means and the standard deviations of the log knee and of the lean.
WARP_PRIORS = np.array([math.log(3.0), 0.0]), np.array([2.5, 1.5])
_LARGEST_WARPED = 50.0
_SMALLEST_KNEE, _ONE_SIDED = 1e-3, 2 * WARP_PRIORS[1][1]
# In multiples of the largest value.
_LINEAR_RANGE = 3.0


@dataclass(frozen=True)
class Warp:
    """asinh(g·cosh(b)/k + sinh(b)) - b: linear for |g| under the knee k, logarithmic beyond, lopsided by the lean b.

    It spans the identity (large k), log(1 + g/k) (large b) and its mirror image, which undoes
    "capacity less a lognormal demand".
    """

    log_knee: float
    asymmetry: float
    least_knee: float = 0.0

    def forward(self, g: Tensor) -> tuple[Tensor, Tensor]:
        """The warped values and the log of their slopes."""
        log_knee, asymmetry = torch.tensor([self.log_knee, self.asymmetry], dtype=torch.float64)
        rate = asymmetry.cosh() / (log_knee.exp() + self.least_knee)
        inner = g * rate + asymmetry.sinh()
        return inner.asinh() - asymmetry, rate.log() - 0.5 * (inner * inner).log1p()

    def inverse(self, warped: Array) -> Array:
        rate = math.cosh(self.asymmetry) / (math.exp(self.log_knee) + self.least_knee)
        inner = np.sinh((warped + self.asymmetry).clip(-_LARGEST_WARPED, _LARGEST_WARPED))
        return np.asarray((inner - math.sinh(self.asymmetry)) / rate)


def warp_starts(g: Array) -> Array:
    """In standard deviations of the priors: linear, logarithmic on both sides, and on each side alone."""
    low, high = np.log(np.clip([-g.min(), g.max()], _SMALLEST_KNEE, None))
    starts = [(max(low, high) + 2, 0.0), (-1.0, 0.0), (low, _ONE_SIDED), (high, -_ONE_SIDED)]
    return np.asarray((np.array(starts) - WARP_PRIORS[0]) / WARP_PRIORS[1])


def least_knee(g: Array) -> float:
    """It keeps the linear range about as wide as the values on the nearer side of zero.

    Active learning piles up values near zero, and the likelihood would reward a step function for them.
    """
    return float(min(np.quantile(side[:8], 0.8) if len(side) else 0.0 for side in (g[g > 0], -g[g < 0])))


def linear_knee(g: Array) -> float:
    """A few values are fitted best by a step, and a component that is a step is never sure anywhere."""
    return float(_LINEAR_RANGE * np.abs(g).max(initial=0.0))
