"""What the model gave: for a batch as arrays, and for one run as the journal keeps it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from alhmc.arrays import Array

#: A model's outputs by name. In a batch, the runs lie along the first axis of each.
Outputs = dict[str, Array]
Names = tuple[str, ...]


class Remark(NamedTuple):
    """Something about the reading of a run's files that the user has to know."""

    #: Remarks on one topic are made once, though their line numbers change from run to run.
    topic: str
    text: str
    #: Whether an earlier release read other numbers there, so that the runs which it stored are in doubt.
    differs: bool = False
    #: If so, the number of the first reading of tables that gives today's numbers; see `study.workdir.rereading`.
    reading: int = 1


@dataclass
class Run:
    x: Array
    #: The margins; None if the run failed, or if the limit state could not be applied to its outputs.
    g: Array | None = None
    outputs: Outputs | None = None
    gradient: Array | None = None
    error: str | None = None
    #: The machine, not the model, is why there is no result.
    lost: bool = False
    #: Its number in the journal; None for a run from before the study.
    number: int | None = None
    #: For a run from a file, half a unit of the last digit of each entry of x.
    rounding: Array | None = None


@dataclass
class Runs:
    """A batch. A failed run has a row of NaN and an entry in `errors`."""

    responses: Array
    #: (n, d) of the system, or (n, modes, d).
    gradients: Array | None = None
    errors: dict[int, str] = field(default_factory=dict)
    outputs: Outputs | None = None
    #: The names of the responses, if the limit state gave them any.
    names: Names | None = None
    lost: bool = False
    #: The model ran, but the limit state raised. The outputs are to be kept before that is reported.
    unanswered: bool = False
    remarks: Sequence[Remark] = ()

    @classmethod
    def failed(cls, count: int, error: str, lost: bool = False) -> "Runs":
        return cls(np.full((count, 1), np.nan), errors=dict.fromkeys(range(count), error), lost=lost)

    @classmethod
    def checked(cls, responses: Array, gradients: Array | None = None, names: Names | None = None) -> "Runs":
        """Runs in which any NaN marks the whole row as failed."""
        missing = np.isnan(responses)
        if not np.count_nonzero(missing):
            return cls(responses, gradients, names=names)
        rows = np.flatnonzero(missing.any(axis=1))
        responses[rows] = np.nan
        return cls(responses, gradients, dict.fromkeys(rows.tolist(), "the limit state is NaN"), names=names)

    @classmethod
    def of(cls, run: Run) -> "Runs":
        outputs = None if run.outputs is None else stacked_outputs([run.outputs])
        if run.g is None:
            errors = {} if run.error is None else {0: run.error}
            return cls(np.full((1, 1), np.nan), None, errors, outputs, lost=run.lost, unanswered=not errors)
        return cls(run.g[None].copy(), None if run.gradient is None else run.gradient[None].copy(), outputs=outputs)

    @property
    def all_failed(self) -> bool:
        return len(self.errors) == len(self.responses)

    def in_order_of(self, names: Names) -> "Runs":
        """Return the runs with their named responses in another order."""
        assert self.names is not None
        order = [self.names.index(name) for name in names]
        gradients = self.gradients if self.gradients is None or self.gradients.ndim < 3 else self.gradients[:, order]
        return replace(self, responses=self.responses[:, order], gradients=gradients, names=names)

    def one(self, row: int, x: Array, number: int | None = None) -> Run:
        outputs = None if self.outputs is None else {name: values[row] for name, values in self.outputs.items()}
        if row in self.errors or self.unanswered:
            return Run(x, None, outputs, None, self.errors.get(row), self.lost, number)
        gradient = None if self.gradients is None else self.gradients[row]
        return Run(x, self.responses[row], outputs, gradient, number=number)


def stacked_outputs(outputs: Sequence[Outputs | None]) -> Outputs:
    """The outputs of single runs as a batch, with NaN where a run lacks one. One whose length varies is left out."""
    stacked = {}
    for name in dict.fromkeys(name for one in outputs for name in one or ()):
        present = {row: one[name] for row, one in enumerate(outputs) if one and name in one}
        shapes = {np.shape(value) for value in present.values()}
        if len(shapes) == 1:
            stacked[name] = np.full((len(outputs), *shapes.pop()), np.nan)
            stacked[name][list(present)] = list(present.values())
    return stacked


def element_names(name: str, count: int, is_array: bool) -> list[str]:
    return [f"{name}[{index}]" for index in range(count)] if is_array else [name]
