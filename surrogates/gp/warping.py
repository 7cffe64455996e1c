"""A monotonic warp of the limit state that keeps its sign, and so keeps the failure domain."""

import math

import gpytorch
import numpy as np
import torch
from torch import Tensor

from surrogates.protocol import Array

_LARGEST_WARPED = 50.0
# In multiples of the largest value.
_LINEAR_RANGE = 3.0


class Warp(gpytorch.Module):
    """asinh(g·cosh(b)/k + sinh(b)) - b: linear for |g| under k, logarithmic beyond, and lopsided by b.

    It spans the identity (large k), log(1 + g/k) (large b) and its mirror image, which undoes
    "capacity less a lognormal demand".
    """

    def __init__(self) -> None:
        super().__init__()
        mean, spread = (torch.tensor(values, dtype=torch.float64) for values in ([math.log(3.0), 0.0], [2.5, 1.5]))
        self.register_parameter("shape", torch.nn.Parameter(mean.clone()))
        self.register_prior("prior", gpytorch.priors.NormalPrior(mean, spread), "shape")
        self.least_knee = 0.0

    def limit_knee(self, g: Array) -> None:
        """Keep the linear range about as wide as the values on the nearer side of zero.

        Active learning piles up values near zero, and the likelihood would reward a step function for them.
        """
        self.least_knee = 0.3 * min(np.quantile(side[:8], 0.8) if len(side) else 0.0 for side in (g[g > 0], -g[g < 0]))

    def keep_linear(self, g: Array) -> None:
        """A few values are fitted best by a step, and a mode that is a step is never sure anywhere."""
        self.least_knee = _LINEAR_RANGE * np.abs(g).max(initial=0.0)

    def forward(self, g: Tensor) -> tuple[Tensor, Tensor]:
        """The warped values and the log of their slopes."""
        log_knee, lean = self.shape.unbind()
        rate = lean.cosh() / (log_knee.exp() + self.least_knee)
        inner = g * rate + lean.sinh()
        return inner.asinh() - lean, rate.log() - 0.5 * (inner * inner).log1p()

    def inverse(self, warped: Array) -> Array:
        log_knee, lean = self.shape.tolist()
        rate = math.cosh(lean) / (math.exp(log_knee) + self.least_knee)
        return np.asarray((np.sinh((warped + lean).clip(-_LARGEST_WARPED, _LARGEST_WARPED)) - math.sinh(lean)) / rate)
