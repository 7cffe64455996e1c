"""The latent space of a sweep over a joint density: that of the density, and a last axis for the value."""

import math

import numpy as np
import torch
from torch import Tensor

from alhmc.arrays import Array
from alhmc.inputs.swept import SWEPT, Parameter
from alhmc.samplers.space import Space


class SweptSpace(Space):
    """The last axis is standard normal and independent of the others, as it is beside marginals."""

    def __init__(self, inner: Space, parameter: Parameter) -> None:
        self.inner, self.parameter, self.dim = inner, parameter, inner.dim + 1
        self.differentiable, self.trusted, self.warnings = inner.differentiable, inner.trusted, inner.warnings
        if inner.preconditioner is not None:
            self.preconditioner = torch.block_diag(inner.preconditioner, torch.ones(1, 1, dtype=torch.float64))
        if inner.density_of_arrays is not None:
            self.density_of_arrays = self._density_of_arrays

    def to_physical(self, z: Array) -> Array:
        return np.column_stack([self.inner.to_physical(z[:, :-1]), self.parameter.values(z[:, -1])])

    def to_latent(self, x: Array) -> Array:
        return np.column_stack([self.inner.to_latent(x[:, :-1]), self.parameter.place(x[:, -1])])

    def pull_back(self, z: Array, x: Array, gradient: Array) -> Array:
        return np.column_stack([self.inner.pull_back(z[:, :-1], x[:, :-1], gradient[:, :-1]), np.zeros(len(z))])

    def log_density(self, z: Tensor) -> Tensor:
        return self.inner.log_density(z[:, :-1]) - 0.5 * z[:, -1] ** 2

    def log_density_and_gradient(self, z: Tensor) -> tuple[Tensor, Tensor]:
        values, slopes = self.inner.log_density_and_gradient(z[:, :-1])
        return values - 0.5 * z[:, -1] ** 2, torch.column_stack([slopes, -z[:, -1]])

    def _density_of_arrays(self, z: Array) -> tuple[Array, Array]:
        assert self.inner.density_of_arrays is not None
        values, slopes = self.inner.density_of_arrays(z[:, :-1])
        return values - 0.5 * z[:, -1] ** 2, np.column_stack([slopes, -z[:, -1]])

    def log_normaliser(self) -> tuple[float, float]:
        log_integral, cov = self.inner.log_normaliser()
        return log_integral + 0.5 * math.log(2 * math.pi), cov

    def sample(self, n: int, rng: np.random.Generator) -> tuple[Tensor, Array]:
        z, families = self.inner.sample(n, rng)
        return torch.column_stack([z, torch.from_numpy(rng.standard_normal(n))]), families

    def scores(self, z: Array) -> Array:
        return z

    @property
    def moments(self) -> dict[str, tuple[float, float]]:
        return self.inner.moments | {SWEPT: (float(self.parameter.levels.mean()), float(self.parameter.levels.std()))}
