"""Built-in problems with verified failure probabilities."""

from typing import Any

from alhmc.checks import suggestion
from alhmc.models.problem import Problem
from alhmc.problems.catalogue import CATALOGUE

__all__ = ["get", "names"]


def names() -> list[str]:
    """The names that `get` takes."""
    return list(CATALOGUE)


def get(name: str, *, responses: bool = False) -> Problem:
    """A vectorized problem with its gradient, and its failure probability as `reference`.

    With `responses`, the limit state returns one value for each failure mode instead of their minimum.
    """
    if name not in CATALOGUE:
        raise ValueError(f"there is no built-in problem {name!r}.{suggestion(str(name), CATALOGUE)}")
    build, arguments, reference = CATALOGUE[name]
    model: Any = build(*arguments)
    if responses and not hasattr(model, "responses"):
        raise ValueError(f"responses=True: the problem {name!r} has only one response")
    limit_state = model.responses if responses else model.g
    problem = Problem(model.inputs, limit_state, vectorized=True, gradient=model.gradient, name=name)
    problem.reference = reference
    return problem
