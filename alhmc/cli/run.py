"""`alhmc run`."""

import argparse
from pathlib import Path

from alhmc import problems
from alhmc.cli.console import emit
from alhmc.cli.main import NOT_CONVERGED
from alhmc.cli.options import solve
from alhmc.cli.study_file import StudyFile


def run(options: argparse.Namespace) -> int:
    path = Path(options.study)
    is_file = path.suffix.lower() == ".toml" or (path.is_file() and options.study not in problems.names())
    if is_file and options.responses:
        raise ValueError("--responses applies only to built-in problems")
    study = StudyFile.read(path) if is_file else None
    problem = study.problem() if study else problems.get(options.study, responses=options.responses)
    result = solve(study, problem, options)
    emit(result.to_json() if options.json else result)
    if problem.reference is not None and not options.json:
        emit(f"  {'reference':<14}{problem.reference:.3e}")
    return 0 if result.converged else NOT_CONVERGED
