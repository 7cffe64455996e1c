"""`inspection_plan` and `value_of_measuring`."""

import functools
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from alhmc.checks import number, suggestion, whole_number
from alhmc.inputs.law import constants_of
from alhmc.inputs.seeds import seeds_of
from alhmc.labels import as_mapping
from alhmc.learning.combinations import check_keywords_of_a_decision
from alhmc.learning.curve_api import OPTIONS, check_keywords, open_curve
from alhmc.learning.decisions import accounting, saving
from alhmc.learning.decisions.appraisal import Terms
from alhmc.learning.decisions.plan import PlanGoal
from alhmc.learning.decisions.value import ValueGoal
from alhmc.learning.lifetime_api import over_the_periods
from alhmc.learning.session import Session
from alhmc.learning.settings import HIGHEST_TARGET, configured
from alhmc.models.definition import Definition, definition_of
from alhmc.models.families.constants import with_free_constants
from alhmc.models.lifetime import Lifetime
from alhmc.models.limit_state.quantity import Quantity
from alhmc.models.problem import Problem
from alhmc.records.decisions import PlanResult, ValueResult
from alhmc.records.targets import Target
from alhmc.samplers.density_space import space_of
from alhmc.study.workdir.questions import DECISION

_MOST_PERIODS = 200
# A formula of inputs alone is tried at so many points before any run.
_TRIED = 2000


def inspection_plan(
    problem: Problem,
    *,
    over: Lifetime,
    finds: str | float,
    costs: Mapping[str, float],
    discount: float = 1.0,
    beta: float | None = None,
    times: Iterable[int] | None = None,
    **options: Any,
) -> PlanResult:
    """Find the times of inspection with the least expected cost, or the cost of your own plan.

    An inspection is made at the end of its period. If it finds something, the structure is repaired to as new: all its
    inputs are drawn anew, its evidence no longer holds, and its time starts again. A failure ends the life.

    Parameters
    ----------
    problem : Problem
        The structure at one instant, as for `lifetime`. Its evidence may hold the results of earlier inspections.
    over : Lifetime
        The periods of the life, of which at most 200 may be still to come.
    finds : str or float
        The probability that an inspection leads to a repair, as a formula of outputs and inputs. An inequality stands
        for an inspection that never errs.
    costs : dict
        The costs of one "inspection", one "repair" and a "failure".
    discount : float, default 1.0
        The factor by which a cost counts less for each period that it lies ahead. A rate of 2 % is 1 / 1.02.
    beta : float, optional
        A target reliability index that the plan must meet. It applies to the curve that `of` of the `Lifetime` names.
    times : list of int, optional
        The periods of your own plan, counted from the start of the life. No other plan is then sought.
    **options
        Those of `sweep`, except `over`.

    Returns
    -------
    PlanResult
        It holds the `times` of the plan, its `cost` with a 95 % interval, and Pf in every period under the plan.

    Examples
    --------
    >>> import alhmc
    >>> inputs = {"R": alhmc.normal(mean=25, std=4), "S": alhmc.normal(mean=10, std=2), "year": 1}
    >>> problem = alhmc.Problem(inputs, lambda R, S, year: R - year - S, named=True)
    >>> over = alhmc.Lifetime(periods=3, time="year", renewed=["S"])
    >>> costs = {"inspection": 1, "repair": 20, "failure": 1e4}
    >>> alhmc.inspection_plan(problem, over=over, finds="R < 19", costs=costs, seed=1).times
    [1]
    """
    return open_plan(
        problem, over=over, finds=finds, costs=costs, discount=discount, beta=beta, times=times, **options
    ).solve()


def value_of_measuring(
    problem: Problem, what: str, *, std: float, costs: Mapping[str, float], **options: Any
) -> ValueResult:
    """Estimate what it is worth to make a measurement before choosing between leaving a structure and repairing it.

    Leaving it costs Pf times the cost of a failure. A repair removes that risk.

    Parameters
    ----------
    problem : Problem
        The structure, with any evidence that is known already.
    what : str
        The input, the output or the formula of them that would be measured.
    std : float
        The standard deviation of the measurement's normal error. With 0 the measurement is exact.
    costs : dict
        The costs of a "failure" and of a "repair".
    **options
        Those of `active_learning`, except `target` and `verify`.

    Returns
    -------
    ValueResult
        It holds the expected saving as its `value`, with a 95 % interval, and the reading that changes the decision.

    Examples
    --------
    >>> import alhmc
    >>> inputs = {"R": alhmc.normal(mean=25, std=4), "S": alhmc.normal(mean=10, std=3)}
    >>> problem = alhmc.Problem(inputs, lambda R, S: R - S, named=True)
    >>> worth = alhmc.value_of_measuring(problem, "R", std=1, costs={"failure": 1e6, "repair": 1e4}, seed=1)
    >>> print(500 < worth.value < 900, worth.converged)
    True True
    """
    return open_value(problem, what, std=std, costs=costs, **options).solve()


def open_plan(
    problem: Problem,
    *,
    over: Lifetime,
    finds: str | float,
    costs: Mapping[str, float],
    discount: float = 1.0,
    beta: float | None = None,
    times: Iterable[int] | None = None,
    **options: Any,
) -> Session[PlanResult]:
    """Check the arguments of `inspection_plan`, and begin or resume its study."""
    check_keywords_of_a_decision(options)
    check_keywords(options, OPTIONS)
    if not isinstance(over, Lifetime):
        raise TypeError(f"over must be an alhmc.Lifetime, got {over!r}")
    if (to_come := over.periods - over.survived) > _MOST_PERIODS:
        raise ValueError(f"a plan covers at most {_MOST_PERIODS} periods to come, got {to_come}; use longer periods")
    if not 0 < (discount := number("discount", discount)) <= 1:
        raise ValueError(f"discount must be a factor above 0 and up to 1, such as 1 / 1.02 for 2 %; got {discount:g}")
    terms = Terms(
        accounting.Costs(**_checked_costs(costs, accounting.Costs._fields)),
        discount,
        None if beta is None else number("beta", beta, below=HIGHEST_TARGET),
        None if times is None else _checked_times(times, over),
        over.of,
    )
    if isinstance(finds, numbers.Real):
        finds = repr(number("finds", finds))
    if not isinstance(finds, str):
        raise TypeError(f"finds must be a formula or a number, got {finds!r}")
    family, definition, instant = over_the_periods(problem, over)
    quantity = _checked_quantity(Quantity(finds, "finds", is_a_probability=True), instant, definition)
    decision = {"finds": finds, **vars(terms), "costs": terms.costs._asdict()}
    slips = [*definition.slips, *([] if terms.beta is None else Target(terms.beta).cautions()), *_slips_of(terms)]
    definition = replace(_asking(definition, quantity, decision), slips=slips)
    new_goal = functools.partial(PlanGoal, definition, instant, terms)
    negligible = terms.negligible(terms.costs.inspection, to_come)
    return open_curve(new_goal, family, definition, {"parameter": over.time} | options, instant, negligible)


def open_value(
    problem: Problem, what: str, *, std: float, costs: Mapping[str, float], **options: Any
) -> Session[ValueResult]:
    """Check the arguments of `value_of_measuring`, and begin or resume its study."""
    check_keywords_of_a_decision(options)
    for keyword in (keyword for keyword in options if keyword not in OPTIONS or keyword == "parameter"):
        raise TypeError(f"value_of_measuring does not take the keyword {keyword!r}.{suggestion(keyword, OPTIONS)}")
    if not isinstance(what, str):
        raise TypeError(f"what must be a name or a formula, got {what!r}")
    if (std := number("std", std)) < 0:
        raise ValueError(f"std must not be negative, got {std:g}")
    checked, given = saving.Costs(**_checked_costs(costs, saving.Costs._fields)), definition_of(problem)
    quantity = _checked_quantity(Quantity(what, "what"), given, given)
    if not set(quantity.question.required) - set(constants_of(given.law)):
        raise ValueError(
            f"what: {what!r} uses no random input and no output, so a measurement of it would tell nothing"
        )
    learnt = _asking(with_free_constants(given), quantity, {"what": what, "std": std, "costs": checked._asdict()})
    settings = configured(learnt, options | {"verify": 0})
    return Session(learnt, *settings, lambda: ValueGoal(learnt, replace(given, quantity=quantity), std, checked))


def _asking(definition: Definition, quantity: Quantity, decision: dict[str, Any]) -> Definition:
    """Return the problem with the decision as a part of its question."""
    particulars = (definition.particulars or {}) | {DECISION: decision}
    return replace(definition, quantity=quantity, particulars=particulars, goal=definition.goal | {DECISION: True})


def _checked_costs(costs: Any, names: tuple[str, ...]) -> dict[str, float]:
    listed = ", ".join(map(repr, names))
    if not isinstance(costs := as_mapping(costs), Mapping):
        raise TypeError(f"costs must be a dict with the keys {listed}; got {costs!r}")
    for key in (key for key in costs if key not in names):
        raise ValueError(f"costs has the unknown key {key!r}.{suggestion(str(key), names) or f' It takes {listed}.'}")
    for name in names:
        if name not in costs:
            raise ValueError(f"costs lacks the key {name!r}. It needs {listed}")
        if number(f"costs: {name}", costs[name]) < 0:
            raise ValueError(f"costs: {name} must not be negative, got {costs[name]!r}")
    return {name: float(costs[name]) for name in names}


def _checked_times(times: Any, life: Lifetime) -> tuple[int, ...]:
    """Return the periods of the user's plan, counted from now."""
    if isinstance(times, str | Mapping) or not isinstance(times, Iterable):
        raise TypeError(f"times must be a list of periods, got {times!r}")
    periods = [whole_number("each of times", time, 1, life.periods) for time in times]
    for period in periods:
        if period <= life.survived:
            raise ValueError(
                f"times has the period {period}, but {life.survived} periods have been survived. Times count from the "
                "start of the life, and the result of a past inspection belongs in given"
            )
        if periods.count(period) > 1:
            raise ValueError(f"times has the period {period} twice, but a period has at most one inspection")
    return tuple(sorted(period - life.survived for period in periods))


def _slips_of(terms: Terms) -> list[str]:
    if terms.discount >= 0.5:
        return []
    return [
        f"discount is a factor, so {terms.discount:g} makes the next period count only {terms.discount:.0%}. "
        f"For a rate of {terms.discount:.1%}, give {1 / (1 + terms.discount):.4g}."
    ]


def _checked_quantity(quantity: Quantity, problem: Definition, learnt: Definition) -> Quantity:
    """Refuse what can be seen to be wrong before any run. Only a run shows the outputs of a function."""
    names = problem.law.names
    for seed in (seed for seed in seeds_of(problem.law) if quantity.question.takes(seed)):
        raise ValueError(f"{quantity.label} uses the seed {seed!r}, which is no property of the structure")
    if not quantity.outputs_beside(names):
        space = space_of(learnt.law, rng := np.random.default_rng(0))
        quantity.check(learnt.law.names, space.to_physical(space.sample(_TRIED, rng)[0].numpy()), {})
    elif problem.outputs:
        quantity.check_variables([*names, *problem.outputs])
    elif problem.question is None:
        try:
            quantity.check_variables(names)
        except ValueError as error:
            raise ValueError(f"{error} An output needs a Problem with a model.") from None
    return quantity
