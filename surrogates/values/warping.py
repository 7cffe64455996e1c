"""A monotonic warp of g that keeps its sign, and therefore the failure domain (Snelson and others, 2004)."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from surrogates.protocol import Array

#: The means and the standard deviations of the normal priors on the log knee and on the asymmetry.
WARP_PRIORS = np.array([math.log(3.0), 0.0]), np.array([2.5, 1.5])
_LARGEST_WARPED = 50.0
_SMALLEST_KNEE, _ONE_SIDED = 1e-3, 2 * WARP_PRIORS[1][1]
# The knee that keeps a warp nearly linear, in multiples of the largest magnitude among the values.
_LINEAR_RANGE = 3.0


@dataclass(frozen=True)
class Warp:
    """The warp asinh(g·cosh(b)/k + sinh(b)) - b, with the knee k and the asymmetry b.

    The warp is linear where |g| is below the knee, and logarithmic beyond it. Up to a factor, the family includes the
    identity (large k), log(1 + g/k) (large b) and its mirror image (large -b). The last makes a margin of the form
    "capacity less a lognormal demand" linear. The knee is exp(`log_knee`) + `least_knee`.
    """

    log_knee: float
    asymmetry: float
    least_knee: float = 0.0

    def forward(self, g: Tensor) -> tuple[Tensor, Tensor]:
        """Return the warped values and the log of the warp's derivative at each, both with the shape of `g`."""
        log_knee, asymmetry = torch.tensor([self.log_knee, self.asymmetry], dtype=torch.float64)
        rate = asymmetry.cosh() / (log_knee.exp() + self.least_knee)
        inner = g * rate + asymmetry.sinh()
        return inner.asinh() - asymmetry, rate.log() - 0.5 * (inner * inner).log1p()

    def inverse(self, warped: Array) -> Array:
        """Return the values of g that have these warped values."""
        rate = math.cosh(self.asymmetry) / (math.exp(self.log_knee) + self.least_knee)
        inner = np.sinh((warped + self.asymmetry).clip(-_LARGEST_WARPED, _LARGEST_WARPED))
        return np.asarray((inner - math.sinh(self.asymmetry)) / rate)


def warp_starts(g: Array) -> Array:
    """Return four starting points for the warp's parameters, in standard deviations of their priors, shape (4, 2).

    For the values `g`, these warps are linear, logarithmic on both sides of zero, and logarithmic on each side alone.
    """
    low, high = np.log(np.clip([-g.min(), g.max()], _SMALLEST_KNEE, None))
    starts = [(max(low, high) + 2, 0.0), (-1.0, 0.0), (low, _ONE_SIDED), (high, -_ONE_SIDED)]
    return np.asarray((np.array(starts) - WARP_PRIORS[0]) / WARP_PRIORS[1])


def least_knee(g: Array) -> float:
    """Return a lower bound on the knee, from the values `g`, shape (n,), in the order in which they were run.

    The bound keeps the linear range about as wide as the first few values on whichever side of zero they are smaller.
    It is needed because active learning piles up values near zero, for which the likelihood would favour a step
    function.
    """
    return float(min(np.quantile(side[:8], 0.8) if len(side) else 0.0 for side in (g[g > 0], -g[g < 0])))


def linear_knee(g: Array) -> float:
    """Return a lower bound on the knee that keeps the warp nearly linear over all the values `g`.

    This serves a component with few values. A step function would fit those best, but the component's sign would then
    be uncertain everywhere.
    """
    return float(_LINEAR_RANGE * np.abs(g).max(initial=0.0))
