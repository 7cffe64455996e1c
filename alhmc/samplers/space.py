"""The space in which chains move, and its map to the physical variables."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from alhmc.arrays import Array
from alhmc.inputs.marginals import Marginals


def normal_like(z: Tensor, rng: np.random.Generator) -> Tensor:
    # numpy's generator is twice as fast as torch's in float64, and it is not global.
    return torch.from_numpy(rng.standard_normal(z.shape))


def metropolis(log_ratio: Tensor, rng: np.random.Generator) -> Tensor:
    """Which proposals to accept; NaN is refused."""
    return log_ratio > -torch.from_numpy(rng.standard_exponential(len(log_ratio)))


class LimitState(Protocol):
    """A function of (n, d) latent points whose low values are sought."""

    has_gradient: bool
    #: Whether a value is worth more than many gradients of the density.
    is_costly: bool

    def __call__(self, z: Tensor) -> Tensor: ...

    def with_gradient(self, z: Tensor) -> tuple[Tensor, Tensor]: ...


def forward_differences(limit_state: LimitState, z: Tensor, step: float) -> tuple[Tensor, Tensor]:
    """Values and gradients from one batch of d + 1 points each. Beside a crash or an infinity the slope is 0."""
    count, dim = z.shape
    offsets = step * torch.eye(dim + 1, dim, dtype=z.dtype).roll(1, 0)
    values = limit_state((z[:, None] + offsets).reshape(-1, dim)).reshape(count, dim + 1)
    usable = values.abs() < 1e300
    slopes = torch.where(usable[:, 1:] & usable[:, :1], (values[:, 1:] - values[:, :1]) / step, 0.0)
    return values[:, 0].clone(), slopes


class Space(ABC):
    """Unbounded latent coordinates z, each with a mean near 0 and a spread near 1."""

    dim: int
    is_normal = False
    differentiable = True
    #: Maps unit momenta to velocities: the Cholesky factor of the inverse mass matrix. None is the identity.
    preconditioner: Tensor | None = None
    #: `log_density_and_gradient` in numpy, if it needs no autograd.
    density_of_arrays: Callable[[Array], tuple[Array, Array]] | None = None
    #: False if the chains that stand in for a sampler did not settle.
    trusted = True
    warnings: tuple[str, ...] = ()

    @abstractmethod
    def to_physical(self, z: Array) -> Array: ...

    @abstractmethod
    def to_latent(self, x: Array) -> Array: ...

    @abstractmethod
    def pull_back(self, z: Array, x: Array, gradient: Array) -> Array:
        """dg/dx to dg/dz."""

    @abstractmethod
    def log_density(self, z: Tensor) -> Tensor:
        """Up to the constant of `log_normaliser`."""

    @abstractmethod
    def log_density_and_gradient(self, z: Tensor) -> tuple[Tensor, Tensor]: ...

    @abstractmethod
    def log_normaliser(self) -> tuple[float, float]:
        """The log of the density's integral, and the c.o.v. with which that is known."""

    @abstractmethod
    def sample(self, n: int, rng: np.random.Generator) -> tuple[Tensor, Array]:
        """Samples, and for each a family number below n; different families are independent."""

    @abstractmethod
    def scores(self, z: Array) -> Array:
        """One standardised column for each random physical variable."""

    @property
    @abstractmethod
    def moments(self) -> dict[str, tuple[float, float]]:
        """The mean and standard deviation of each physical variable, by name."""


class NormalSpace(Space):
    """Independent standard normals behind marginals, where Hamiltonian flow is exact."""

    is_normal = True

    def __init__(self, law: Marginals) -> None:
        self.law = law
        self.dim = law.random_dim

    def to_physical(self, z: Array) -> Array:
        return self.law.to_physical(z)

    def to_latent(self, x: Array) -> Array:
        return self.law.to_standard(x)

    def pull_back(self, z: Array, x: Array, gradient: Array) -> Array:
        return self.law.pull_back(z, x, gradient)

    def log_density(self, z: Tensor) -> Tensor:
        return -0.5 * (z * z).sum(1)

    def log_density_and_gradient(self, z: Tensor) -> tuple[Tensor, Tensor]:
        return self.log_density(z), -z

    def log_normaliser(self) -> tuple[float, float]:
        return 0.5 * self.dim * math.log(2 * math.pi), 0.0

    def sample(self, n: int, rng: np.random.Generator) -> tuple[Tensor, Array]:
        return torch.from_numpy(rng.standard_normal((n, self.dim))), np.arange(n)

    def scores(self, z: Array) -> Array:
        return self.law.scores(z)

    @property
    def moments(self) -> dict[str, tuple[float, float]]:
        return self.law.moments
