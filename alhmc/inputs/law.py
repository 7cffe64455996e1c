"""What the other rooms know of the inputs."""

from typing import Any, Protocol


class Law(Protocol):
    """The joint distribution behind `Inputs` or a `JointDensity`."""

    names: tuple[str, ...]
    dim: int
    #: The number of variables that are not constants.
    random_dim: int

    @property
    def description(self) -> dict[str, Any]:
        """Plain data that tells these inputs from others."""

    @property
    def tails(self) -> dict[str, list[float]]:
        """Values far from the centre, for distributions that their parameters do not identify."""
