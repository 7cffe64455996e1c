"""A method's keywords, from a study file and the command line."""

import argparse
import inspect
from collections.abc import Callable
from typing import Any

import alhmc
from alhmc.checks import choice
from alhmc.cli.goals import KINDS
from alhmc.cli.main import METHODS, method_name
from alhmc.cli.study_file import StudyFile
from alhmc.models.external.outputs import check_keys
from alhmc.models.problem import Problem

_FLAGS = (
    "seed",
    "max_calls",
    "tolerance",
    "batch_size",
    "workers",
    "asynchronous",
    "workdir",
    "tracking",
    "retry_failed",
    "trust_stored",
)
_NOT_IN_FILES = ("executor", "surrogate", "workdir", "system", "name", "limit_state", "reads", "cheap", "cheap_cost")


def keywords_of(function: Callable[..., Any]) -> list[str]:
    if function.__name__ in KINDS:
        from alhmc.learning.curve_api import KEYWORDS

        return [key for key in KEYWORDS if key != "parameter" or function.__name__ != "optimize"]
    return [name for name, p in inspect.signature(function).parameters.items() if p.kind is p.KEYWORD_ONLY]


def chosen_method(study: StudyFile | None, options: argparse.Namespace) -> Callable[..., Any]:
    named = method_name(str(study.method.get("name", METHODS[0]))) if study else METHODS[0]
    return getattr(alhmc, choice("[method]: name", options.method or named, METHODS).replace("-", "_"))


def solve(study: StudyFile | None, problem: Problem, options: argparse.Namespace) -> Any:
    """By the method that the file and the flags ask for."""
    method = chosen_method(study, options)
    if study is None or study.goal is None:
        return method(problem, **method_keywords(method, study, options))
    if method is not alhmc.active_learning:
        raise ValueError(f"[{study.goal.kind}] works only with the method active-learning")
    function = getattr(alhmc, study.goal.kind)
    first = {"lifetime": problem, "optimize": study.problem_of}.get(study.goal.kind, study.problem_at)
    return function(first, **study.goal.arguments | method_keywords(function, study, options))


def method_keywords(
    function: Callable[..., Any], study: StudyFile | None, options: argparse.Namespace
) -> dict[str, Any]:
    """Flags win over the file. Tracking is on unless either turns it off."""
    accepted, keywords = keywords_of(function), dict[str, Any](tracking=True)
    if study is not None:
        check_keys("[method]", study.method, ["name", *(key for key in accepted if key not in _NOT_IN_FILES)])
        keywords |= {key: value for key, value in study.method.items() if key != "name"} | {"workdir": study.workdir}
        if study.cheap is not None and "cheap" not in accepted:
            raise ValueError("[cheap] works only for one study by active learning, with alhmc run")
        keywords |= study.cheap_keywords()
        if isinstance(keywords.get("initial"), str):
            keywords["initial"] = study.read_runs(study.path.parent / keywords["initial"])
    for flag in _FLAGS:
        if (value := getattr(options, flag, None)) is not None:
            if flag not in accepted:
                raise ValueError(f"--{flag.replace('_', '-')} does not apply to {function.__name__.replace('_', '-')}")
            keywords[flag] = value
    return keywords
