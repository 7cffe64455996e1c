"""From a study file and the command line to a call of a method.

Every command that reads a question from a study file goes through `prepared`, and then through the method's own checks:
`run`, `ask` and `tell` by making the call, and `check`, `status` and `report` by rehearsing it.
"""

import argparse
import functools
import inspect
import warnings
from collections.abc import Callable
from typing import Any

import alhmc
from alhmc.checks import choice
from alhmc.cli.goals import OF_ONE_PROBLEM
from alhmc.cli.main import METHODS, method_name
from alhmc.cli.study_file import StudyFile
from alhmc.cli.validation import check_sections
from alhmc.learning.api import session_of
from alhmc.learning.combinations import NEEDS_EVERY_PF, NO_SIDE_TO_DECIDE
from alhmc.learning.curve_api import open_design, open_sweep
from alhmc.learning.decisions.api import open_plan, open_value
from alhmc.learning.lifetime_api import open_lifetime
from alhmc.learning.optimum.api import open_optimum
from alhmc.models.definition import definition_of
from alhmc.models.external.outputs import check_keys
from alhmc.records.tables import Table
from alhmc.study.imported.initial import DIGEST_IN_FILE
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
_NOT_IN_FILES = (
    "executor",
    "surrogate",
    "workdir",
    "system",
    "name",
    "limit_state",
    "reads",
    "cheap",
    "cheap_cost",
    "target",
)
# A file that serves both `run` and `ask` may hold these, which mean nothing for runs by hand.
_NOT_BY_HAND = ("workers", "asynchronous")
_OPENERS: dict[str, Callable[..., Any]] = {
    "sweep": open_sweep,
    "design": open_design,
    "lifetime": open_lifetime,
    "optimize": open_optimum,
    "inspections": open_plan,
    "value": open_value,
}


def keywords_of(function: Callable[..., Any]) -> list[str]:
    return [name for name, p in inspect.signature(function).parameters.items() if p.kind is p.KEYWORD_ONLY]


def method_in(study: StudyFile | None) -> str:
    """Return the name of the method that the file asks for, spelt as on the command line."""
    named = METHODS[0] if study is None else study.method.get("name", METHODS[0])
    return choice("[method]: name", method_name(named) if isinstance(named, str) else named, METHODS)


def chosen_method(study: StudyFile | None, options: argparse.Namespace) -> Callable[..., Any]:
    named = method_in(study)
    return getattr(alhmc, (options.method or named).replace("-", "_"))


def prepared(study: StudyFile, options: argparse.Namespace, by_hand: bool = False) -> Callable[[], Any]:
    """Check the file as a whole, and return the call that answers it. By hand, that call only opens the Session."""
    if by_hand:
        _check_by_hand(study)
    method: Callable[..., Any] = alhmc.ActiveLearner if by_hand else chosen_method(study, options)
    problem, goal = study.by_hand() if by_hand else study.problem(), study.goal
    if goal is not None and method not in (alhmc.active_learning, alhmc.ActiveLearner):
        raise ValueError(f"[{goal.kind}] works only with the method active-learning")
    if study.stops and goal is not None and goal.kind != "lifetime":
        reason = NEEDS_EVERY_PF if goal.kind in OF_ONE_PROBLEM else NO_SIDE_TO_DECIDE
        raise ValueError(f"[target]: stop does not go with [{goal.kind}]. {reason}")
    keywords = method_keywords(method, study, options)
    if by_hand:
        keywords["progress"] = False
    check_sections(study, definition_of(problem), keywords.get("cheap"))
    if goal is None:
        call = functools.partial(_with_the_files_runs, method, problem, keywords)
        return (lambda: session_of(call())) if by_hand else call
    at_value, at_design = (study.by_hand_at, study.by_hand_of) if by_hand else (study.problem_at, study.problem_of)
    first = problem if goal.kind in OF_ONE_PROBLEM else at_design if goal.kind == "optimize" else at_value
    opened = functools.partial(_OPENERS[goal.kind], first, **goal.arguments | keywords)
    return opened if by_hand else lambda: opened().solve()


def _with_the_files_runs(method: Callable[..., Any], problem: Any, keywords: dict[str, Any]) -> Any:
    """Call the method so that only the runs that `initial` holds now count as imported."""
    initial = keywords.get("initial")
    without_a_table = "" if isinstance(initial, int | None) else None  # runs that are written out in the file only add
    token = DIGEST_IN_FILE.set(initial.digest() if isinstance(initial, Table) else without_a_table)
    try:
        return method(problem, **keywords)
    finally:
        DIGEST_IN_FILE.reset(token)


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
    study.check_model_without_running()


def method_keywords(
    function: Callable[..., Any], study: StudyFile | None, options: argparse.Namespace
) -> dict[str, Any]:
    """Flags win over the file. Tracking is on unless either turns it off. A goal itself refuses what it cannot take."""
    accepted, keywords = keywords_of(function), dict[str, Any](tracking=True)
    if study is not None:
        accepted += [] if study.goal is None else ["parameter"]
        ignored = ("name", *(_NOT_BY_HAND if function is alhmc.ActiveLearner else ()))
        written = {key: value for key, value in study.method.items() if key not in ignored}
        check_keys("[method]", written, ["name", *(key for key in accepted if key not in _NOT_IN_FILES)])
        keywords |= written | {"workdir": study.workdir}
        if study.cheap is not None and "cheap" not in accepted:
            raise ValueError("[cheap] works only for active learning, with alhmc run")
        keywords |= study.cheap_keywords()
        if study.stops and "target" in accepted:
            keywords["target"] = study.checking["target"]["beta"]
        elif study.stops:
            warnings.warn("[target]: stop has no effect without the method active-learning.", stacklevel=2)
        if isinstance(keywords.get("initial"), str):
            keywords["initial"] = study.read_runs(study.path.parent / keywords["initial"])
    for flag in _FLAGS:
        if (value := getattr(options, flag, None)) is not None:
            if flag not in accepted:
                raise ValueError(f"--{flag.replace('_', '-')} does not apply to {function.__name__.replace('_', '-')}")
            keywords[flag] = value
    return keywords
