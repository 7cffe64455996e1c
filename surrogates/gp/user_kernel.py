"""A GPyTorch kernel of the user's in the place of ours."""

import copy
from typing import Any

import gpytorch
import torch
from torch import Tensor

from surrogates.gp.kernel import CONSTANT, Embedding

# The priors of the log variance by which it is scaled, and of the log nugget.
_MEANS, _SPREADS = (0.0, -16.0), (3.0, 5.0)
USER_NUGGET = 1


class UserKernel(gpytorch.kernels.Kernel):
    """With a constant, a scale and a nugget, since the values that it meets are warped and normalised."""

    def __init__(self, kernel: gpytorch.kernels.Kernel, dim: int) -> None:
        super().__init__()
        mean, spread = (torch.tensor(values, dtype=torch.float64) for values in (_MEANS, _SPREADS))
        self.register_parameter("logs", torch.nn.Parameter(mean.clone()))
        self.register_prior("prior", gpytorch.priors.NormalPrior(mean, spread), "logs")
        self.base, self.dim = copy.deepcopy(kernel).double(), dim

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        covariance = self.base(x1[:, : self.dim], x2[:, : self.dim], diag=diag).to_dense()
        return covariance * self.logs[0].exp() + CONSTANT

    def log_prior(self) -> Tensor:
        """Of the priors that the user registered."""
        terms = [prior.log_prob(value_of(module)).sum() for _, module, prior, value_of, _ in self.base.named_priors()]
        return sum(terms, torch.zeros((), dtype=torch.float64))

    def nugget(self) -> Tensor:
        return self.logs[USER_NUGGET].exp()

    def frozen(self, width: int) -> "FrozenUserKernel":
        return FrozenUserKernel(self)


class FrozenUserKernel:
    def __init__(self, kernel: UserKernel) -> None:
        self._kernel = copy.deepcopy(kernel).requires_grad_(False)

    def embed(self, x: Tensor) -> Embedding:
        return x[:, : self._kernel.dim], x[:, :0], None

    def squared_distances(self, first: Embedding, second: Embedding) -> Tensor:
        return torch.cdist(first[0], second[0]).square_()

    def between(self, first: Embedding, second: Embedding, squared: Tensor | None = None) -> Tensor:
        return self._kernel.forward(first[0], second[0]) if len(first[0]) else first[0].new_empty(0, len(second[0]))

    def variance(self, embedded: Embedding) -> Tensor:
        return self._kernel.forward(embedded[0], embedded[0], diag=True) if len(embedded[0]) else embedded[0][:, 0]


def checked_kernel(kernel: Any) -> Any:
    if kernel is not None and not isinstance(kernel, gpytorch.kernels.Kernel):
        raise TypeError(f"kernel must be a GPyTorch kernel such as gpytorch.kernels.MaternKernel(), got {kernel!r}")
    return kernel
