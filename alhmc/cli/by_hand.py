"""`alhmc ask` and `alhmc tell`: active learning with a solver that the user starts."""

import argparse
import sys
from pathlib import Path

import numpy as np

from alhmc.cli.main import METHODS, NOT_CONVERGED, method_name
from alhmc.cli.options import method_keywords, read_table
from alhmc.cli.study_file import StudyFile
from alhmc.cli.tables import write_points
from alhmc.learning.learner import ActiveLearner, session_of


def _learner(study: StudyFile, options: argparse.Namespace) -> ActiveLearner:
    if method_name(str(study.method.get("name", METHODS[0]))) != METHODS[0]:
        raise ValueError("ask and tell work only with the method active-learning")
    study.method.pop("workers", None)
    keywords = method_keywords(ActiveLearner, study, options)
    keywords["progress"] = False
    return ActiveLearner(study.inputs, system=study.system, name=study.name, **keywords)


def ask(options: argparse.Namespace) -> int:
    study = StudyFile.read(Path(options.study))
    with _learner(study, options) as learner:
        x = learner.ask()
        if not len(x):
            print(f"The study is finished; there are no more points.\n{learner.result()}", file=sys.stderr)
        modes = session_of(learner).study.evaluator.modes or 1
        responses = study.responses or (["g"] if modes == 1 else [f"g{i + 1}" for i in range(modes)])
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
        new = ~session_of(learner).has_seen(table.x, table.responses)
        if new.any():
            learner.tell(table.x[new], table.responses[new])
        skipped = {"were told before": int((~new).sum()), "have no result yet": table.waiting}
        failed = int(np.isnan(table.responses[new]).any(axis=1).sum())
        notes = "".join(f"; {count} rows {why}" for why, count in skipped.items() if count)
        print(f"Recorded {new.sum()} runs, of which {failed} failed{notes}.", file=sys.stderr)
        if not learner.done:
            print("The study goes on: `alhmc ask` gives the next points.", file=sys.stderr)
            return 0
        print(learner.result())
        return 0 if learner.result().converged else NOT_CONVERGED


def _refuse_to_overwrite_results(study: StudyFile, learner: ActiveLearner, path: Path) -> None:
    if not path.is_file() or not path.stat().st_size:
        return
    try:
        table = read_table(study, path, allow_empty=True)
    except ValueError as error:
        raise ValueError(f"{path} exists and was not overwritten: {error}") from None
    if not session_of(learner).has_seen(table.x, table.responses).all():
        raise ValueError(f"{path} holds results that the study does not have; `alhmc tell` them first")
