"""A monotonic warp of the limit state that keeps its sign, and so keeps the failure domain."""

import math

import gpytorch
import torch
from torch import Tensor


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

    def forward(self, g: Tensor) -> tuple[Tensor, Tensor]:  # type: ignore[override]
        """The warped values and the log of their slopes."""
        log_knee, lean = self.shape.unbind()
        rate = lean.cosh() * (-log_knee).exp()
        inner = g * rate + lean.sinh()
        return inner.asinh() - lean, rate.log() - 0.5 * (inner * inner).log1p()
