"""A latent space with further axes that are standard normal, and independent of the others."""

import math

import numpy as np
import torch
from torch import Tensor

from alhmc.arrays import Array
from alhmc.inputs.swept import SWEPT, Parameter
from alhmc.samplers.space import Space


class WidenedSpace(Space):
    """The further axes are no inputs: they stand for the errors of measurements, and the like."""

    def __init__(self, inner: Space, further: int) -> None:
        self.inner, self.dim, self._own = inner, inner.dim + further, inner.dim
        self.is_normal, self.differentiable = inner.is_normal, inner.differentiable
        self.trusted, self.warnings = inner.trusted, inner.warnings
        if inner.preconditioner is not None:
            self.preconditioner = torch.block_diag(inner.preconditioner, torch.eye(further, dtype=torch.float64))
        if inner.density_of_arrays is not None:
            self.density_of_arrays = self._density_of_arrays

    def to_physical(self, z: Array) -> Array:
        return self.inner.to_physical(z[:, : self._own])

    def to_latent(self, x: Array) -> Array:
        return self._padded(self.inner.to_latent(x))

    def pull_back(self, z: Array, x: Array, gradient: Array) -> Array:
        return self._padded(self.inner.pull_back(z[:, : self._own], x, gradient))

    def log_density(self, z: Tensor) -> Tensor:
        return self.inner.log_density(z[:, : self._own]) - 0.5 * (z[:, self._own :] ** 2).sum(1)

    def log_density_and_gradient(self, z: Tensor) -> tuple[Tensor, Tensor]:
        (values, slopes), further = self.inner.log_density_and_gradient(z[:, : self._own]), z[:, self._own :]
        return values - 0.5 * (further**2).sum(1), torch.column_stack([slopes, -further])

    def _density_of_arrays(self, z: Array) -> tuple[Array, Array]:
        assert self.inner.density_of_arrays is not None
        (values, slopes), further = self.inner.density_of_arrays(z[:, : self._own]), z[:, self._own :]
        return values - 0.5 * (further**2).sum(1), np.column_stack([slopes, -further])

    def log_normaliser(self) -> tuple[float, float]:
        log_integral, cov = self.inner.log_normaliser()
        return log_integral + 0.5 * (self.dim - self._own) * math.log(2 * math.pi), cov

    def sample(self, n: int, rng: np.random.Generator) -> tuple[Tensor, Array]:
        z, families = self.inner.sample(n, rng)
        return torch.column_stack([z, torch.from_numpy(rng.standard_normal((n, self.dim - self._own)))]), families

    def scores(self, z: Array) -> Array:
        return self.inner.scores(z[:, : self._own])

    @property
    def moments(self) -> dict[str, tuple[float, float]]:
        return self.inner.moments

    def _padded(self, rows: Array) -> Array:
        return np.pad(rows, ((0, 0), (0, self.dim - self._own)))


def widened(space: Space, further: int) -> Space:
    return WidenedSpace(space, further) if further else space


class SweptSpace(WidenedSpace):
    """That of a sweep over a joint density, with a last axis for the value, as there is beside marginals."""

    def __init__(self, inner: Space, parameter: Parameter) -> None:
        super().__init__(inner, 1)
        self.parameter, self.is_normal = parameter, False

    def to_physical(self, z: Array) -> Array:
        return np.column_stack([super().to_physical(z), self.parameter.values(z[:, -1])])

    def to_latent(self, x: Array) -> Array:
        return np.column_stack([self.inner.to_latent(x[:, :-1]), self.parameter.place(x[:, -1])])

    def pull_back(self, z: Array, x: Array, gradient: Array) -> Array:
        return super().pull_back(z, x[:, :-1], gradient[:, :-1])

    def scores(self, z: Array) -> Array:
        return z

    @property
    def moments(self) -> dict[str, tuple[float, float]]:
        return self.inner.moments | {SWEPT: (float(self.parameter.levels.mean()), float(self.parameter.levels.std()))}
