"""The covariance function and the priors of its parameters."""

import math
from typing import Any

import gpytorch
import torch
from torch import Tensor

_CONSTANT = 4.0
# Log variances: linear trend, extra trend, squares, smooth part, rough part, nugget; then how much shorter
# the rough part's length scales are.
_MEANS = (-1.0, -2.0, -6.0, 0.0, -3.0, -16.0, 0.3)
_SPREADS = (3.0, 3.0, 3.0, 3.0, 3.0, 5.0, 0.7)
SMOOTH, ROUGH, NUGGET, SHORTER, LENGTHS = 3, 4, 5, 6, 7


class TwoScaleKernel(gpytorch.kernels.Kernel):
    """A polynomial trend, a smooth squared-exponential part and a rough Matérn 5/2 part.

    The data weigh the parts: a smooth model is learnt from few runs, and kinks raise the rough part.
    A row of input holds `dim` variables, then any further features of the trend.
    """

    def __init__(self, dim: int) -> None:
        super().__init__()
        self.dim = dim
        # With many inputs the data cannot tell their length scales apart, so the prior holds them closer.
        mean = torch.tensor([*_MEANS, math.log(2.5 * math.sqrt(dim)), *[0.0] * dim], dtype=torch.float64)
        spread = torch.tensor([*_SPREADS, 0.8, *[1.0 if dim <= 30 else 0.5] * dim], dtype=torch.float64)
        self.register_parameter("logs", torch.nn.Parameter(mean.clone()))
        self.register_prior("prior", gpytorch.priors.NormalPrior(mean, spread), "logs")

    def embed(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The variables over their length scales, and the trend's features times their amplitudes."""
        variables = x[:, : self.dim]
        amplitudes = (0.5 * self.logs[:SMOOTH]).exp() / math.sqrt(self.dim)
        trend = [amplitudes[0] * variables, amplitudes[1] * x[:, self.dim :], amplitudes[2] * (variables * variables)]
        return variables * (-self.logs[LENGTHS] - self.logs[LENGTHS + 1 :]).exp(), torch.cat(trend, dim=1)

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        scaled, trend = self.embed(x1)
        other_scaled, other_trend = (scaled, trend) if x2 is x1 else self.embed(x2)
        squared = (scaled * scaled).sum(1, keepdim=True) + (other_scaled * other_scaled).sum(1)
        squared = torch.addmm(squared, scaled, other_scaled.T, alpha=-2).clamp(min=1e-30)
        distance = squared.sqrt() * (math.sqrt(5) * self.logs[SHORTER].exp())
        smooth = (self.logs[SMOOTH] - 0.5 * squared).exp()
        rough = (self.logs[ROUGH] - distance).exp() * (1 + distance * (1 + distance / 3))
        covariance = torch.addmm(smooth + rough + _CONSTANT, trend, other_trend.T)
        return covariance.diagonal() if diag else covariance

    def nugget(self) -> Tensor:
        return self.logs[NUGGET].exp()


class FrozenKernel:
    """The kernel at fixed parameters, working in place and without autograd: prediction is the hot path."""

    def __init__(self, kernel: TwoScaleKernel, width: int) -> None:
        self._dim = kernel.dim
        with torch.no_grad():
            self._inverse_lengths, amplitudes = (
                part[0] for part in kernel.embed(torch.ones(1, width, dtype=torch.float64))
            )
            self._smooth, self._rough, _, shorter = kernel.logs[SMOOTH:LENGTHS].exp().tolist()
        self._amplitudes, self._rate = amplitudes, math.sqrt(5) * shorter

    def embed(self, x: Tensor) -> tuple[Tensor, Tensor]:
        variables = x[:, : self._dim]
        return variables * self._inverse_lengths, torch.cat([x, variables * variables], dim=1).mul_(self._amplitudes)

    def squared_distances(self, first: tuple[Tensor, Tensor], second: tuple[Tensor, Tensor]) -> Tensor:
        a, b = first[0], second[0]
        return torch.addmm((b * b).sum(1), a, b.T, alpha=-2).add_((a * a).sum(1, keepdim=True)).clamp_(min=0)

    def between(
        self, first: tuple[Tensor, Tensor], second: tuple[Tensor, Tensor], squared: Tensor | None = None
    ) -> Tensor:
        """The covariance of two embeddings. It overwrites their `squared` distances if these are given."""
        squared = self.squared_distances(first, second) if squared is None else squared
        falling = squared.sqrt().mul_(-self._rate)
        rough = squared.mul(self._rate**2 / 3).sub_(falling).add_(1).mul_(falling.clamp_(min=-300).exp_())
        smooth = squared.mul_(-0.5).clamp_(min=-300).exp_().mul_(self._smooth)
        return smooth.add_(rough, alpha=self._rough).add_(_CONSTANT).addmm_(first[1], second[1].T)

    def variance(self, embedded: tuple[Tensor, Tensor]) -> Tensor:
        return (embedded[1] * embedded[1]).sum(1).add_(_CONSTANT + self._smooth + self._rough)
