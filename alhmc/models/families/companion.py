"""A cheap problem that follows the exact one through a sweep, a design, a lifetime or the dates of its evidence."""

import copy
import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from alhmc.inputs.hull import Span
from alhmc.inputs.law import constants_of
from alhmc.inputs.marginals import Marginals
from alhmc.inputs.parameters import parameters_of
from alhmc.inputs.steps import Stepped
from alhmc.inputs.swept import SWEPT, Parameter, Swept
from alhmc.models.definition import Definition
from alhmc.models.families.designs import Designs
from alhmc.models.families.family import Family, Parameters
from alhmc.models.families.values import ByValue
from alhmc.models.limit_state.signatures import ByName
from alhmc.models.problem import Problem


def is_a_family(cheap: Any) -> bool:
    """Return whether the option `cheap` is a function like `make_problem`."""
    return callable(cheap) and not isinstance(cheap, Problem)


def joined_by_value(
    make_cheap: Callable[..., Problem], family: ByValue, values: Sequence[float], exact: Definition
) -> Definition:
    """Return the cheap problems of a sweep or a design as one. `exact` is the `family` joined at these values."""
    cheap = ByValue(functools.partial(_made_without_evidence, make_cheap), family.is_whole)
    free = cheap.free_constants(values, None)
    constants, varying = constants_of(cheap.at((values[0],)).law), varying_inputs(exact)
    free.parameters = {name: varying[name] for name in exact.free if name in constants}
    return _with_evidence_of(ByValue(make_cheap, family.is_whole), (values[0],), cheap.joined(values, free))


def joined_by_design(make_cheap: Callable[..., Problem], between: Mapping[str, Any]) -> Definition:
    """Return the cheap problems of an optimum as one."""
    ByName(make_cheap, "cheap").check_variables([str(name) for name in between])
    cheap = Designs(functools.partial(_made_without_evidence, make_cheap), between)
    return _with_evidence_of(Designs(make_cheap, between), cheap.outline[0], cheap.joined())


def following(cheap: Definition, exact: Definition) -> Definition:
    """Return the cheap problem with an axis for each of its inputs that the exact study varies, and without evidence.

    A run of it gets the exact run's value on every axis. Its other constants are its own, as the size of a mesh is,
    and so is a constant that stands in for a random input.
    """
    law = cheap.law
    if isinstance(law, Marginals) and not isinstance(law, Swept):  # the members of a sweep have their own values
        for name, variable in varying_inputs(exact).items():
            if name in law.random_names:
                law = law.with_marginal(name, variable)
            elif name in law.names and name in parameters_of(exact.law):
                law = law.with_variable(name, variable)
    return replace(cheap, law=law, evidence=None)


def varying_inputs(exact: Definition) -> dict[str, Any]:
    """Return the inputs that differ between the members of a joined problem, each with a variable that spans them."""
    law = exact.law
    if not isinstance(law, Marginals):
        return {}
    own = dict(zip(law.random_names, law.random, strict=True))
    varying: dict[str, Any] = {name: one for name, one in own.items() if isinstance(one, Parameter | Span)}
    if isinstance(law, Swept):
        time = None if exact.lifetime is None else exact.lifetime.time
        for column, name in enumerate(law.names[:-1]):
            if len({repr((one.description["variables"][column], one.tails.get(name))) for one in law.members}) > 1:
                varying[name] = _spanning(law.members, name, is_time=name == time)
        del varying[SWEPT]
    return varying


def _spanning(laws: Sequence[Marginals], name: str, is_time: bool) -> Any:
    if name not in laws[0].random_names:
        return Parameter([constants_of(law)[name] for law in laws], is_time)
    marginals = [law.random[law.random_names.index(name)] for law in laws]
    if isinstance(marginals[0], Stepped):
        return Parameter(np.concatenate([one.values(np.linspace(-4, 4, 33)) for one in marginals]).tolist())
    return Span(np.array([Span.row_of(one) for one in marginals]))


def _made_without_evidence(make_cheap: Callable[..., Problem], *value: float, **design: float) -> Problem:
    problem = make_cheap(*value, **design)
    if not isinstance(problem, Problem):
        raise TypeError(f"cheap must be an alhmc.Problem, or a function that returns one; it returned {problem!r}")
    problem = copy.copy(problem)
    problem.given = ()
    return problem


def _with_evidence_of(family: Family, first: Parameters, joined: Definition) -> Definition:
    """Note the first member's evidence, so that it can be compared with that of the exact problem."""
    return replace(joined, evidence=family.at(first).evidence)
