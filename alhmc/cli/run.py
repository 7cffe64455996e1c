"""`alhmc run`."""

import argparse
from pathlib import Path

from alhmc import problems
from alhmc.cli.console import emit
from alhmc.cli.main import NOT_CONVERGED
from alhmc.cli.options import chosen_method, method_keywords, prepared
from alhmc.cli.study_file import StudyFile


def run(options: argparse.Namespace) -> int:
    path = Path(options.study)
    is_file = path.suffix.lower() == ".toml" or (path.is_file() and options.study not in problems.names())
    if is_file and options.responses:
        raise ValueError("--responses applies only to built-in problems")
    if is_file:
        result, reference = prepared(StudyFile.read(path), options)(), None
    else:
        problem, method = problems.get(options.study, responses=options.responses), chosen_method(None, options)
        result, reference = method(problem, **method_keywords(method, None, options)), problem.reference
    emit(result.to_json() if options.json else result)
    if reference is not None and not options.json:
        emit(f"  {'reference':<14}{reference:.3e}")
    return 0 if result.converged else NOT_CONVERGED
