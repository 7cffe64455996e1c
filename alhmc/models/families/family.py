"""A family of problems: one member for each set of values of some parameters."""

import abc
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from alhmc.inputs.density import Density
from alhmc.inputs.marginals import Marginals
from alhmc.inputs.steps import Stepped
from alhmc.inputs.swept import SWEPT
from alhmc.models.definition import Definition, definition_of
from alhmc.models.execution.call import ModelCall
from alhmc.models.fingerprint import Parts, digest
from alhmc.models.problem import Problem

#: One value for each parameter of a family.
Parameters = tuple[float, ...]


class Family(abc.ABC):
    """Makes each member when it is first needed, and checks that it is like the others.

    A subclass says how `make_problem` takes the parameters, and in which columns of a run they are kept.
    """

    def __init__(self, make_problem: Callable[..., Problem], members_kept: int | None = None) -> None:
        if not callable(make_problem):
            raise TypeError(f"make_problem must be a function that gives the Problem for a value, got {make_problem!r}")
        self.make_problem = make_problem
        self._first: Definition | None = None
        #: Returns the member at some parameters.
        self.at = functools.lru_cache(maxsize=members_kept)(self.made_anew)

    @abc.abstractmethod
    def _make(self, parameters: Parameters) -> Any:
        """Call `make_problem`."""

    @abc.abstractmethod
    def label(self, parameters: Parameters) -> str:
        """Write the parameters as they would stand in a call of `make_problem`."""

    @abc.abstractmethod
    def of_columns(self, values: Mapping[str, float]) -> Parameters:
        """Return the parameters of a run of the joined problem, given its columns by name."""

    def made_anew(self, parameters: Parameters) -> Definition:
        problem = self._make(parameters)
        if not isinstance(problem, Problem | Definition):
            raise TypeError(f"make_problem({self.label(parameters)}) must return an alhmc.Problem, got {problem!r}")
        member = definition_of(problem)
        self._first = self._first or member
        _check_alike(self.label(parameters), member, self._first)
        return member

    def law_at(self, parameters: Parameters) -> Marginals:
        law = self.at(parameters).law
        assert isinstance(law, Marginals)
        return law

    def check_apart(self, listed: Sequence[Parameters]) -> None:
        """Refuse members that keep their parameters in one shared place, since all would then answer for the last."""
        first = self.at(listed[0])
        self._make(listed[0])
        as_made = _parts_of(first)
        for parameters in listed[1:]:
            self._make(parameters)
            now = _parts_of(first)
            if not (changed := [name for name in as_made if now.get(name) != as_made[name]]):
                continue
            self._make(listed[0])  # this sets a shared value back, but not a count of calls or a cache
            again = _parts_of(first)
            if shared := [name for name in changed if again.get(name) == as_made[name]]:
                raise ValueError(
                    f"make_problem({self.label(parameters)}) changes the problem of {self.label(listed[0])} too, since "
                    f"both use {shared[0].partition('#')[0]}. Give each value an object or a file of its own, or pass "
                    "the value to the model as a constant input"
                )


def call_of(member: Definition) -> ModelCall:
    assert member.call is not None
    return member.call


def parts_of_model(member: Definition) -> Parts:
    """Return the fingerprint of a member's model. It is empty if the model is known only by its runs."""
    return {} if member.call is None else member.call.fingerprint()


def all_that_shows(member: Definition) -> tuple[Any, ...]:
    """Return everything about a member that can be compared with another without running its model."""
    return member.law.description, member.law.tails, _parts_of(member)


def digest_of_question(member: Definition) -> str:
    """Return a digest of a member's inputs, limit state and evidence. Its model is tested by repeating runs."""
    parts = [None if part is None else part.fingerprint() for part in (member.question, member.evidence)]
    return digest(member.law.description, member.law.tails, parts)


def _parts_of(member: Definition) -> Parts:
    of_model, of_question = ({} if part is None else part.fingerprint() for part in (member.call, member.question))
    return of_model | of_question | ({} if member.evidence is None else member.evidence.fingerprint())


def _check_alike(label: str, member: Definition, first: Definition) -> None:
    if SWEPT in member.law.names:
        raise ValueError(f"the name {SWEPT!r} is reserved; give that input another")
    traits: dict[str, Callable[[Definition], Any]] = {
        "the names of its inputs, or their order": lambda one: one.law.names,
        "its joint density": lambda one: isinstance(one.law, Density) and repr((one.law.description, one.law.tails)),
        "which of its inputs are random": lambda one: (getattr(one.law, "random_names", ()), one.law.random_dim),
        "the probabilities of its discrete inputs": lambda one: list(map(_classes_of, one.law.stepped.values())),
        "its system": lambda one: one.system.form,
        "the kinds of its evidence": lambda one: one.evidence and [group.is_measured for group in one.evidence.groups],
        "its modes": lambda one: (one.question is None, one.question and one.question.modes),
    }
    for trait, of in traits.items():
        if of(member) != of(first):
            raise ValueError(
                f"make_problem({label}) differs from the other problems in {trait}. Run active_learning on each "
                "in turn: in one workdir they share their runs where they can"
            )


def _classes_of(variable: Stepped) -> Any:
    """Return how a discrete input divides the latent space. The values in its classes are free to change."""
    return variable.probabilities.tolist(), list(variable.spreads), variable.is_count
