"""The covariance function and the priors of its parameters."""

import math
from typing import Any

import gpytorch
import torch
from torch import Tensor

CONSTANT = 4.0
#: Relative to the largest prior variance; below this the Cholesky factor loses its digits.
JITTER = 1e-13
# Log variances: linear trend, extra trend, squares, smooth part, rough part, nugget; then how much shorter
# the rough part's length scales are.
_MEANS = (-1.0, -2.0, -6.0, 0.0, -3.0, -16.0, 0.3)
_SPREADS = (3.0, 3.0, 3.0, 3.0, 3.0, 5.0, 0.7)
SMOOTH, ROUGH, NUGGET, SHORTER, LENGTHS = 3, 4, 5, 6, 7
#: The number of oblique directions of a ridge.
RIDGE_RANK = 2
# The priors of its log variance, and of the entries of its projection.
_RIDGE_MEAN, _RIDGE_SPREAD, _PROJECTION_SPREAD = -1.5, 2.5, 0.3
#: The variables over their length scales, the trend's features, and the place across the ridge if there is one.
Embedding = tuple[Tensor, Tensor, Tensor | None]


class TwoScaleKernel(gpytorch.kernels.Kernel):
    """A polynomial trend, a smooth squared-exponential part and a rough Matérn 5/2 part.

    The data weigh the parts: a smooth model is learnt from few runs, and kinks raise the rough part.
    A row of input holds `dim` variables, then any further features of the trend.
    With `ridge`, a further Matérn part acts on a learnt projection: length scales along the axes cannot see a
    model that is nonlinear in one or two oblique directions.
    """

    def __init__(self, dim: int, ridge: bool = False) -> None:
        super().__init__()
        self.dim, self.has_ridge = dim, ridge
        # With many inputs the data cannot tell their length scales apart, so the prior holds them closer.
        means = [*_MEANS, math.log(2.5 * math.sqrt(dim)), *[0.0] * dim]
        spreads = [*_SPREADS, 0.8, *[1.0 if dim <= 30 else 0.5] * dim]
        #: Where the ridge's log variance stands among the parameters; its projection follows.
        self.ridge_index = len(means)
        if ridge:
            means += [_RIDGE_MEAN, *[0.0] * (RIDGE_RANK * dim)]
            spreads += [_RIDGE_SPREAD, *[_PROJECTION_SPREAD] * (RIDGE_RANK * dim)]
        mean, spread = (torch.tensor(values, dtype=torch.float64) for values in (means, spreads))
        self.register_parameter("logs", torch.nn.Parameter(mean.clone()))
        self.register_prior("prior", gpytorch.priors.NormalPrior(mean, spread), "logs")

    def embed(self, x: Tensor) -> Embedding:
        variables = x[:, : self.dim]
        amplitudes = (0.5 * self.logs[:SMOOTH]).exp() / math.sqrt(self.dim)
        trend = [amplitudes[0] * variables, amplitudes[1] * x[:, self.dim :], amplitudes[2] * (variables * variables)]
        scaled = variables * (-self.logs[LENGTHS] - self.logs[LENGTHS + 1 : self.ridge_index]).exp()
        return scaled, torch.cat(trend, dim=1), variables @ self.projection() if self.has_ridge else None

    def projection(self) -> Tensor:
        return self.logs[self.ridge_index + 1 :].reshape(self.dim, RIDGE_RANK)

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        scaled, trend, across = self.embed(x1)
        other_scaled, other_trend, other_across = (scaled, trend, across) if x2 is x1 else self.embed(x2)
        squared = _squared_distances(scaled, other_scaled)
        smooth = (self.logs[SMOOTH] - 0.5 * squared).exp()
        rough = _differentiable_matern(squared * (2 * self.logs[SHORTER]).exp()) * self.logs[ROUGH].exp()
        covariance = torch.addmm(smooth + rough + CONSTANT, trend, other_trend.T)
        if across is not None and other_across is not None:
            ridge = _differentiable_matern(_squared_distances(across, other_across))
            covariance = covariance + ridge * self.logs[self.ridge_index].exp()
        return covariance.diagonal() if diag else covariance

    def nugget(self) -> Tensor:
        return self.logs[NUGGET].exp()

    def frozen(self, width: int) -> "FrozenKernel":
        return FrozenKernel(self, width)


def _squared_distances(a: Tensor, b: Tensor) -> Tensor:
    return ((a * a).sum(1, keepdim=True) + (b * b).sum(1)).addmm_(a, b.T, alpha=-2)


def _differentiable_matern(squared: Tensor) -> Tensor:
    distance = (5 * squared.clamp(min=1e-30)).sqrt()
    return (-distance).exp() * (1 + distance * (1 + distance / 3))


def _matern(squared: Tensor, rate: float) -> Tensor:
    falling = squared.sqrt().mul_(-rate)
    return squared.mul(rate**2 / 3).sub_(falling).add_(1).mul_(falling.clamp_(min=-300).exp_())


class FrozenKernel:
    """The kernel at fixed parameters, working in place and without autograd: prediction is the hot path."""

    def __init__(self, kernel: TwoScaleKernel, width: int) -> None:
        self._dim = kernel.dim
        with torch.no_grad():
            inverse_lengths, amplitudes, _ = kernel.embed(torch.ones(1, width, dtype=torch.float64))
            self._smooth, self._rough, _, shorter = kernel.logs[SMOOTH:LENGTHS].exp().tolist()
            self._ridge = float(kernel.logs[kernel.ridge_index].exp()) if kernel.has_ridge else 0.0
            self._projection = kernel.projection().clone() if kernel.has_ridge else None
        self._inverse_lengths, self._amplitudes, self._rate = inverse_lengths[0], amplitudes[0], math.sqrt(5) * shorter

    def embed(self, x: Tensor) -> Embedding:
        variables = x[:, : self._dim]
        trend = torch.cat([x, variables * variables], dim=1).mul_(self._amplitudes)
        across = None if self._projection is None else variables @ self._projection
        return variables * self._inverse_lengths, trend, across

    def squared_distances(self, first: Embedding, second: Embedding) -> Tensor:
        return _squared_distances(first[0], second[0]).clamp_(min=0)

    def between(self, first: Embedding, second: Embedding, squared: Tensor | None = None) -> Tensor:
        """The covariance of two embeddings. It overwrites their `squared` distances if these are given."""
        squared = self.squared_distances(first, second) if squared is None else squared
        rough = _matern(squared, self._rate)
        covariance = squared.mul_(-0.5).clamp_(min=-300).exp_().mul_(self._smooth).add_(rough, alpha=self._rough)
        if first[2] is not None and second[2] is not None:
            across = _squared_distances(first[2], second[2]).clamp_(min=0)
            covariance.add_(_matern(across, math.sqrt(5)), alpha=self._ridge)
        return covariance.add_(CONSTANT).addmm_(first[1], second[1].T)

    def variance(self, embedded: Embedding) -> Tensor:
        return (embedded[1] * embedded[1]).sum(1).add_(CONSTANT + self._smooth + self._rough + self._ridge)
