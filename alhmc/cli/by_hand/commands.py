"""`alhmc ask` and `alhmc tell`: active learning with a solver that the user starts."""

import argparse
import contextlib
import itertools
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from alhmc.arrays import Array
from alhmc.cli.by_hand.told import completed
from alhmc.cli.console import emit, emit_table
from alhmc.cli.main import NOT_CONVERGED
from alhmc.cli.options import prepared
from alhmc.cli.study_file import StudyFile
from alhmc.learning.data.requests import Requests
from alhmc.learning.session import Session
from alhmc.models.definition import declared_names, further_outputs
from alhmc.models.runs import Run
from alhmc.records.tables import Table
from alhmc.run_table import margin_names
from alhmc.spreadsheets.files import csv_text, write_table
from alhmc.spreadsheets.numbers import rounding_of
from alhmc.study.imported.matching import latent, spread_of, twins, within_digits
from alhmc.study.imported.runs import imported_runs

# Of the largest result in a file: this much one may differ when its outputs are told again with fewer digits.
_ROUNDED = 5e-3
_TOO_FEW_DIGITS = (
    "has too few digits to show whether it is an earlier run, or the point just beside it that was asked for. "
    "Run and save that point with all its digits"
)
_WHY_REPEATED = (
    "Run it anew with your present model, to test that the earlier runs are of that model. --trust-stored takes them "
    "untested."
)


@contextlib.contextmanager
def _session(study: StudyFile, options: argparse.Namespace) -> Iterator[Session[Any]]:
    session: Session[Any] = prepared(study, options, by_hand=True)()
    with session.study:
        yield session


def ask(options: argparse.Namespace) -> int:
    study = StudyFile.read(Path(options.study))
    with _session(study, options) as session:
        x, names = session.ask(), study.inputs.names
        if not len(x):
            print(f"The study is finished; there are no more points.\n{session.result()}", file=sys.stderr)
        results = _result_columns(study, session)
        if set(results) & set(names):
            raise ValueError("a variable has the name of a result column; name others as responses under [model]")
        header, rows = [*names, *results], [[*point, *[""] * len(results)] for point in x[:, : len(names)].tolist()]
        if options.output is None:
            emit_table(csv_text(header, rows))
        else:
            _protect_results(study, session, options.output)
            write_table(options.output, header, rows)
            print(f"Wrote {len(x)} points to {options.output}.", file=sys.stderr)
        if count := min(len(session.repeats), len(x)):
            subject = "The first point repeats a run" if count == 1 else f"The first {count} points repeat runs"
            print(f"{subject} in initial. {_WHY_REPEATED}", file=sys.stderr)
        return NOT_CONVERGED if not len(x) and not session.result().converged else 0


def _result_columns(study: StudyFile, session: Session[Any]) -> list[str]:
    """Return the outputs if the file lists them, or if they serve many values, the evidence or named modes.

    Otherwise return the margins.
    """
    definition, names = session.study.definition, study.inputs.names
    further, outputs = further_outputs(definition), study.outputs_by_hand
    has_named_modes = study.tells_modes_apart and isinstance(study.model.get("limit_state"), dict)
    has_named_modes &= all(run.outputs is not None or run.g is None for run in session.runs)  # else it began by margins
    needs_outputs = study.goal is not None or bool(further) or has_named_modes
    if not outputs and definition.question is not None and needs_outputs:
        used = [*definition.question.required, *further]
        outputs = [name for name in dict.fromkeys(used) if name not in definition.law.names]
    count = session.study.evaluator.ledger.modes or len(definition.response_names or ()) or 1
    return outputs or study.responses or margin_names(count, None, names)


def tell(options: argparse.Namespace) -> int:
    study = StudyFile.read(Path(options.study))
    table = study.read_runs(options.results)
    with _session(study, options) as session:
        table = completed(table, study, session)
        if runs := _new_runs(session, table):
            session.tell(runs)
            if table.modes is not None and not declared_names(session.study.definition):
                session.study.evaluator.ledger.adopt_names(table.modes)
        skipped = {
            "were told before": len(table.x) - len(runs),
            "have no result yet": table.waiting,
            "were left out": len(table.flaws),
        }
        failed = sum(run.error is not None for run in runs)
        notes = "".join(f"; {count} rows {why}" for why, count in skipped.items() if count)
        print(*table.notes, sep="\n", end="\n" * bool(table.notes), file=sys.stderr)
        print(f"Recorded {len(runs)} runs, of which {failed} failed{notes}.", file=sys.stderr)
        if len(session.ask()):
            print("The study goes on: `alhmc ask` gives the next points.", file=sys.stderr)
            return 0
        emit(result := session.result())
        return 0 if result.converged else NOT_CONVERGED


def _new_runs(session: Session[Any], table: Table) -> list[Run]:
    """The rows that the study does not have. One that it has with another result is refused."""
    session.check_room(len(table.x))
    space, runs = session.study.space, session.judged(imported_runs("tell", table, session.study.definition))
    sizes = np.abs([run.g for run in runs if run.g is not None] or [np.zeros(1)])
    of_outputs = _ROUNDED * np.where(np.isfinite(sizes), sizes, 0.0).max(axis=0)
    roundings = [table.response_rounding[row] if run.outputs is None else of_outputs for row, run in enumerate(runs)]
    copies, new = _copies_of_initial(session, runs, roundings), list[Run]()
    for index, (run, rounding) in enumerate(zip(runs, roundings, strict=True)):
        if index in copies:
            continue
        # The study's own runs come first, since one of them may have repeated an imported run.
        every_run = [*new, *sorted(session.runs, key=lambda one: one.number is None)]
        held = [other for other in every_run if other.error is None or run.error is not None]
        (twin,) = twins(space, [run], held)
        label, asked = f"{table.source}, {table.place(index)}: the run", _still_asked_for(session, run, new)
        if twin is None:
            alike = [held[row] for row in within_digits(run, np.reshape([one.x for one in held], (-1, len(run.x))))]
            if not any(_agree(run, other, rounding) for other in alike if run.g is not None and other.g is not None):
                _check_digits(session, run, label)
                new.append(run)
                continue
        elif asked is not None and twins(space, [Run(asked, None)], [twin])[0] is twin:  # the study wants it repeated
            new.append(run)
            continue
        elif run.g is not None and twin.g is not None and not _agree(run, twin, rounding):
            if asked is not None:
                raise ValueError(f"{label} {_TOO_FEW_DIGITS}. Nothing was recorded")
            raise ValueError(
                f"{label} gives {run.g.tolist()}, but the study has {twin.g.tolist()} for that point. "
                "Nothing was recorded; to correct a run, export the study and start a new one from the mended file"
            )
        if asked is not None:
            table.remarks.append(f"{label} {_TOO_FEW_DIGITS}.")
    return new


def _copies_of_initial(session: Session[Any], runs: list[Run], roundings: list[Array]) -> set[int]:
    """Return the rows that only give an imported run again, if the table is a copy of `initial` with more rows.

    Such a row is no answer to a repeat. Of the rows at the point of one imported run, only the first can be its copy.
    """
    imported = [run for run in session.runs if run.number is None and run.g is not None]
    first: dict[int, tuple[int, Run]] = {}
    for row, twin in enumerate(twins(session.study.space, runs, imported)):
        if twin is not None and runs[row].g is not None and _agree(runs[row], twin, roundings[row]):
            first.setdefault(id(twin), (row, twin))
    repeated = {point.tobytes() for point in session.repeats}
    # The answer to a repeat, now or in an earlier round, does not show that the table is a copy.
    others = [runs[row] for row, twin in first.values() if twin.x.tobytes() not in repeated]
    others = [run for run in others if _still_asked_for(session, run, []) is None]
    own = [run for run in session.runs if run.number is not None]
    has_others = any(twin is None for twin in twins(session.study.space, others, own))
    return {row for row, _ in first.values()} if has_others else set()


def _still_asked_for(session: Session[Any], run: Run, new: list[Run]) -> Array | None:
    """Return a point of which the run's may be a rounded copy, and which none of the `new` runs answers."""
    asked = session.unanswered
    points = asked[within_digits(run, asked)]
    answered = sum(bool(within_digits(other, points)) for other in new)
    return points[answered] if answered < len(points) else None


def _agree(told: Run, held: Run, rounding: Array) -> bool:
    """Either may be the one with fewer digits."""
    assert told.g is not None
    assert held.g is not None
    own = [rounding_of(repr(value)) for value in held.g.tolist()]
    return told.g.shape == held.g.shape and bool(np.isclose(told.g, held.g, 1e-9, np.maximum(rounding, own)).all())


def _check_digits(session: Session[Any], run: Run, label: str) -> None:
    """A point that was asked for must not come back as another, which would go on being asked for."""
    space, asked = session.study.space, session.unanswered
    for point in asked[within_digits(run, asked)][:1]:
        if not Requests(space, asked).asks_for(latent(space, run.x[None])[0]):
            column = int((np.abs(point - run.x) / spread_of(space).clip(min=1e-300)).argmax())
            raise ValueError(
                f"{label} has {session.study.inputs.names[column]} = {run.x[column]:g}, rounded from {point[column]:g} "
                "so far that it is another point. Nothing was recorded; save the file with all its digits"
            )


def _protect_results(study: StudyFile, session: Session[Any], path: Path) -> None:
    """Refuse to overwrite results that can still be told, and keep a copy of any that were unusable."""
    if not path.is_file() or not path.stat().st_size:
        return
    try:
        table = study.read_runs(path, allow_empty=True)
        table = completed(table, study, session) if len(table.x) else table
    except ValueError as error:
        raise ValueError(f"{path} exists and was not overwritten: {error}") from None
    if len(table.x) and _new_runs(session, table):
        raise ValueError(f"{path} holds results that the study does not have; `alhmc tell` them first")
    if table.flaws:
        names = (path.with_stem(f"{path.stem}-left-out-{number}") for number in itertools.count(1))
        copy = shutil.copyfile(path, next(name for name in names if not name.exists()))
        print(f"{path} had rows that could not be used, so it was kept as {copy}.", file=sys.stderr)
