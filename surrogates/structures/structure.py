"""What model selection needs of a structure."""

from dataclasses import dataclass, replace
from typing import Protocol

from surrogates.protocol import Array
from surrogates.structures.components import Components

#: Ridges and pieces are looked for among so many inputs at most.
MOST_INPUTS = 24


@dataclass(frozen=True)
class Observations:
    x: Array
    y: Array
    #: By x, with a row of NaN where there is none.
    gradients: Array | None = None
    is_noisy: bool = False
    #: The bounds have closed. Another structure would open them again with a σ of its own, so it has to wait.
    is_settled: bool = False

    def first(self, count: int) -> "Observations":
        gradients = None if self.gradients is None else self.gradients[:count]
        return replace(self, x=self.x[:count], y=self.y[:count], gradients=gradients)


class Structure(Protocol):
    #: In nats a run, by how much it must predict better than the plain process.
    complexity_penalty: float
    #: Its latest fit; None if it sees no sign of itself in the data.
    components: Components | None

    def suits(self, data: Observations) -> bool:
        """Whether it is worth a fit."""

    def fit(self, data: Observations, is_selected: bool) -> None:
        """The data extend those of the last fit. One that is not selected may spend less effort."""
