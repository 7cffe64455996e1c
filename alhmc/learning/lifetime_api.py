"""`lifetime`."""

import copy
import functools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from alhmc.checks import suggestion, whole_number
from alhmc.inputs.conversion import inputs_around, law_of
from alhmc.inputs.marginals import Marginals
from alhmc.inputs.seeds import seeds_of
from alhmc.inputs.swept import SWEPT
from alhmc.learning.curve_api import check_keywords, solve_curve
from alhmc.learning.goals.lifetime import Life, LifetimeGoal
from alhmc.models.definition import definition_of
from alhmc.models.families.values import ByValue
from alhmc.models.problem import Problem
from alhmc.records.curves import LifetimeResult

_MOST_PERIODS = 5000
_NOTHING_RENEWED = (
    "No input is renewed, so every load keeps one value through all the periods. That understates Pf if a load is the "
    "largest of a period, as a yearly maximum is: name such inputs in renewed. If none is, give renewed as []."
)


def lifetime(
    problem: Problem, *, periods: int, time: str, renewed: Sequence[str] = (), survived: int = 0, **options: Any
) -> LifetimeResult:
    """Pf up to each period, and in it given survival so far, from one set of runs. One run is one instant.

    time: the constant input that runs from 1 to `periods`. Evidence holds at the value that it has in `problem`.
    renewed: the inputs that are drawn anew in each period, as a yearly load is. The others are drawn once.
    survived: the periods that the structure is known to have stood.
    The options are those of `sweep`.
    """
    check_keywords(options)
    instant, periods = definition_of(problem), whole_number("periods", periods, 1, _MOST_PERIODS)
    survived, law = whole_number("survived", survived, 0, periods - 1), instant.law
    constants = {
        v["name"]: v["parameters"].get("value") for v in law.description["variables"] if v["distribution"] == "constant"
    }
    if not isinstance(law, Marginals) or not isinstance(time, str) or time not in constants:
        raise ValueError(
            f"time must name a constant input, as in {{'year': 1}}; got {time!r}.{suggestion(str(time), constants)}"
        )
    names = _renewed_names(renewed, law)
    for name in (name for name in names if instant.evidence is not None and instant.evidence.takes(name)):
        raise ValueError(f"given: {name!r} is renewed in each period, so evidence on it tells nothing of the others")
    axes, family = _axes_of(names, law), ByValue(functools.partial(_at, problem, time))
    times = {*map(float, range(1, periods + 1)), *([] if instant.evidence is None else [constants[time]])}
    joined = family.joined(sorted(times), is_time=True)
    life = Life(periods, time, survived, axes, learns_time=SWEPT in joined.reads)
    definition = replace(
        joined,
        evidence=joined.evidence and replace(joined.evidence, time=constants[time]),
        renewed_axes=life.renewed_axes,
        slips=[_NOTHING_RENEWED] if isinstance(renewed, tuple) and not renewed and periods > 1 else [],
        particulars={"renewed": names, "survived": survived, "evidence at": instant.evidence and constants[time]},
    )
    return solve_curve(functools.partial(LifetimeGoal, life), family, definition, {"parameter": time} | options)


def _at(problem: Problem, time: str, value: float) -> Problem:
    law, instant = law_of(problem.inputs), copy.copy(problem)
    assert isinstance(law, Marginals)
    instant.inputs = inputs_around(law.with_constant(time, value))
    return instant


def _renewed_names(renewed: Any, law: Marginals) -> list[str]:
    if isinstance(renewed, Mapping):
        raise TypeError(
            f"renewed must be a list of random inputs, got {renewed!r}. Each is drawn anew in every period, so a load "
            "that is renewed every few years needs periods of that length"
        )
    if not isinstance(renewed, Iterable):
        raise TypeError(f"renewed must be a list of random inputs, got {renewed!r}")
    given = [renewed] if isinstance(renewed, str) else list(renewed)
    for name in (name for name in given if name not in law.random_names):
        raise ValueError(f"renewed must name random inputs, got {name!r}.{suggestion(str(name), law.random_names)}")
    for name in (name for name in seeds_of(law) if name not in given):
        raise ValueError(
            f"the seed {name!r} must be among the renewed inputs: the runs show how much it scatters,"
            " but not how one seed's scatter carries over from period to period"
        )
    return [name for name in law.random_names if name in given]


def _axes_of(renewed: list[str], law: Marginals) -> tuple[int, ...]:
    if not law.is_linear:
        raise ValueError("lifetime takes marginals with a correlation, and no other copula")
    moves = np.abs(law.scores(np.eye(law.random_dim))) > 1e-9
    is_renewed = np.isin(law.random_names, renewed)
    axes = moves[:, is_renewed].any(axis=1)
    for name in np.array(law.random_names)[moves[axes].any(axis=0) & ~is_renewed]:
        raise ValueError(f"{str(name)!r} is drawn once, and cannot be correlated with an input that is renewed")
    return tuple(np.flatnonzero(axes).tolist())
