"""What the other rooms know of the inputs."""

from typing import Any, Protocol

from alhmc.inputs.steps import Stepped


class Law(Protocol):
    """The joint distribution behind `Inputs` or a `JointDensity`."""

    names: tuple[str, ...]
    dim: int
    #: The number of dimensions in which the variables vary.
    random_dim: int
    #: Labels for people, by name.
    units: dict[str, str]

    @property
    def stepped(self) -> dict[str, Stepped]:
        """The variables that fall into classes, by name."""

    @property
    def description(self) -> dict[str, Any]:
        """Plain data that tells these inputs from others."""

    @property
    def tails(self) -> dict[str, list[float]]:
        """Values far from the centre, for distributions that their parameters do not identify."""


def constants_of(law: Law) -> dict[str, float]:
    """Return the value of each constant input."""
    variables = law.description["variables"]
    return {one["name"]: float(one["parameters"]["value"]) for one in variables if one["distribution"] == "constant"}
