"""The books of a study: its calls and failed runs, kept in step with the journal."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from alhmc.arrays import Array
from alhmc.events import Events
from alhmc.models.limit_state.system import System
from alhmc.models.runs import Names, Outputs, Remark, Run, Runs
from alhmc.records.contents import as_line
from alhmc.records.journal import Journal

_FAILED_RUNS_LISTED = 200


class Ledger:
    def __init__(self, events: Events, max_calls: int | None, journal: Journal | None, system: System) -> None:
        self.events, self.max_calls, self._journal, self._system = events, max_calls, journal, system
        self.calls = self.repeats = self.failed_calls = self.lost_calls = 0
        #: The number of responses and their names, once a run has shown them.
        self.modes: int | None = None
        self.names: Names | None = None
        #: The names that the limit state is known to give. They serve for margins that are told without any.
        self.declared: Sequence[str] = ()
        self._has_seen_names = False
        self._shown: tuple[int, Names | None] | None = None
        self._failed: dict[int, Run] = {}
        self._topics: set[str] = set()
        #: By response, the values so far of those that have been nothing but 0 and 1. None before the first result.
        self._binary: dict[int, set[float]] | None = None
        #: It is called once, with the first points and outputs of runs that worked, and raises if they are of no use.
        self.check_outputs: Callable[[Array, Outputs], object] | None = None
        self._last_run = 0 if journal is None else journal.contents.last_run

    @property
    def remaining(self) -> float:
        return math.inf if self.max_calls is None else max(self.max_calls - self.calls, 0)

    @property
    def has_a_binary_margin(self) -> bool:
        return any(len(values) == 2 for values in (self._binary or {}).values())

    def _note_margins(self, g: Array) -> None:
        if self._binary is None:
            self._binary = {column: set() for column in range(g.shape[1])}
        for column in list(self._binary):
            self._binary[column].update(np.unique(g[np.isfinite(g[:, column]), column])[:3].tolist())
            if not self._binary[column] <= {0.0, 1.0}:
                del self._binary[column]

    @property
    def failed_runs(self) -> list[dict[str, Any]]:
        return [{"run": number, "x": run.x.tolist(), "error": run.error} for number, run in self._failed.items()]

    def book(self, x: Array, runs: Runs, doubtful: bool = False) -> range:
        """Journal and count new runs, and return their numbers. A `doubtful` failure has yet to be confirmed."""
        numbers = range(self._last_run + 1, self._last_run + 1 + len(x))
        own_order = self._other_order(runs)
        if own_order is not None:  # the runs are kept all the same
            runs = runs.in_order_of(self.names or ())
        if runs.outputs is None:
            self._check_names(runs)
        if self._journal is not None:
            flags = {"doubtful": True} if doubtful else {}
            lines = [as_line(runs.one(row, x[row], number)) | flags for row, number in enumerate(numbers)]
            self._journal.add_runs(lines)
        self._last_run += len(x)
        self.calls += len(x)
        for row in runs.errors:
            self._count_failure(runs.one(row, x[row], numbers[row]))
        self.events.called(self.calls)
        if own_order is not None:
            raise ValueError(
                f"limit_state returned the modes {own_order}, but the earlier margins are stored as {self.names}. "
                "Return them in that order"
            )
        for remark in runs.remarks:
            self._pass_on(remark)
        self.check_modes(runs)  # outputs are worth keeping even if the limit state makes nonsense of them
        if not (runs.all_failed or runs.unanswered):
            self._note_margins(runs.responses)
            if self.check_outputs is not None and runs.outputs is not None:
                check, self.check_outputs = self.check_outputs, None
                check(x, runs.outputs)
        return numbers

    def _other_order(self, runs: Runs) -> Names | None:
        """Return the names of these margins if the earlier ones are of the same modes in another order."""
        if runs.outputs is not None or self.modes is None or runs.names in (None, self.names):
            return None
        return runs.names if sorted(runs.names or ()) == sorted(self.names or ()) else None

    def _pass_on(self, remark: Remark) -> None:
        if remark.topic not in self._topics:
            self._topics.add(remark.topic)
            self.events.alert(remark.text, lasting=True)

    def count_stored(self, run: Run) -> None:
        self.calls += 1
        if run.error is not None:
            self._count_failure(run)
        elif run.g is not None:
            self.check_width(len(run.g))
            self._note_margins(run.g[None])

    def count_repeat(self, of: int | None, why: str) -> None:
        self.note("repeat", of=of, why=why)
        self.calls, self.repeats = self.calls + 1, self.repeats + 1
        self.events.called(self.calls)

    def void(self, numbers: list[int], why: str, **details: Any) -> None:
        """Take failed runs of this question off the books, as if they had never been made."""
        self.note("struck", runs=numbers, why=why, **details)
        self.calls, self.failed_calls = self.calls - len(numbers), self.failed_calls - len(numbers)
        for number in numbers:
            self._failed.pop(number, None)
        self.events.called(self.calls)

    def note(self, kind: str, **fields: Any) -> None:
        if self._journal is not None:
            self._journal.note(kind, **fields)

    def check_modes(self, runs: Runs) -> None:
        self._check_names(runs)
        if not (runs.all_failed or runs.unanswered):
            self.show_modes_to_system()

    def show_modes_to_system(self) -> None:
        if self.modes is None or self._shown == (self.modes, self.names):
            return
        if self.names is not None and len(self.names) != self.modes:  # a study file's, beside a mode that is an array
            self.events.warn(f"responses has no effect: it has {len(self.names)} names, for {self.modes} margins.")
            self.names = None
        if self.names is None and len(self.declared) == self.modes:
            self.names = tuple(self.declared)
        self._system.meet(self.modes, self.names)
        self._shown = self.modes, self.names
        if self.modes == 1 and self._system.form == "parallel":
            self.events.warn("system has no effect, since the limit state gives one margin. Return one for each mode.")
        if unused := [self.names[index] if self.names else index for index in self._system.unused(self.modes)]:
            self.events.warn(f"The modes {unused} are in no cut set, so their failure does not count.")

    def _check_names(self, runs: Runs) -> None:
        if runs.all_failed or runs.unanswered:
            return
        self.check_width(runs.responses.shape[1])
        if runs.names is not None and runs.names != self.names:
            if self._has_seen_names:  # those of the journal may since have been changed
                raise ValueError(f"limit_state returned the modes {runs.names}, but {self.names} for earlier points")
            self.names = runs.names
            self.note("modes", names=runs.names)
        self._has_seen_names |= runs.names is not None

    def adopt_names(self, labels: Names) -> None:
        """Name several unnamed modes by the labels of told margins, so that later tables can be matched to them."""
        if self.names is None and len(labels) == self.modes:
            self.names = labels
            self.note("modes", names=self.names)

    def check_width(self, modes: int) -> None:
        if self.modes not in (None, modes):
            raise ValueError(f"limit_state returned {modes} values for a point, but {self.modes} for earlier ones")
        self.modes = modes

    def _count_failure(self, run: Run) -> None:
        self.failed_calls += 1
        self.lost_calls += run.lost
        if len(self._failed) < _FAILED_RUNS_LISTED and run.number is not None:
            self._failed[run.number] = run
