"""`sweep` and `design`."""

import functools
import inspect
import numbers
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from alhmc.checks import number
from alhmc.declared import defaults_of
from alhmc.inputs.swept import SweptLaw
from alhmc.learning.combinations import check_keywords_of_a_curve
from alhmc.learning.goals.curve import Curve
from alhmc.learning.goals.design import DesignGoal
from alhmc.learning.goals.sweep import SweepGoal
from alhmc.learning.protocols import Goal
from alhmc.learning.session import Session
from alhmc.learning.settings import HIGHEST_TARGET, MOST_RUNS, Settings, configured, default_budget
from alhmc.models.definition import Definition
from alhmc.models.families.companion import is_a_family, joined_by_value
from alhmc.models.families.values import ByValue, MakeProblem
from alhmc.models.lifetime import checked_lifetime
from alhmc.records.curves import DesignResult, SweepResult
from alhmc.records.targets import Target
from alhmc.records.workdir import Outcome
from alhmc.study.options import Options, checked_options

_MOST_VALUES = 200
# A design explores at this many values across its range.
_EXPLORED = 9
_LOWEST_TARGET = -3.0
_OF_ONE_STUDY = ("verify", "target")
#: The options of a lifetime, and those of a sweep or a design.
OPTIONS = [
    "parameter",
    *(name for name in defaults_of(Settings) | defaults_of(Options) if name not in _OF_ONE_STUDY),
]
KEYWORDS = [*OPTIONS, "over"]


def sweep(make_problem: MakeProblem, values: Iterable[float], **options: Any) -> SweepResult:
    """Estimate the failure probability at each of several values, by active learning with one set of runs for all.

    Parameters
    ----------
    make_problem : callable
        `make_problem(value)` returns the Problem. The value may be a limit, a constant that the model reads, or a
        parameter of a distribution.
    values : iterable of float
        From 2 to 200 different values.
    **options
        Those of `active_learning`, except `verify` and earlier runs in `initial`. In addition, `parameter` names the
        values in plots and reports, and with a `Lifetime` as `over` each Pf is that of the lifetime. `cheap` is either
        a function like `make_problem`, or one Problem, which gets each run's values of the inputs that the study
        varies. The default of `max_calls` is twice that of one study, and at most 2,000.

    Returns
    -------
    SweepResult
        Its `results` hold a `Result` for each value, in the order given.

    Examples
    --------
    >>> import alhmc
    >>> def bar(strength):
    ...     inputs = {"R": alhmc.normal(mean=strength, std=4), "S": alhmc.normal(mean=10, std=3)}
    ...     return alhmc.Problem(inputs, lambda R, S: R - S, named=True)
    >>> curve = alhmc.sweep(bar, [20, 25], seed=1)
    >>> [round(result.beta, 1) for result in curve.results]
    [2.0, 3.0]
    """
    return open_sweep(make_problem, values, **options).solve()


def design(make_problem: MakeProblem, *, beta: float, between: tuple[float, float], **options: Any) -> DesignResult:
    """Find the value of a parameter at which the reliability index meets a target.

    Parameters
    ----------
    make_problem : callable
        `make_problem(value)` returns the Problem, as for `sweep`.
    beta : float
        The target reliability index.
    between : (float, float)
        The ends of the range in which the value is sought.
    **options
        Those of `sweep`.

    Returns
    -------
    DesignResult
        Its `value` is None if no value in the range was found to meet the target. If several do, it is one of them.

    Examples
    --------
    >>> import alhmc
    >>> def bar(strength):
    ...     inputs = {"R": alhmc.normal(mean=strength, std=4), "S": alhmc.normal(mean=10, std=3)}
    ...     return alhmc.Problem(inputs, lambda R, S: R - S, named=True)
    >>> found = alhmc.design(bar, beta=3.0, between=(20, 30), seed=1)
    >>> print(f"{found.value:.0f}")
    25
    """
    return open_design(make_problem, beta=beta, between=between, **options).solve()


def open_sweep(make_problem: MakeProblem, values: Iterable[float], **options: Any) -> Session[SweepResult]:
    """Check the arguments of `sweep`, and begin or resume its study."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise TypeError(f"values must be a list of numbers, got {values!r}")
    given = list(values)
    listed = [number("each of values", value) for value in given]
    if not 2 <= len(set(listed)) <= _MOST_VALUES:
        raise ValueError(f"values must hold from 2 to {_MOST_VALUES} different numbers, got {len(set(listed))}")
    family = ByValue(make_problem, is_whole=all(isinstance(value, numbers.Integral) for value in given))
    return _opened(functools.partial(SweepGoal, listed), family, sorted(set(listed)), {"values": listed}, options)


def open_design(
    make_problem: MakeProblem, *, beta: float, between: tuple[float, float], **options: Any
) -> Session[DesignResult]:
    """Check the arguments of `design`, and begin or resume its study."""
    beta = number("beta", beta, _LOWEST_TARGET, HIGHEST_TARGET)
    if not isinstance(between, Iterable) or len(ends := {number("each of between", end) for end in between}) != 2:
        raise ValueError(f"between must be two different numbers, got {between!r}")
    explored = np.linspace(min(ends), max(ends), _EXPLORED).tolist()
    goal, slips = {"beta": beta, "range": sorted(ends)}, Target(beta).cautions()
    return _opened(functools.partial(DesignGoal, beta), ByValue(make_problem), explored, goal, options, slips)


def check_keywords(options: dict[str, Any], allowed: Sequence[str] = KEYWORDS) -> None:
    check_keywords_of_a_curve(options)
    for keyword in (keyword for keyword in options if keyword not in allowed):
        raise TypeError(f"a sweep, a design, a lifetime or an optimum does not take the keyword {keyword!r}")
    if not isinstance(options.get("initial"), numbers.Real | None):
        raise TypeError("initial must be a number here; earlier runs come from the workdir")
    if not isinstance(name := options.get("parameter"), str | None):
        raise TypeError(f"parameter must be text, got {name!r}")
    checked_options(options)


def configured_for_many(definition: Definition, dim: int, options: dict[str, Any]) -> tuple[Settings, Options]:
    """Return the settings and options of a goal that needs several probabilities over `dim` random inputs."""
    max_calls = checked_options(options).max_calls or min(2 * default_budget(dim), MOST_RUNS)
    return configured(definition, options | {"max_calls": max_calls, "verify": 0})


def open_curve(
    new_goal: Callable[[Curve], Goal[Outcome]],
    family: ByValue,
    definition: Definition,
    options: dict[str, Any],
    instant: Definition | None = None,
    negligible: float = 0.0,
) -> Session[Outcome]:
    assert isinstance(definition.law, SweptLaw)
    first = family.at((float(definition.law.parameter.levels[0]),))
    definition = replace(definition, described_model=first.described_model)
    settings = configured_for_many(definition, definition.law.random_dim, options)
    name = options.get("parameter") or _name_of_argument(family.make_problem)
    return Session(definition, *settings, lambda: new_goal(Curve(family, definition, name, instant, negligible)))


def _opened(
    new_goal: Callable[[Curve], Goal[Outcome]],
    family: ByValue,
    values: list[float],
    goal: dict[str, Any],
    options: dict[str, Any],
    slips: Sequence[str] = (),
) -> Session[Outcome]:
    check_keywords(options)
    joined = family.joined(values, family.free_constants(values, checked_lifetime(options.get("over"))))
    if is_a_family(options.get("cheap")):
        options = options | {"cheap": joined_by_value(options["cheap"], family, values, joined)}
    return open_curve(new_goal, family, replace(joined, goal=goal, slips=[*slips, *joined.slips]), options)


def _name_of_argument(function: MakeProblem) -> str:
    try:
        return next(iter(inspect.signature(function).parameters), "value")
    except (TypeError, ValueError):  # some builtins have no signature
        return "value"
