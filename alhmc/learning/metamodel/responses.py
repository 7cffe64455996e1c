"""The interface of a fitted surrogate of all responses, whether it learns the margins or a model's outputs."""

from collections.abc import Sequence
from typing import Protocol

from alhmc.arrays import Array
from surrogates.structures.rule import SINGLE, Rule

#: For each response, the rule that combines its components.
Layout = Sequence[Rule]


def one_component_each(responses: int) -> Layout:
    return [SINGLE] * responses


class ResponseModel(Protocol):
    """An immutable surrogate of all responses. Each fit gives a new one.

    In its methods, `z` holds latent points, shape (n, d), and `governing` the index of a component at each, shape (n,).
    """

    @property
    def layout(self) -> Layout: ...

    @property
    def knows_covariance(self) -> bool:
        """Whether `correlation` is more than a guess."""

    def predict(self, z: Array) -> tuple[Array, Array]:
        """Return the mean and the predictive σ, both of shape (n, components), in warped units that keep the sign."""

    def warp(self, responses: Array) -> Array:
        """Convert responses to the units of `predict`. A component that a response does not reveal is infinite."""

    def values(self, z: Array) -> Array:
        """Return the predicted margins in the user's units, shape (n, responses)."""

    def standardised_errors(self, z: Array, responses: Array) -> Array:
        """Return the size of the prediction error of each of these `responses`, shape (n, responses), in σ."""

    def nuggets(self, z: Array) -> tuple[Array, Array]:
        """Return each component's nugget at the limit state, in the units of `predict` and in the user's."""

    def correlation(self, z: Array, governing: Array) -> Array:
        """Return the correlation, shape (n, n), of a run at each point with the governing component at each point."""

    def error_correlation(self, z: Array, governing: Array) -> Array:
        """Return the correlation of the prediction errors of the governing components, shape (n, n)."""

    def yields(self, z: Array, inflation: float) -> Array:
        """Return the fraction of its variance that a run would remove from each component, shape (n, components)."""
