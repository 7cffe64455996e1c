"""What the search and the posterior need of a kernel, and the default one."""

from collections.abc import Mapping, Sequence
from typing import Protocol

from torch import Tensor

from surrogates.gp.fast_kernel import Embedding, FastKernel
from surrogates.gp.fast_loss import FastCovariance
from surrogates.gp.hyperparameters import LENGTHS, NUGGET, ROUGH, SMOOTH, Hyperparameters, priors
from surrogates.protocol import Array

#: By how much some hyperparameters differ from the means of their priors.
Start = Mapping[int, float]


class Covariance(Protocol):
    """Of the runs, at one value of the hyperparameters."""

    matrix: Array
    #: The nugget, and what keeps the matrix definite.
    noise_floor: float
    #: Of priors other than the normal ones.
    log_prior: float

    def gradient(self, slopes: Array) -> Array:
        """Of the loss by the hyperparameters, given its symmetric derivatives by the entries of the matrix."""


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

    def __init__(self, dim: int, has_ridge: bool) -> None:
        self.dim, self.priors = dim, priors(dim, has_ridge)
        smooth: Start = {SMOOTH: 4, ROUGH: -9, NUGGET: -4, LENGTHS: 0.7}
        bare_trend: Start = {SMOOTH: -10, ROUGH: -9}
        rough: Start = {SMOOTH: -2, ROUGH: 2, LENGTHS: -0.3}
        noisy: Start = {SMOOTH: -4, NUGGET: 9}
        self.starts: Sequence[Sequence[Start]] = [[smooth, bare_trend], [rough, noisy]]

    def covariance(self, values: Array, x: Array) -> Covariance:
        return FastCovariance(Hyperparameters(values, self.dim), x)

    def frozen(self, values: Array, width: int) -> FrozenKernel:
        return FastKernel(Hyperparameters(values, self.dim), width)
