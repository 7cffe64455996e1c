"""What the metamodel needs of a fit to all responses, whether it is of the margins or of a model's outputs."""

from collections.abc import Sequence
from typing import Protocol

from alhmc.arrays import Array
from surrogates.structures.rule import SINGLE, Rule

#: For each response, how its components make it.
Layout = Sequence[Rule]


def one_component_each(responses: int) -> Layout:
    return [SINGLE] * responses


class ResponseModel(Protocol):
    """It never changes; another fit gives another. `governing` names a component for each latent point `z`."""

    @property
    def layout(self) -> Layout: ...

    @property
    def knows_covariance(self) -> bool:
        """Whether `correlation` is more than a guess."""

    def predict(self, z: Array) -> tuple[Array, Array]:
        """The (n, components) means and σ, in units of its own that keep the sign."""

    def warp(self, responses: Array) -> Array:
        """In those units; infinite where a response does not tell a component's value."""

    def values(self, z: Array) -> Array:
        """The (n, responses) margins in the user's units."""

    def standardised_errors(self, z: Array, responses: Array) -> Array:
        """How far off each of these (n, responses) values is, in σ."""

    def nuggets(self, z: Array) -> tuple[Array, Array]:
        """Of each component at the limit state, in the units of `predict` and in the user's."""

    def correlation(self, z: Array, governing: Array) -> Array:
        """How much a run at one point would tell about the governing component at another."""

    def error_correlation(self, z: Array, governing: Array) -> Array:
        """Of the errors of the governing components."""

    def yields(self, z: Array, inflation: float) -> Array:
        """For each component, the share of its variance that a run there can be expected to remove."""
