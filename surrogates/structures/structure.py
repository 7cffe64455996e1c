"""The interface that model selection requires of a structure, and the data that it passes to one."""

from dataclasses import dataclass, replace
from typing import Protocol

from surrogates.protocol import Array
from surrogates.structures.components import Components
from surrogates.values.saturation import Saturation

# Ridges and piecewise models are tried only up to _MOST_INPUTS inputs, and only from 2d + _SPARE_RUNS runs on.
_MOST_INPUTS, _SPARE_RUNS = 24, 14


@dataclass(frozen=True)
class Observations:
    """The runs of one response: the inputs `x`, shape (n, d), and the values `y`, shape (n,)."""

    x: Array
    y: Array
    #: The gradients of y with respect to x, shape (n, d). A run without a gradient has a row of NaN, and an
    #: input along which no derivative is observed has a column of NaN.
    gradients: Array | None = None
    #: Whether the model's values contain noise, which σ is to leave out.
    is_noisy: bool = False
    #: Whether the bounds on Pf have converged. The selection is then held, because another structure has a different σ
    #: and would widen the bounds again.
    is_settled: bool = False

    @property
    def can_reveal_structure(self) -> bool:
        """Whether the inputs are few enough, and the runs many enough, to look for a ridge or for pieces.

        Up to half of the required number of runs may be censored.
        """
        count, dim = self.x.shape
        uncensored = int((~Saturation.of(self.y).censored).sum())
        return dim <= _MOST_INPUTS and min(count, 2 * uncensored) >= 2 * dim + _SPARE_RUNS

    def first(self, count: int) -> "Observations":
        """Return the observations of the first `count` runs."""
        gradients = None if self.gradients is None else self.gradients[:count]
        return replace(self, x=self.x[:count], y=self.y[:count], gradients=gradients)


class Structure(Protocol):
    """One of the competing models of a response. It keeps its state from one fit to the next."""

    #: By how many nats per run the structure must predict better than the plain process to be selected.
    complexity_penalty: float
    #: Whether the structure replaces the plain process at its first fit, and stays until it is shown to be worse.
    is_presumed: bool
    #: The latest fit. It is None before the first fit, and if the data show no sign of this structure.
    components: Components | None

    def suits(self, data: Observations) -> bool:
        """Return whether the structure is worth fitting to these data."""

    def fit(self, data: Observations, is_selected: bool) -> None:
        """Fit the data, which extend those of the last fit, and set `components`.

        A structure that is not selected may spend less effort on its fit.
        """
