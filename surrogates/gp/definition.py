"""The default Gaussian process, in GPyTorch's own terms (Rasmussen and Williams, 2006, chapters 2 and 4).

This is the definition. Studies compute it faster, in `fast_loss` and `fast_kernel`, and the tests hold both to it.
"""

import math
from collections.abc import Sequence

import gpytorch
import torch
from gpytorch import kernels
from torch import Tensor

from surrogates.gp.hyperparameters import (
    FEATURES,
    LINEAR,
    RIDGE_RANK,
    ROUGH,
    SHORTER,
    SMOOTH,
    SQUARES,
    Hyperparameters,
)


class ExactProcess(gpytorch.models.ExactGP):
    """A polynomial trend, a smooth squared-exponential part and a rough Matérn 5/2 part, with a mean of zero.

    The data weigh the parts: a smooth model is learnt from few runs, and kinks raise the rough part. A ridge is a
    further Matérn part on a projection, since length scales along the axes cannot see an oblique direction.

    A row of `x` holds the inputs, then any features and guides of the trend. `noise` is each run's variance.
    """

    def __init__(self, parameters: Hyperparameters, x: Tensor, y: Tensor, noise: Tensor) -> None:
        super().__init__(x, y, gpytorch.likelihoods.FixedNoiseGaussianLikelihood(noise))
        dim, width, logs = parameters.dim, x.shape[1], parameters.logs
        self._dim = dim
        self._projection = torch.from_numpy(parameters.projection) if parameters.has_ridge else None
        # The columns of `_expanded`.
        inputs, features, squares = range(dim), range(dim, width), range(width, width + dim)
        projected = range(width + dim, width + dim + RIDGE_RANK)

        lengths = torch.from_numpy(parameters.log_lengths).exp()
        parts = [
            _constant(parameters.constant(width > dim)),
            _linear(inputs, math.exp(logs[LINEAR]) / dim),
            _linear(squares, math.exp(logs[SQUARES]) / dim),
            _stationary(kernels.RBFKernel, inputs, lengths, logs[SMOOTH]),
            _stationary(kernels.MaternKernel, inputs, lengths / math.exp(logs[SHORTER]), logs[ROUGH]),
        ]
        if features:
            parts.append(_linear(features, math.exp(logs[FEATURES]) / dim))
        if parameters.has_ridge:
            parts.append(
                _stationary(
                    kernels.MaternKernel, projected, lengths.new_ones(RIDGE_RANK), parameters.log_ridge_variance
                )
            )
        self.mean_module, self.covar_module = gpytorch.means.ZeroMean(), kernels.AdditiveKernel(*parts)

    def forward(self, x: Tensor) -> gpytorch.distributions.MultivariateNormal:
        return gpytorch.distributions.MultivariateNormal(self.mean_module(x), self.covar_module(self._expanded(x)))

    def _expanded(self, x: Tensor) -> Tensor:
        inputs = x[:, : self._dim]
        projected = [] if self._projection is None else [inputs @ self._projection]
        return torch.cat([x, inputs**2, *projected], dim=1)


def _constant(variance: float) -> kernels.Kernel:
    kernel = kernels.ConstantKernel().double()
    kernel.constant = _double(variance)
    return kernel


def _linear(columns: Sequence[int], variance: float) -> kernels.Kernel:
    kernel = kernels.LinearKernel(active_dims=tuple(columns)).double()
    kernel.variance = _double(variance)
    return kernel


def _stationary(
    kind: type[kernels.Kernel], columns: Sequence[int], lengths: Tensor, log_variance: float
) -> kernels.Kernel:
    kernel = kernels.ScaleKernel(kind(ard_num_dims=len(columns), active_dims=tuple(columns))).double()
    kernel.base_kernel.lengthscale, kernel.outputscale = lengths, _double(math.exp(log_variance))
    return kernel


def _double(value: float) -> Tensor:
    return torch.tensor(value, dtype=torch.float64)
