"""Stored runs whose tables an earlier release read, which may have lost a row or taken another column.

They are tested as those of a changed model are. An unfinished study repeats nothing unless a new run shows that the
readings differ. A finished one makes no new run, so it is tested at once if it reads in a way that often differed.
"""

from collections.abc import Sequence

from alhmc.models.definition import Definition, members_of
from alhmc.models.execution.split_call import CommandCall
from alhmc.models.external.outputs import Output
from alhmc.models.runs import Remark
from alhmc.records.contents import Contents, Line
from alhmc.study.evaluation.ledger import Ledger
from alhmc.study.workdir.model_check import Finding, ModelCheck

#: In the start note of every release that reads tables strictly.
STRICT = {"tables": "strict"}
_CHANGE = "An earlier release read its tables in another way."


class Rereading:
    def __init__(self, contents: Contents, definition: Definition, check: ModelCheck, asked: Line) -> None:
        self._contents, self._check, self._asked = contents, check, asked
        strict_starts = [note for note in contents.notes_of("start") if STRICT.items() <= note.items()]
        self._last_old_run = strict_starts[0]["after"] if strict_starts else contents.last_run
        call = members_of(definition)[0].call
        self._outputs: list[Output] = list(call.solver.outputs.values()) if isinstance(call, CommandCall) else []
        verdicts = [note["agrees"] for note in contents.notes_of("reread")]
        has_old_results = any(run["run"] <= self._last_old_run and "error" not in run for run in contents.runs)
        self._is_due = has_old_results and not any(verdicts) and not definition.by_hand
        self._is_known_to_differ = bool(verdicts)

    def is_due_at_once(self, question: int) -> bool:
        ends = [note["after"] for note in self._contents.notes_of("end", question)]
        is_finished = self._last_old_run == self._contents.last_run and self._last_old_run in ends
        is_suspect = self._is_known_to_differ or (is_finished and any(one.was_often_misread for one in self._outputs))
        return self._is_due and is_suspect

    def test(self) -> Finding:
        """Raises ValueError if the stored runs have other values."""
        self._is_due = False
        return self._check.repeat(self._asked, _CHANGE, self._last_old_run)

    def waive(self) -> None:
        self._is_due = False

    def after_run(self, remarks: Sequence[Remark], ledger: Ledger) -> None:
        if not (self._is_due and any(remark.differs for remark in remarks)):
            return
        ledger.note("reread", agrees=False)  # so that a study which is refused now is refused again
        for number in self.test().repeated:
            ledger.count_repeat(number, "model")
        ledger.note("reread", agrees=True)
