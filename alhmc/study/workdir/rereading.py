"""Stored runs whose tables an earlier release read, which may have lost a row or taken another column or load case.

They are tested as those of a changed model are. An unfinished study repeats nothing unless a new run shows that the
readings differ. A finished one makes no new run, so it is tested at once if it reads in a way that often differed.

The *readings* are numbered. Reading 0 guessed at titles and left out rows. Reading 1 was strict about those, but could
take a load case for the next page of a table, or a page for another table, and a complex number for two columns.
"""

import re
from collections.abc import Sequence

from alhmc.models.definition import Definition, members_of
from alhmc.models.execution.split_call import CommandCall
from alhmc.models.external.outputs import Output
from alhmc.models.external.tables.records import COMPLEX_ADVICE
from alhmc.models.runs import Runs
from alhmc.records.contents import Contents, Line
from alhmc.study.evaluation.ledger import Ledger
from alhmc.study.workdir.model_check import Finding, ModelCheck

_READING = 2
#: In every start note of this release.
STRICT = {"tables": "strict", "reading": _READING}
_CHANGE = "An earlier release read its tables in another way."
# What reading 1 said where it had to decide between a page and a table, or had more cells than titles.
_WARNINGS_OF_READING_1 = re.compile("on another page|tables, and the last is read|to have no title|commas for delim")


class Rereading:
    def __init__(self, contents: Contents, definition: Definition, check: ModelCheck, asked: Line) -> None:
        self._contents, self._check, self._asked = contents, check, asked
        call = members_of(definition)[0].call
        self._outputs: list[Output] = list(call.solver.outputs.values()) if isinstance(call, CommandCall) else []
        #: For each reading against which older runs are still to be tested, the number of the last of those runs.
        self._due: dict[int, int] = {}
        for reading in range(1, _READING + 1):
            starts = [note for note in contents.notes_of("start") if _reading_of(note) >= reading]
            last_old_run = starts[0]["after"] if starts else contents.last_run
            has_old_results = any(run["run"] <= last_old_run and "error" not in run for run in contents.runs)
            if has_old_results and not any(self._verdicts(reading)) and not definition.by_hand:
                self._due[reading] = last_old_run
        #: The readings with which the stored runs have now been found to agree.
        self.settled: list[int] = []

    def is_due_at_once(self) -> bool:
        return bool(self._suspect_readings())

    def test(self) -> Finding:
        """Test the runs that are due at once. Raises ValueError if they have other values."""
        return self._test(min(self._suspect_readings()))

    def waive(self) -> None:
        self._due = {}

    def after_run(self, batches: Sequence[Runs], ledger: Ledger) -> None:
        """Test the stored runs if new ones show that the readings differ."""
        if not self._due:
            return
        differing = {remark.reading for runs in batches for remark in runs.remarks if remark.differs}
        if any(COMPLEX_ADVICE in error for runs in batches for error in runs.errors.values()):
            differing.add(2)
        while readings := differing & self._due.keys():
            reading = min(readings)
            ledger.note("reread", agrees=False, readings=[reading])  # so that a study refused now is refused again
            for number in self._test(reading).repeated:
                ledger.count_repeat(number, "model")
            ledger.note("reread", agrees=True, readings=self.settled)

    def _test(self, reading: int) -> Finding:
        """Repeat runs from before a reading, which settles every reading that has the same runs before it."""
        last_old_run = self._due[reading]
        self.settled = [other for other, last in self._due.items() if last == last_old_run]
        self._due = {other: last for other, last in self._due.items() if last != last_old_run}
        return self._check.repeat(self._asked, _CHANGE, last_old_run)

    def _verdicts(self, reading: int) -> list[bool]:
        return [note["agrees"] for note in self._contents.notes_of("reread") if reading in note.get("readings", [1])]

    def _suspect_readings(self) -> list[int]:
        """Return those that have differed before, or that often differ and that no new run is going to show."""
        last_run = self._contents.last_run
        is_finished = any(note["after"] == last_run for note in self._contents.notes_of("end"))
        return [
            reading
            for reading, last_old_run in self._due.items()
            if self._verdicts(reading) or (is_finished and last_old_run == last_run and self._often_differs(reading))
        ]

    def _often_differs(self, reading: int) -> bool:
        if reading == 1:
            return any(output.was_often_misread for output in self._outputs)
        was_warned = any(_WARNINGS_OF_READING_1.search(note["text"]) for note in self._contents.notes_of("warning"))
        return was_warned or any(output.chooses_a_table for output in self._outputs)


def _reading_of(start: Line) -> int:
    return int(start.get("reading", 1 if start.get("tables") == "strict" else 0))
