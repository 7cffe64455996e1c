"""Runs a batch, and tells the machine's trouble from the model's failures.

A streak of failures is tested against a run that worked before. Where a failure would count as collapse, it is also
repeated at its own point, after a run that worked. Repeats are calls, and use only what `max_calls` can spare.
"""

from dataclasses import dataclass

import numpy as np

from alhmc.arrays import Array
from alhmc.models.errors import ModelError
from alhmc.models.execution.dispatch import Dispatcher, Receiver
from alhmc.models.runs import Run, Runs
from alhmc.study.evaluation.failures import FailureHistory, signature
from alhmc.study.evaluation.ledger import Ledger

_HOPELESS_AFTER = 8
# Each streak that proves to be the model's doubles the next, so that a large crash region costs few repeats.
_FIRST_STREAK, _LONGEST_STREAK = 5, 40
_CONTROL_ATTEMPTS = 3
# A solver whose message changes more often than this words each failure differently.
_MOST_CHANGES = 2
_UNCONFIRMED = (
    "max_calls left no room to repeat some failed runs, so they count as failure although the machine may have been "
    "at fault. Raise max_calls and use retry_failed to be sure."
)


@dataclass
class Part:
    """Some rows of a batch with what they gave."""

    rows: Array
    x: Array
    runs: Runs
    numbers: range
    #: How many successes there had been when it last failed.
    successes: int = 0

    @property
    def error(self) -> str:
        return next(iter(self.runs.errors.values()))


class Supervisor:
    def __init__(self, dispatcher: Dispatcher, ledger: Ledger, on_error: str, history: FailureHistory | None) -> None:
        """`history` is given where failed runs count as collapse."""
        self._dispatcher, self._ledger, self._on_error, self._history = dispatcher, ledger, on_error, history
        #: A run that is known to work.
        self.control: Run | None = None
        #: The number of points that the method has counted on running in all.
        self.promised = 0
        self._streak: list[Part] = []
        self._patience, self._successes, self._failures, self._outstanding = _FIRST_STREAK, 0, 0, 0
        self._parts: list[Part] = []
        self._last_batch: list[Part] = []
        self._suspects: list[Part] = []

    def recall(self, run: Run) -> None:
        """Learn from a run of the journal, in their order."""
        assert run.number is not None
        if run.error is None:
            self.control, self._streak = run, []
        elif run.outputs is None:
            self._streak.append(Part(np.empty(0), run.x[None], Runs.of(run), range(run.number, run.number + 1)))
        if self._history is not None and not run.lost:
            self._history.add(run.x, worked=run.error is None)

    def run(self, x: Array, with_gradient: bool) -> list[Part]:
        self._last_batch, self._parts, self._suspects, self._outstanding = self._parts, [], [], len(x)
        self._with_gradient = with_gradient
        self._dispatch(np.arange(len(x)), x)
        return self._settled_parts()

    def start(self, x: Array, with_gradient: bool) -> None:
        """Set runs going, whose parts `next_parts` then gives."""
        self._outstanding, self._with_gradient = self._outstanding + len(x), with_gradient
        self._dispatcher.start(x, with_gradient, lambda rows, runs: self._receive(rows, x[rows], runs))

    def next_parts(self) -> list[Part]:
        self._last_batch, self._parts = [*self._last_batch, *self._parts][-_LONGEST_STREAK:], []
        while not self._parts:
            self._dispatcher.await_any()
        return self._settled_parts()

    def repeat_at(self, x: Array, original: Run, why: str) -> Run:
        runs = self._dispatcher.run_one(x)
        self._ledger.count_repeat(original.number, why)
        return runs.one(0, x)

    def unbooked(self, x: Array, in_this_process: bool, receive: Receiver) -> None:
        run = self._dispatcher.run_here if in_this_process else self._dispatcher.run
        if len(x):
            run(x, False, receive)

    def _settled_parts(self) -> list[Part]:
        while True:
            self._test_streak()
            if not self._suspects:
                return self._parts
            self._settle(self._suspects.pop(0))

    def _dispatch(self, rows: Array, x: Array) -> None:
        def receive(done: Array, runs: Runs) -> None:
            is_whole = len(done) == len(x)
            self._receive(rows if is_whole else rows[done], x if is_whole else x[done], runs)
            if self._dispatcher.is_serial:  # in parallel the test would have to queue behind the batch
                self._test_streak()

        self._dispatcher.run(x, self._with_gradient, receive)

    def _receive(self, rows: Array, x: Array, runs: Runs) -> None:
        history, has_failed = self._history, _gave_nothing(runs)
        may_collapse = history is not None and has_failed and not runs.lost
        doubtful = may_collapse and history is not None and history.repeats_needed(x[0], runs.errors[0]) > 0
        part = Part(rows, x, runs, self._ledger.book(x, runs, doubtful), self._successes)
        self._parts.append(part)
        self._outstanding -= len(x)
        if has_failed:
            self._streak.append(part)
            self._suspects += [part] * doubtful
        else:
            row = next((row for row in range(len(x)) if row not in runs.errors), 0)
            self._note_success(Run(x[row], number=part.numbers[row]))
        if history is not None and not (doubtful or runs.lost):
            history.add(x[0], worked=0 not in runs.errors)
        if runs.unanswered:
            raise Unanswered(x, runs)
        if runs.errors:
            self._stop_if_needed(part.error, len(runs.errors))

    def _note_success(self, run: Run) -> None:
        self.control, self._streak = run, []
        self._successes += 1

    def _stop_if_needed(self, error: str, count: int) -> None:
        if self._on_error == "raise":
            raise ModelError(f"a run failed and on_error is 'raise': {error}")
        self._failures += count
        if self._ledger.modes is None and (self._failures >= _HOPELESS_AFTER or not self._ledger.remaining):
            raise ModelError(f"the model failed on all of its first {self._failures} runs. The last: {error}")

    @property
    def _spare(self) -> float:
        ledger = self._ledger
        return ledger.remaining - max(self._outstanding, self.promised - (ledger.calls - ledger.repeats))

    def _test_streak(self) -> None:
        is_long = sum(len(part.x) for part in self._streak) >= self._patience
        if is_long and self.control is not None and self._spare >= 1:
            self._test_machine()
            self._patience = min(2 * self._patience, _LONGEST_STREAK)

    def _test_machine(self) -> None:
        """Repeat a run that worked. If it no longer does, void what the trouble caused, and stop."""
        assert self.control is not None
        for _ in range(_CONTROL_ATTEMPTS):
            runs = self._dispatcher.run_one(self.control.x)
            if not _gave_nothing(runs):
                self._ledger.count_repeat(self.control.number, "machine")
                self._note_success(self.control)
                return
        error = runs.errors[0]
        failed = [part for part in (*self._last_batch, *self._parts) if _gave_nothing(part.runs)]
        victims = [*self._streak, *(part for part in failed if signature(part.error) == signature(error))]
        numbers = sorted({number for part in victims for number in part.numbers})
        self._ledger.void(numbers, "outage", error=error)
        raise ModelError(
            f"runs are failing, and so does one that worked before, so the trouble is the machine's and not the "
            f"model's. The runs that it hit do not count, and will be made again. The error: {error}"
        )

    def _settle(self, part: Part) -> None:
        """Repeat a failure until it is either confirmed or gone."""
        history, ledger = self._history, self._ledger
        assert history is not None
        error, repeats, changes = part.error, 0, 0
        # With no run that works, nothing can be confirmed: the repeats go on until the study is hopeless.
        while repeats < history.repeats_needed(part.x[0], error) or (self.control is None and ledger.modes is None):
            needs_control = self.control is not None and part.successes == self._successes
            if self._spare < 1 + needs_control:
                ledger.events.warn(_UNCONFIRMED)
                ledger.note("settled", runs=list(part.numbers), confirmed=None)
                return
            if needs_control:
                self._test_machine()
            runs = self._dispatcher.run_one(part.x[0], self._with_gradient)
            if not _gave_nothing(runs) or runs.lost:
                self._take_back(part, runs)
                return
            ledger.count_repeat(part.numbers[0], "failure")
            # Another error bears nothing out: an outage may have begun, so it has to be confirmed in its turn.
            is_another = signature(runs.errors[0]) != signature(error) and changes < _MOST_CHANGES
            repeats, changes = (0, changes + 1) if is_another else (repeats + 1, changes)
            error, part.successes = runs.errors[0], self._successes
            self._stop_if_needed(error, 1)
        history.confirmed.add(signature(error))
        history.add(part.x[0], worked=False)
        ledger.note("settled", runs=list(part.numbers), confirmed=signature(error))

    def _take_back(self, part: Part, first: Runs) -> None:
        """The failure did not come again, so it was the machine's."""
        assert self._history is not None
        self._history.transient.add(signature(part.error))
        self._ledger.void(list(part.numbers), "passed", error=part.error)
        self._parts = [other for other in self._parts if other is not part]
        self._streak = [other for other in self._streak if other is not part]
        self._outstanding += len(part.x)
        self._receive(part.rows[:1], part.x[:1], first)
        if len(part.x) > 1:
            self._dispatch(part.rows[1:], part.x[1:])


class Unanswered(Exception):
    """The limit state raised on the outputs of these runs, which are now in the journal."""

    def __init__(self, x: Array, runs: Runs) -> None:
        self.x, self.runs = x, runs


def _gave_nothing(runs: Runs) -> bool:
    """If there are outputs, or some rows of one call worked, then so did the machine."""
    return runs.outputs is None and runs.all_failed
