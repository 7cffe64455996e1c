"""From a study file and the command line to a call of a method.

Every command that reads a question from a study file goes through `prepared`, and then through the method's own checks:
`run`, `ask` and `tell` by making the call, and `check`, `status` and `report` by rehearsing it.
"""

import argparse
import functools
import inspect
from collections.abc import Callable
from typing import Any

import alhmc
from alhmc.checks import choice
from alhmc.cli.goals import KINDS
from alhmc.cli.main import METHODS, method_name
from alhmc.cli.study_file import StudyFile
from alhmc.cli.validation import check_sections
from alhmc.models.definition import definition_of
from alhmc.models.external.outputs import check_keys
from alhmc.study.options import Rehearsed, rehearsal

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
# A file that serves both `run` and `ask` may hold these, which mean nothing for runs by hand.
_NOT_BY_HAND = ("workers", "asynchronous")


def keywords_of(function: Callable[..., Any]) -> list[str]:
    if function.__name__ in KINDS:
        from alhmc.learning.curve_api import KEYWORDS

        return [key for key in KEYWORDS if key != "parameter" or function.__name__ != "optimize"]
    return [name for name, p in inspect.signature(function).parameters.items() if p.kind is p.KEYWORD_ONLY]


def method_in(study: StudyFile | None) -> str:
    """Return the name of the method that the file asks for, spelt as on the command line."""
    named = METHODS[0] if study is None else study.method.get("name", METHODS[0])
    return choice("[method]: name", method_name(named) if isinstance(named, str) else named, METHODS)


def chosen_method(study: StudyFile | None, options: argparse.Namespace) -> Callable[..., Any]:
    named = method_in(study)
    return getattr(alhmc, (options.method or named).replace("-", "_"))


def prepared(study: StudyFile, options: argparse.Namespace, by_hand: bool = False) -> Callable[[], Any]:
    """Check the file as a whole, and return the call that answers it. By hand, that call gives an ActiveLearner."""
    function: Callable[..., Any]
    first: Any
    if by_hand:
        _check_by_hand(study)
        function, first = alhmc.ActiveLearner, study.by_hand()
        definition = first
    else:
        function, first = chosen_method(study, options), study.problem()
        definition = definition_of(first)
    arguments = {}
    if study.goal is not None:
        if function is not alhmc.active_learning:
            raise ValueError(f"[{study.goal.kind}] works only with the method active-learning")
        function, arguments = getattr(alhmc, study.goal.kind), study.goal.arguments
        first = {"lifetime": first, "optimize": study.problem_of}.get(study.goal.kind, study.problem_at)
    keywords = method_keywords(function, study, options)
    if by_hand:
        keywords["progress"] = False
    check_sections(study, definition, keywords.get("cheap"))
    return functools.partial(function, first, **arguments | keywords)


def rehearsed(study: StudyFile, options: argparse.Namespace, by_hand: bool = False) -> Rehearsed:
    """Make every check that would come before the first run, and return what the method would then be asked."""
    call = prepared(study, options, by_hand)
    try:
        with rehearsal():
            call()
    except Rehearsed as stopped:
        return stopped
    raise AssertionError("every method begins a Study")


def _check_by_hand(study: StudyFile) -> None:
    if method_in(study) != METHODS[0]:
        raise ValueError("ask and tell work only with the method active-learning")
    if study.goal is not None:
        raise ValueError(f"ask and tell do not work with [{study.goal.kind}]; leave it out, or use alhmc run")
    study.check_model_without_running()


def method_keywords(
    function: Callable[..., Any], study: StudyFile | None, options: argparse.Namespace
) -> dict[str, Any]:
    """Flags win over the file. Tracking is on unless either turns it off."""
    accepted, keywords = keywords_of(function), dict[str, Any](tracking=True)
    if study is not None:
        ignored = ("name", *(_NOT_BY_HAND if function is alhmc.ActiveLearner else ()))
        written = {key: value for key, value in study.method.items() if key not in ignored}
        check_keys("[method]", written, ["name", *(key for key in accepted if key not in _NOT_IN_FILES)])
        keywords |= written | {"workdir": study.workdir}
        if study.cheap is not None and "cheap" not in accepted:
            raise ValueError("[cheap] works only for active learning, with alhmc run")
        keywords |= study.cheap_keywords()
        if isinstance(keywords.get("initial"), str):
            keywords["initial"] = study.read_runs(study.path.parent / keywords["initial"])
    for flag in _FLAGS:
        if (value := getattr(options, flag, None)) is not None:
            if flag not in accepted:
                raise ValueError(f"--{flag.replace('_', '-')} does not apply to {function.__name__.replace('_', '-')}")
            keywords[flag] = value
    return keywords
