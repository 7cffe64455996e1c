"""`alhmc ask` and `alhmc tell`: active learning with a solver that the user starts."""

import argparse
import sys
from pathlib import Path

import numpy as np

from alhmc.cli.main import METHODS, NOT_CONVERGED, method_name
from alhmc.cli.options import method_keywords
from alhmc.cli.study_file import StudyFile
from alhmc.cli.tables import read_table, write_points
from alhmc.learning.given import given_runs
from alhmc.learning.learner import ActiveLearner, session_of
from alhmc.learning.session import Session
from alhmc.models.runs import Run
from alhmc.records.tables import Table
from alhmc.run_table import margin_names

# Of the largest result in a file: this much a result that is told again may differ by rounding.
_ROUNDED = 5e-3


def _learner(study: StudyFile, options: argparse.Namespace) -> ActiveLearner:
    if method_name(str(study.method.get("name", METHODS[0]))) != METHODS[0]:
        raise ValueError("ask and tell work only with the method active-learning")
    study.method.pop("workers", None)
    keywords = method_keywords(ActiveLearner, study, options)
    keywords["progress"] = False
    return ActiveLearner(study.by_hand(), **keywords)


def ask(options: argparse.Namespace) -> int:
    study = StudyFile.read(Path(options.study))
    with _learner(study, options) as learner:
        x = learner.ask()
        if not len(x):
            print(f"The study is finished; there are no more points.\n{learner.result()}", file=sys.stderr)
        modes = session_of(learner).study.evaluator.ledger.modes or 1
        responses = study.outputs_by_hand or study.responses or margin_names(modes, None)
        if set(responses) & set(study.inputs.names):
            raise ValueError("a variable has the name of a result column; name others as responses under [model]")
        text = write_points(x, study.inputs.names, responses)
        if options.output is None:
            sys.stdout.write(text)
        else:
            _refuse_to_overwrite_results(study, learner, options.output)
            options.output.write_text(text, encoding="utf-8" if text.isascii() else "utf-8-sig")
            print(f"Wrote {len(x)} points to {options.output}.", file=sys.stderr)
        return NOT_CONVERGED if not len(x) and not learner.result().converged else 0


def tell(options: argparse.Namespace) -> int:
    study = StudyFile.read(Path(options.study))
    table = read_table(study, options.results)
    with _learner(study, options) as learner:
        session = session_of(learner)
        runs = _new_runs(session, table, options.results)
        if runs:
            session.tell(runs)
        skipped = {"were told before": len(table.x) - len(runs), "have no result yet": table.waiting}
        failed = sum(run.error is not None for run in runs)
        notes = "".join(f"; {count} rows {why}" for why, count in skipped.items() if count)
        print(f"Recorded {len(runs)} runs, of which {failed} failed{notes}.", file=sys.stderr)
        if not learner.done:
            print("The study goes on: `alhmc ask` gives the next points.", file=sys.stderr)
            return 0
        print(learner.result())
        return 0 if learner.result().converged else NOT_CONVERGED


def _new_runs(session: Session, table: Table, path: Path) -> list[Run]:
    """The rows that the study does not have. One that it has with another result is refused."""
    runs = session.judged(given_runs("tell", table, session.study.definition))
    held = session.held_responses(runs)
    sizes = np.abs([run.g for run in runs if run.g is not None] or [np.zeros(1)])
    allowed = _ROUNDED * np.where(np.isfinite(sizes), sizes, 0.0).max(axis=0)
    for index, (run, stored) in enumerate(zip(runs, held, strict=True)):
        if stored is not None and run.g is not None and not np.isclose(run.g, stored, 0, allowed).all():
            raise ValueError(
                f"{path}: result {index + 1} is {run.g.tolist()}, but the study has {stored.tolist()} for that point. "
                "Nothing was recorded; to correct a run, export the study and start a new one from the mended file"
            )
    return [run for run, stored in zip(runs, held, strict=True) if stored is None]


def _refuse_to_overwrite_results(study: StudyFile, learner: ActiveLearner, path: Path) -> None:
    if not path.is_file() or not path.stat().st_size:
        return
    try:
        table = read_table(study, path, allow_empty=True)
    except ValueError as error:
        raise ValueError(f"{path} exists and was not overwritten: {error}") from None
    if _new_runs(session_of(learner), table, path):
        raise ValueError(f"{path} holds results that the study does not have; `alhmc tell` them first")
