"""What the search and the posterior need of a kernel, and the default one."""

from collections.abc import Mapping, Sequence
from typing import Protocol

from torch import Tensor

from surrogates.gp.fast_kernel import Embedding, FastKernel
from surrogates.gp.fast_loss import FastCovariance
from surrogates.gp.hyperparameters import LINEAR, NUGGET, ROUGH, SMOOTH, Hyperparameters, priors
from surrogates.protocol import Array

#: How far some hyperparameters lie from the means of their priors, in standard deviations.
Start = Mapping[int, float]
#: As far as a prior finds plausible.
FAR = 2.0


class Covariance(Protocol):
    """Of the runs, at one value of the hyperparameters."""

    matrix: Array
    #: The nugget, and what keeps the matrix definite.
    noise_floor: float
    #: Of priors other than the normal ones.
    log_prior: float

    def gradient(self, slopes: Array) -> Array:
        """Of the loss by the hyperparameters, given its symmetric derivatives by the entries of the matrix."""

    def derivatives_times(self, weights: Array) -> Array:
        """A column for each hyperparameter: the matrix's derivative by it, times this vector."""


class FrozenKernel(Protocol):
    """At one value of the hyperparameters, for prediction."""

    nugget: float

    def embed(self, x: Tensor) -> Embedding: ...

    def squared_distances(self, first: Embedding, second: Embedding) -> Tensor: ...

    def between(self, first: Embedding, second: Embedding, squared: Tensor | None = None) -> Tensor:
        """The covariance. It may overwrite their `squared` distances."""

    def variance(self, embedded: Embedding) -> Tensor: ...


class Kernel(Protocol):
    #: The means and standard deviations of its hyperparameters.
    priors: tuple[Array, Array]
    #: Groups of like explanations of the data. A restart tries the most promising of each.
    starts: Sequence[Sequence[Start]]

    def covariance(self, values: Array, x: Array) -> Covariance: ...

    def frozen(self, values: Array, width: int) -> FrozenKernel: ...


class DefaultKernel:
    """That of `definition.ExactProcess`, by the fast path."""

    def __init__(self, dim: int, has_ridge: bool, scatters: bool = False) -> None:
        self.dim, self.priors = dim, priors(dim, has_ridge, scatters)
        smooth, rough = [_dominated_by(LINEAR), _dominated_by(SMOOTH)], [_dominated_by(ROUGH), _dominated_by(NUGGET)]
        self.starts: Sequence[Sequence[Start]] = [smooth, rough]

    def covariance(self, values: Array, x: Array) -> Covariance:
        return FastCovariance(Hyperparameters(values, self.dim), x)

    def frozen(self, values: Array, width: int) -> FrozenKernel:
        return FastKernel(Hyperparameters(values, self.dim), width)


def _dominated_by(part: int) -> Start:
    """One part of the kernel explains the data alone."""
    return {SMOOTH: -FAR, ROUGH: -FAR, part: FAR}
