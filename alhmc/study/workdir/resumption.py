"""Opening a workdir: is it this study's, which question is asked, and which failed runs are to be made again."""

import contextlib
import secrets
from typing import Any

import numpy as np

from alhmc import __version__
from alhmc.arrays import Array
from alhmc.events import Events, Listener
from alhmc.models.definition import known_model
from alhmc.models.execution.dispatch import Dispatcher
from alhmc.models.fingerprint import Parts
from alhmc.records.contents import Contents, Line
from alhmc.records.curves import Curve
from alhmc.records.journal import Journal
from alhmc.records.result import Result
from alhmc.records.workdir import read_result, set_aside, shelve_result
from alhmc.study.evaluation.failures import FailureHistory, signature
from alhmc.study.options import Options
from alhmc.study.workdir.answers import Asked, described_model, differences, first_result, is_up_to_date
from alhmc.study.workdir.changes import Watch, is_unknown
from alhmc.study.workdir.model_check import (
    Finding,
    ModelCheck,
    doubt_about_model,
    model_changes,
    noted_members,
    noted_parts,
)
from alhmc.study.workdir.questions import check_told_names, described_question, find_question
from alhmc.study.workdir.rereading import STRICT, Rereading


class _KeptWarnings(Listener):
    def __init__(self, journal: Journal) -> None:
        self._journal = journal

    def warned(self, message: str, lasting: bool) -> None:
        self._journal.note("warning", text=message, lasting=lasting)


class Resumption:
    """Every refusal comes from `examine`, which writes nothing."""

    def __init__(self, journal: Journal, asked: Asked, options: Options, events: Events) -> None:
        definition, self._whole_question = asked.definition, asked
        self._journal, self._definition, self._options, self._events = journal, definition, options, events
        self._model = known_model(definition)
        self._asked = described_question(definition, journal.contents)
        of_the_call = None if definition.call is None or self._model is None else self._model.parts
        self.watch = Watch(self._fingerprint, self._fingerprint(of_the_call), journal, events)

    def examine(self, may_be_new: bool, dispatcher: Dispatcher | None, centre: Array, spread: Array) -> None:
        self._question = find_question(self._journal, self._definition, self._asked, may_be_new)
        contents, self._stored = self._journal.contents, self._stored_result(self._question)
        if self._definition.call is None and self._definition.question is None:
            last = self._stored or self._stored_result(contents.question)
            names = None if last is None else first_result(last).response_names
            check_told_names(self._journal, self._asked, names, self._options.trust_stored)
        self._is_outdated = self._stored is not None and bool(
            differences(self._whole_question, contents, self._question, self._stored)
        )
        test = ModelCheck(self._journal, self._definition, dispatcher, centre, spread)
        changes = model_changes(contents, self._definition, self._model, described_model(self._stored))
        self._finding: Finding = test.run(changes, self._asked, self._options.trust_stored)
        if changes and (call := self._definition.call) is not None and call.is_a_formula:  # which costs no run
            self._finding.names.append(call(centre[None]).names)
        self.rereading = Rereading(self._journal.contents, self._definition, test, self._asked)
        if self._options.trust_stored:
            self.rereading.waive()
        elif self.rereading.is_due_at_once():
            self._finding.repeated += self.rereading.test().repeated

    def _stored_result(self, question: int) -> Result | Curve | None:
        contents = self._journal.contents
        if question in contents.questions:
            with contextlib.suppress(ValueError):  # the journal holds all that is needed to make a damaged one again
                return read_result(self._journal.workdir, contents, question)
        return None

    @property
    def answer(self) -> Result | Curve | None:
        """The stored result, if it answers the present question and none of its runs has been taken back."""
        if self._stored is None or self._is_outdated:
            return None
        return self._stored if is_up_to_date(self._journal.contents, self._question, self._stored) else None

    @property
    def doubt(self) -> str | None:
        """Why the runs may not be those of the present model, if there is such a reason."""
        return doubt_about_model(self._journal.contents, None if self._options.trust_stored else self._model)

    def begin(self, header: Line, settings: dict[str, Any]) -> None:
        journal, contents, events = self._journal, self._journal.contents, self._events
        journal.begin({**header, "inputs": self._definition.law.description})
        if self._is_outdated:  # before the start is noted, so that no kill leaves it beside another question
            set_aside(journal.workdir, contents, self._question)
        if self._question != contents.question:
            shelve_result(journal.workdir, contents.question)
        self._void_failures()
        # Before the note that accepts a changed model, so that no kill can part the two.
        events.warnings += [warning for warning in contents.warnings(self._question) if warning not in events.warnings]
        events.listeners += [_KeptWarnings(journal), self.watch]
        if self._finding.warning is not None:
            events.warn(self._finding.warning, lasting=True)
        is_in_doubt = (self._finding.is_in_doubt or contents.runs_are_in_doubt) and not self._options.trust_stored
        if is_in_doubt != contents.runs_are_in_doubt:
            journal.note("doubt", stands=is_in_doubt)
        self._note_names()
        asks = {} if contents.questions.get(self._question) == self._asked else {"asks": self._asked}
        calls = contents.calls(self._question)
        journal.note(
            "start",
            calls=calls,
            settings=settings,
            question=self._question,
            **asks,
            model=self._noted_model(),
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

    def _noted_model(self) -> Line:
        """Return what a start notes of the model. A part that cannot be seen here keeps its earlier digest."""
        noted: Line = {"name": self._definition.name}
        if self._definition.call is None:
            noted["by_hand"] = True
        if self._model is None or self._model.obstacle is not None or not self._finding.is_accepted:
            return noted
        then = noted_parts(self._journal.contents) or {}
        seen = {name: part for name, part in then.items() if not is_unknown(part)}
        parts = {name: seen.get(name, part) if is_unknown(part) else part for name, part in self._model.parts.items()}
        return noted if parts == then else noted | {"parts": parts}

    def _note_names(self) -> None:
        """Note the names that a changed model now gives to its modes, if they are not those in the journal."""
        if self._definition.question is not None or not self._finding.names:
            return
        noted, names = self._journal.contents.notes_of("modes"), self._finding.names[-1]
        if (noted[-1]["names"] if noted else None) != (names and list(names)):
            self._journal.note("modes", names=names)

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
