"""`alhmc ask` and `alhmc tell`: active learning with a solver that the user starts."""

import argparse
import sys
from pathlib import Path

import numpy as np

from alhmc.arrays import Array
from alhmc.cli.console import emit, emit_table
from alhmc.cli.main import NOT_CONVERGED
from alhmc.cli.options import prepared
from alhmc.cli.study_file import StudyFile
from alhmc.learning.api import ActiveLearner, session_of
from alhmc.learning.data.requests import Requests
from alhmc.learning.session import Session
from alhmc.models.runs import Run
from alhmc.records.result import Result
from alhmc.records.tables import Table
from alhmc.run_table import margin_names
from alhmc.spreadsheets.files import csv_text, write_table
from alhmc.spreadsheets.numbers import rounding_of
from alhmc.study.imported.matching import latent, spread_of, twins, within_digits
from alhmc.study.imported.runs import imported_runs

# Of the largest result in a file: this much one may differ when its outputs are told again with fewer digits.
_ROUNDED = 5e-3


def _learner(study: StudyFile, options: argparse.Namespace) -> ActiveLearner:
    learner: ActiveLearner = prepared(study, options, by_hand=True)()
    return learner


def ask(options: argparse.Namespace) -> int:
    study = StudyFile.read(Path(options.study))
    with _learner(study, options) as learner:
        x = learner.ask()
        if not len(x):
            print(f"The study is finished; there are no more points.\n{learner.result()}", file=sys.stderr)
        modes = session_of(learner).study.evaluator.ledger.modes or 1
        responses = study.outputs_by_hand or study.responses or margin_names(modes, None, study.inputs.names)
        if set(responses) & set(study.inputs.names):
            raise ValueError("a variable has the name of a result column; name others as responses under [model]")
        header, rows = [*study.inputs.names, *responses], [[*point, *[""] * len(responses)] for point in x.tolist()]
        if options.output is None:
            emit_table(csv_text(header, rows))
        else:
            _refuse_to_overwrite_results(study, learner, options.output)
            write_table(options.output, header, rows)
            print(f"Wrote {len(x)} points to {options.output}.", file=sys.stderr)
        return NOT_CONVERGED if not len(x) and not learner.result().converged else 0


def tell(options: argparse.Namespace) -> int:
    study = StudyFile.read(Path(options.study))
    table = study.read_runs(options.results)
    with _learner(study, options) as learner:
        session = session_of(learner)
        runs = _new_runs(session, table, options.results)
        if runs:
            session.tell(runs)
        skipped = {"were told before": len(table.x) - len(runs), "have no result yet": table.waiting}
        failed = sum(run.error is not None for run in runs)
        notes = "".join(f"; {count} rows {why}" for why, count in skipped.items() if count)
        print(*table.notes, sep="\n", end="\n" * bool(table.notes), file=sys.stderr)
        print(f"Recorded {len(runs)} runs, of which {failed} failed{notes}.", file=sys.stderr)
        if not learner.done:
            print("The study goes on: `alhmc ask` gives the next points.", file=sys.stderr)
            return 0
        emit(learner.result())
        return 0 if learner.result().converged else NOT_CONVERGED


def _new_runs(session: Session[Result], table: Table, path: Path) -> list[Run]:
    """The rows that the study does not have. One that it has with another result is refused."""
    session.check_room(len(table.x))
    space, runs = session.study.space, session.judged(imported_runs("tell", table, session.study.definition))
    sizes = np.abs([run.g for run in runs if run.g is not None] or [np.zeros(1)])
    of_outputs = _ROUNDED * np.where(np.isfinite(sizes), sizes, 0.0).max(axis=0)
    new: list[Run] = []
    for index, run in enumerate(runs):
        held = [other for other in (*session.runs, *new) if other.error is None or run.error is not None]
        (twin,) = twins(space, [run], held)
        rounding = table.response_rounding[index] if run.outputs is None else of_outputs
        if twin is None:
            alike = [held[row] for row in within_digits(run, np.reshape([one.x for one in held], (-1, len(run.x))))]
            if not any(_agree(run, other, rounding) for other in alike if run.g is not None and other.g is not None):
                _check_digits(session, run, f"{path}: result {index + 1}")
                new.append(run)
        elif run.g is not None and twin.g is not None and not _agree(run, twin, rounding):
            raise ValueError(
                f"{path}: result {index + 1} is {run.g.tolist()}, but the study has {twin.g.tolist()} for that point. "
                "Nothing was recorded; to correct a run, export the study and start a new one from the mended file"
            )
    return new


def _agree(told: Run, held: Run, rounding: Array) -> bool:
    """Either may be the one with fewer digits."""
    assert told.g is not None
    assert held.g is not None
    own = [rounding_of(repr(value)) for value in held.g.tolist()]
    return told.g.shape == held.g.shape and bool(np.isclose(told.g, held.g, 1e-9, np.maximum(rounding, own)).all())


def _check_digits(session: Session[Result], run: Run, label: str) -> None:
    """A point that was asked for must not come back as another, which would go on being asked for."""
    space, asked = session.study.space, session.unanswered
    for point in asked[within_digits(run, asked)][:1]:
        if not Requests(space, asked).asks_for(latent(space, run.x[None])[0]):
            column = int((np.abs(point - run.x) / spread_of(space).clip(min=1e-300)).argmax())
            raise ValueError(
                f"{label} has {session.study.inputs.names[column]} = {run.x[column]:g}, rounded from {point[column]:g} "
                "so far that it is another point. Nothing was recorded; save the file with all its digits"
            )


def _refuse_to_overwrite_results(study: StudyFile, learner: ActiveLearner, path: Path) -> None:
    if not path.is_file() or not path.stat().st_size:
        return
    try:
        table = study.read_runs(path, allow_empty=True)
    except ValueError as error:
        raise ValueError(f"{path} exists and was not overwritten: {error}") from None
    if _new_runs(session_of(learner), table, path):
        raise ValueError(f"{path} holds results that the study does not have; `alhmc tell` them first")
