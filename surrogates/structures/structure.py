"""What model selection needs of a structure."""

from dataclasses import dataclass, replace
from typing import Protocol

from surrogates.protocol import Array
from surrogates.structures.components import Components
from surrogates.values.censoring import is_censored

# Ridges and pieces are looked for among so many inputs at most, and from so many runs beyond two an input.
_MOST_INPUTS, _SPARE_RUNS = 24, 14


@dataclass(frozen=True)
class Observations:
    x: Array
    y: Array
    #: By x, with a row of NaN where there is none.
    gradients: Array | None = None
    is_noisy: bool = False
    #: The bounds have closed. Another structure would open them again with a σ of its own, so it has to wait.
    is_settled: bool = False

    @property
    def can_reveal_structure(self) -> bool:
        """Half of the runs that this takes may be censored."""
        count, dim = self.x.shape
        return dim <= _MOST_INPUTS and min(count, 2 * int((~is_censored(self.y)).sum())) >= 2 * dim + _SPARE_RUNS

    def first(self, count: int) -> "Observations":
        gradients = None if self.gradients is None else self.gradients[:count]
        return replace(self, x=self.x[:count], y=self.y[:count], gradients=gradients)


class Structure(Protocol):
    #: In nats a run, by how much it must predict better than the plain process.
    complexity_penalty: float
    #: Whether it takes over from the plain process at its first fit, and stays until it is shown to be worse.
    is_presumed: bool
    #: Its latest fit; None if it sees no sign of itself in the data.
    components: Components | None

    def suits(self, data: Observations) -> bool:
        """Whether it is worth a fit."""

    def fit(self, data: Observations, is_selected: bool) -> None:
        """The data extend those of the last fit. One that is not selected may spend less effort."""
