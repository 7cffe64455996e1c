"""Opening a workdir: is it this study's, which question is asked, and which failed runs are to be made again."""

import secrets
from typing import Any

import numpy as np

from alhmc import __version__
from alhmc.arrays import Array
from alhmc.events import Events, Listener
from alhmc.models.definition import Definition
from alhmc.models.execution.dispatch import Dispatcher
from alhmc.models.fingerprint import Parts
from alhmc.records.contents import Contents, Line
from alhmc.records.journal import Journal
from alhmc.records.workdir import shelve_result
from alhmc.study.evaluation.failures import FailureHistory, signature
from alhmc.study.options import Options
from alhmc.study.workdir.changes import Watch
from alhmc.study.workdir.model_check import Finding, ModelCheck, noted_members, noted_parts
from alhmc.study.workdir.questions import described_question, find_question
from alhmc.study.workdir.rereading import STRICT, Rereading


class _KeptWarnings(Listener):
    def __init__(self, journal: Journal) -> None:
        self._journal = journal

    def warned(self, message: str, lasting: bool) -> None:
        self._journal.note("warning", text=message, lasting=lasting)


class Resumption:
    """Every refusal comes from `examine`, which writes nothing."""

    def __init__(self, journal: Journal, definition: Definition, options: Options, events: Events) -> None:
        self._journal, self._definition, self._options, self._events = journal, definition, options, events
        self._parts = None if definition.call is None else definition.call.fingerprint()
        self._asked = described_question(definition, journal.contents)
        self.watch = Watch(self._fingerprint, self._fingerprint(self._parts), journal, events)

    def examine(self, may_be_new: bool, dispatcher: Dispatcher | None, centre: Array, spread: Array) -> None:
        self._question = find_question(self._journal, self._definition, self._asked, may_be_new)
        test = ModelCheck(self._journal, self._definition, dispatcher, centre, spread)
        self._finding: Finding = test.run(self._parts, self._asked, self._options.trust_stored)
        self.rereading = Rereading(self._journal.contents, self._definition, test, self._asked)
        if self._options.trust_stored:
            self.rereading.waive()
        elif self.rereading.is_due_at_once():
            self._finding.repeated += self.rereading.test().repeated

    def begin(self, header: Line, settings: dict[str, Any]) -> None:
        journal, contents, events = self._journal, self._journal.contents, self._events
        journal.begin({**header, "inputs": self._definition.law.description})
        if self._question != contents.question:
            shelve_result(journal.workdir, contents.question)
        self._void_failures()
        # Before the note that accepts a changed model, so that no kill can part the two.
        events.warnings += [warning for warning in contents.warnings(self._question) if warning not in events.warnings]
        events.listeners += [_KeptWarnings(journal), self.watch]
        if self._finding.warning is not None:
            events.warn(self._finding.warning, lasting=True)
        is_in_doubt = (self._finding.is_in_doubt or self.runs_are_in_doubt) and not self._options.trust_stored
        if is_in_doubt != self.runs_are_in_doubt:
            journal.note("doubt", stands=is_in_doubt)
        model: Line = {"name": self._definition.name}
        if self._parts is not None and self._finding.is_accepted and self._parts != noted_parts(contents):
            model["parts"] = self._parts
        asks = {} if contents.questions.get(self._question) == self._asked else {"asks": self._asked}
        calls = contents.calls(self._question)
        journal.note(
            "start",
            calls=calls,
            settings=settings,
            question=self._question,
            **asks,
            model=model,
            alhmc=__version__,
            **STRICT,
        )
        self.note_members()
        if self._to_retry:
            journal.note("retry", runs=self._to_retry)
        for number in self._finding.repeated:
            journal.note("repeat", of=number, why="model")
        if self.rereading.settled:
            journal.note("reread", agrees=True, readings=self.rereading.settled)

    @property
    def runs_are_in_doubt(self) -> bool:
        """Whether the model has changed since some of the runs, and the user has not vouched for them since."""
        notes = self._journal.contents.notes_of("doubt")
        return bool(notes and notes[-1]["stands"])

    def note_members(self) -> None:
        """In a family of problems, note a digest of each model, so that a later change of one alone is tested."""
        call, contents = self._definition.call, self._journal.contents
        if call is None or not call.ends or not self._finding.is_accepted:
            return
        x = np.array([line["x"] for line in contents.runs_of(self._question)], dtype=float)
        noted = noted_members(contents)
        if digests := {member: one for member, one in call.member_digests(x).items() if noted.get(member) != one}:
            self._journal.note("members", digests=digests)

    def tracking_key(self) -> str:
        """A name under which a resumed study finds its MLflow run, even one made just before a kill."""
        if not self._journal.contents.notes_of("tracking", self._question):
            self._journal.note("tracking", key=secrets.token_hex(16))
        return str(self._journal.contents.notes_of("tracking", self._question)[0]["key"])

    def _fingerprint(self, of_model: Parts | None = None) -> Parts:
        call, question = self._definition.call, self._definition.question
        of_model = of_model or ({} if call is None else call.fingerprint())
        return of_model | ({} if question is None else question.fingerprint())

    def _void_failures(self) -> None:
        contents, self._to_retry = self._journal.contents, list[int]()
        lines = contents.runs_of()
        failed = [line for line in lines if "error" in line and "outputs" not in line]
        settled = {number for note in contents.notes_of("settled") for number in note["runs"]}
        if self._options.retry_failed or self._finding.failures_are_stale:
            why, self._to_retry = "retry", [line["run"] for line in failed]
        elif self._options.on_error == "raise" or len(failed) == len(lines):
            why = "stopped"  # these failures stopped the study, and the user has had the chance to mend their cause
        else:
            why, failed = "unsettled", [line for line in failed if line.get("doubtful") and line["run"] not in settled]
        if failed:
            self._journal.note("struck", runs=[line["run"] for line in failed], why=why)


def recall_failures(contents: Contents, history: FailureHistory) -> None:
    history.confirmed |= {note["confirmed"] for note in contents.notes_of("settled") if note["confirmed"] is not None}
    history.transient |= {signature(note["error"]) for note in contents.notes_of("struck") if "error" in note}
