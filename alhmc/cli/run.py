"""`alhmc run`."""

import argparse
import contextlib
import sys
from pathlib import Path

import alhmc
from alhmc import problems
from alhmc.checks import choice
from alhmc.cli.main import METHODS, NOT_CONVERGED, method_name
from alhmc.cli.options import method_keywords
from alhmc.cli.study_file import StudyFile


def run(options: argparse.Namespace) -> int:
    path = Path(options.study)
    is_file = path.suffix.lower() == ".toml" or (path.is_file() and options.study not in problems.names())
    if is_file and options.responses:
        raise ValueError("--responses applies only to built-in problems")
    with contextlib.redirect_stdout(sys.stderr):  # what a model prints must not spoil the result
        study = StudyFile.read(path) if is_file else None
        problem = study.problem() if study else problems.get(options.study, responses=options.responses)
        named = method_name(str(study.method.get("name", METHODS[0]))) if study else METHODS[0]
        method = getattr(alhmc, choice("[method]: name", options.method or named, METHODS).replace("-", "_"))
        result = method(problem, **method_keywords(method, study, options))
    print(result.to_json() if options.json else result)
    if problem.reference is not None and not options.json:
        print(f"  {'reference':<14}{problem.reference:.3e}")
    return 0 if result.converged else NOT_CONVERGED
