"""The one way to the exact model: it keeps the budget, replays the journal, and says what a failed run means."""

import functools
import math
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from alhmc.arrays import Array
from alhmc.models.definition import Definition, check_outputs, further_outputs
from alhmc.models.errors import BudgetExhausted, ModelError
from alhmc.models.runs import Outputs, Run, Runs, stacked_outputs
from alhmc.records.contents import Contents, as_run
from alhmc.records.journal import Journal
from alhmc.study.evaluation.ledger import Ledger
from alhmc.study.evaluation.replay import Replay
from alhmc.study.evaluation.supervisor import Part, Supervisor, Unanswered
from alhmc.study.workdir.rereading import Rereading


class Evaluator:
    """Gives the model's responses at physical points. A failed run is NaN, or -inf if it counts as collapse.

    Without a supervisor it only records results that the user computed.
    """

    def __init__(
        self,
        definition: Definition,
        supervisor: Supervisor | None,
        ledger: Ledger,
        on_error: str,
        journal: Journal | None,
        rereading: Rereading | None = None,
    ) -> None:
        self.ledger, self.on_error = ledger, on_error
        self._definition, self._supervisor, self._journal = definition, supervisor, journal
        #: Whether a call gives the outputs of its runs too.
        self.keeps_outputs = definition.evidence is not None
        if supervisor is not None and further_outputs(definition):
            ledger.check_outputs = functools.partial(check_outputs, definition)
        self._replay, self._rereading = Replay([]), rereading
        if journal is not None:
            self._load(journal.contents)

    @property
    def calls(self) -> int:
        return self.ledger.calls

    @property
    def position(self) -> int:
        """The calls so far, less those of the journal that a resumed study has not come to yet."""
        return self.ledger.calls - self._replay.calls

    @property
    def room(self) -> float:
        """The calls left as seen from `position`, so that a resumed study decides as it did the first time."""
        return math.inf if self.ledger.max_calls is None else max(self.ledger.max_calls - self.position, 0)

    def promise(self, points: int) -> None:
        """Keep the budget for this many points in all free of repeats."""
        assert self._supervisor is not None
        self._supervisor.promised = points

    def know_working_run(self, run: Run) -> None:
        """A run from elsewhere, against which the machine is tested until the study has one of its own."""
        if self._supervisor is not None and self._supervisor.control is None:
            self._supervisor.control = run

    def __call__(self, x: Array, with_gradient: bool = False) -> Runs:
        """Run the (n, d) points `x`, or none of them if the budget does not hold them all."""
        known = self._replay.find(x)
        if len(x) - len(known) > self.ledger.remaining:
            raise BudgetExhausted
        pieces = [(np.array([row]), Runs.of(self._replay.take(key))) for row, key in known.items()]
        if not known:
            pieces = [(part.rows, part.runs) for part in self._run(x, with_gradient)]
        else:
            new = np.delete(np.arange(len(x)), list(known))
            pieces += [(new[part.rows], part.runs) for part in self._run(x[new], with_gradient)]
        return self._assemble(pieces, x.shape)

    def new_runs(self, x: Array, with_gradient: bool = False) -> list[Run]:
        """The same for a method that learns from single runs, in the order of `x`."""
        if len(x) > self.ledger.remaining:
            raise BudgetExhausted
        by_row = {
            int(row): part.runs.one(index, x[row], part.numbers[index])
            for part in self._run(x, with_gradient)
            for index, row in enumerate(part.rows)
        }
        return [by_row[row] for row in range(len(x))]

    def repeat_at(self, x: Array, original: Run, why: str) -> Run | None:
        """A call that only tests the model, beside a run that it has made. None if the budget has no room for it."""
        assert self._supervisor is not None
        return self._supervisor.repeat_at(x, original, why) if self.ledger.remaining else None

    def unbooked(self, x: Array, in_this_process: bool, keep: Callable[[Array, Array], None] | None = None) -> Array:
        """Return the (n, modes) margins of a model that is called too often for its runs to be kept.

        A failed run gives NaN. `keep` is given some rows of `x` and their margins as soon as they arrive.
        """
        assert self._supervisor is not None
        pieces: list[tuple[Array, Runs]] = []

        def receive(rows: Array, runs: Runs) -> None:
            self.ledger.check_modes(runs)
            if runs.unanswered:
                assert self._definition.question is not None
                self._definition.question.answer(self._definition.law.names, x[rows], runs.outputs or {})
            pieces.append((rows, runs))
            if keep is not None:
                keep(rows, runs.responses)

        self._supervisor.unbooked(x, in_this_process, receive)
        return self._assemble(pieces, x.shape).responses

    def start(self, x: Array, with_gradient: bool) -> None:
        """Set runs going beside those that are under way."""
        assert self._supervisor is not None
        self._supervisor.start(x, with_gradient)

    def next_runs(self) -> list[Run]:
        """Wait until at least one of those has ended."""
        assert self._supervisor is not None
        parts = self._answered(self._supervisor.next_parts)
        return [part.runs.one(0, part.x[0], part.numbers[0]) for part in parts]

    def record(self, runs: Sequence[Run]) -> None:
        """Book results that were computed elsewhere: all of them, or none."""
        for run in runs:
            if run.g is not None:
                self.ledger.check_width(len(run.g))
        for run in runs:
            run.number = self.ledger.book(run.x[None], Runs.of(run))[0]
        for run in runs:
            if run.error is not None and self.on_error == "raise":
                raise ModelError(f"a run failed and on_error is 'raise': {run.error}")

    def take_stored(self) -> list[Run]:
        """All of this question's runs in the journal, for a method that learns from them in any order."""
        return self._replay.take_all()

    def responses(self, runs: Sequence[Run]) -> Array:
        responses = np.full((len(runs), self.ledger.modes or 1), np.nan)
        for row, run in enumerate(runs):
            if run.g is not None:
                responses[row] = run.g
            elif self.on_error == "fail" and not run.lost:
                responses[row] = -np.inf
        return responses

    def answered(self, x: Array, run: Run) -> Run:
        """A run's outputs at the point `x`, judged by the present limit state."""
        assert self._definition.question is not None
        outputs = {name: np.asarray(value)[None] for name, value in (run.outputs or {}).items()}
        runs = self._definition.question.answer(self._definition.law.names, x[None], outputs)
        self.ledger.check_modes(runs)
        return runs.one(0, x, run.number)

    def _run(self, x: Array, with_gradient: bool) -> list[Part]:
        assert self._supervisor is not None
        parts = self._answered(functools.partial(self._supervisor.run, x, with_gradient)) if len(x) else []
        if self._journal is not None and len(x) > 1:
            self._journal.sync()
        return parts

    def _answered(self, get_parts: Callable[[], list[Part]]) -> list[Part]:
        """If the limit state raised in a worker, it is made to raise here."""
        try:
            parts = get_parts()
        except Unanswered as unanswered:
            failed = unanswered
        else:
            if self._rereading is not None:
                self._rereading.after_run([part.runs for part in parts], self.ledger)
            return parts
        assert self._definition.question is not None
        self._definition.question.answer(self._definition.law.names, failed.x, failed.runs.outputs or {})
        raise RuntimeError("limit_state raised on a run's outputs, but not when it was given them again")

    def _load(self, contents: Contents) -> None:
        ledger, question = self.ledger, contents.question
        # The names that a function gives to its modes hold for every question.
        for note in contents.notes_of("modes", None if self._definition.question is None else question)[-1:]:
            ledger.names = ledger.names if note["names"] is None else tuple(note["names"])
        runs = [as_run(line) for line in contents.runs_of(question)]
        runs = [self.answered(run.x, run) if run.g is None and run.error is None else run for run in runs]
        for run in [run for run in runs if run.outputs is not None and self._definition.question is not None][:1]:
            self.answered(run.x, run)  # for the names of the modes
        # A repeat is replayed with the last run before it.
        after = [note["after"] for note in contents.notes_of("repeat", question)]
        repeats = Counter(np.searchsorted([run.number or 0 for run in runs], after, side="right").tolist())
        ledger.calls = ledger.repeats = len(after)
        for run in runs:
            ledger.count_stored(run)
            if self._supervisor is not None:
                self._supervisor.recall(run)
        self._replay = Replay([(run, 1 + repeats[index]) for index, run in enumerate(runs, start=1)])
        ledger.show_modes_to_system()

    def _assemble(self, pieces: list[tuple[Array, Runs]], shape: tuple[int, ...]) -> Runs:
        if len(pieces) == 1 and not pieces[0][1].errors:
            return pieces[0][1]
        whole = Runs(np.full((shape[0], self.ledger.modes or 1), np.nan))
        if shapes := [runs.gradients.shape[1:] for _, runs in pieces if runs.gradients is not None]:
            whole.gradients = np.zeros((shape[0], *max(shapes, key=len)))
        if self.keeps_outputs:
            whole.outputs = _joined_outputs(pieces, shape[0])
        for rows, runs in pieces:
            if not runs.all_failed:
                whole.responses[rows] = runs.responses
            if whole.gradients is not None and runs.gradients is not None:
                # A journal of format 1 has only the governing mode's, which then stands for all.
                is_short = runs.gradients.ndim < whole.gradients.ndim
                whole.gradients[rows] = runs.gradients[:, None] if is_short else runs.gradients
            whole.errors.update({int(rows[row]): error for row, error in runs.errors.items()})
            if self.on_error == "fail" and not runs.lost:
                whole.responses[rows[list(runs.errors)]] = -np.inf
        return whole


def _joined_outputs(pieces: list[tuple[Array, Runs]], count: int) -> Outputs | None:
    outputs: list[Outputs | None] = [None] * count
    for rows, runs in (piece for piece in pieces if piece[1].outputs is not None):
        for index, row in enumerate(rows):
            outputs[row] = {name: values[index] for name, values in (runs.outputs or {}).items()}
    return stacked_outputs(outputs) or None


class RetryPolicy:
    """Tells sporadic crashes from regions where the solver cannot run, by trying again just beside a crash."""

    ATTEMPTS = 8

    def __init__(self, succeeded: int = 0, failed: int = 0) -> None:
        self.succeeded, self.failed = succeeded, failed

    @property
    def allowance(self) -> int:
        """How many more retries may fail before crashes are taken to belong to their place."""
        return max(4 + self.succeeded - self.failed, 0)
