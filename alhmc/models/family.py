"""The problems that `make_problem` gives, as one problem with the value as one more input."""

import copy
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from operator import attrgetter
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from alhmc.arrays import Array
from alhmc.inputs.density import Density
from alhmc.inputs.marginals import Marginals
from alhmc.inputs.steps import Stepped
from alhmc.inputs.swept import SWEPT, Parameter, Swept, SweptDensity, SweptLaw
from alhmc.models.definition import Definition, definition_of
from alhmc.models.execution.call import ModelCall
from alhmc.models.fingerprint import Parts, fingerprint
from alhmc.models.limit_state.evidence import Conditions, Evidence
from alhmc.models.limit_state.question import Margins, Question, Values
from alhmc.models.problem import Problem
from alhmc.models.runs import Runs

MakeProblem = Callable[[float], Problem]
Key = TypeVar("Key")
_LIMIT_STATE = attrgetter("question")


class Family:
    """Each member is made when it is first needed."""

    def __init__(self, make_problem: MakeProblem, is_whole: bool = False) -> None:
        """If the values were given as whole numbers, as counts are, `make_problem` gets them so."""
        if not callable(make_problem):
            raise TypeError(f"make_problem must be a function that gives the Problem for a value, got {make_problem!r}")
        self.make_problem, self._is_whole = make_problem, is_whole
        self._members: dict[float, Definition] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Family, (self.make_problem, self._is_whole)

    def _make(self, value: float) -> Problem:
        return self.make_problem(int(value) if self._is_whole and value == int(value) else value)

    def at(self, value: float, anew: bool = False) -> Definition:
        if anew or value not in self._members:
            problem = self._make(value)
            if not isinstance(problem, Problem):
                raise TypeError(f"make_problem({value:g}) must return an alhmc.Problem, got {problem!r}")
            member = definition_of(problem)
            check_alike(f"{value:g}", member, next(iter(self._members.values()), member))
            self._members[value] = member
        return self._members[value]

    def law_at(self, value: float) -> Marginals:
        law = self.at(value).law
        assert isinstance(law, Marginals)
        return law

    def call_at(self, value: float, anew: bool = False) -> ModelCall:
        call = self.at(value, anew).call
        assert call is not None
        return call

    def joined(self, values: Sequence[float], is_time: bool = False) -> Definition:
        check_apart(self.at, self._make, values, "{:g}".format)
        members = [self.at(value) for value in values]
        first, prints = members[0], [self.call_at(value).fingerprint() for value in values]
        # The value then acts through something that cannot be seen, such as a model inside a compiled library.
        acts_unseen = not is_time and all(all_that_shows(member) == all_that_shows(first) for member in members[1:])
        changes_the_model = acts_unseen or any(parts != prints[0] for parts in prints)
        law: SweptLaw
        if isinstance(first.law, Density):
            law = SweptDensity(first.law, Parameter(values), changes_the_model)
        else:
            law = Swept(self.law_at, Parameter(values, is_time), changes_the_model)
        reads = [name for name in first.law.names if any(name in member.reads for member in members)]
        reads_value = changes_the_model or any(_as_read(member, reads) != _as_read(first, reads) for member in members)
        return Definition(
            law,
            first.system,
            first.name if all(member.name == first.name for member in members) else None,
            FamilyCall(self, values, changes_the_model, acts_unseen),
            None if first.question is None else FamilyQuestion(self, values),
            (*reads, *[SWEPT] * (reads_value or first.question is None)),
            first.outputs,
            response_names=first.response_names,
            would_read=first.would_read,
            in_format_1=first.in_format_1,
            checking=first.checking,
            evidence=self._joined_evidence(values),
        )

    def _joined_evidence(self, values: Sequence[float]) -> Evidence | None:
        if (first := self.at(values[0]).evidence) is None:
            return None

        def joined(group: str) -> Conditions | None:
            if (own := getattr(first, group)) is None:
                return None
            return replace(own, question=FamilyQuestion(self, values, attrgetter(f"evidence.{group}.question")))

        return replace(first, on_inputs=joined("on_inputs"), on_outputs=joined("on_outputs"))


def check_apart(
    kept: Callable[[Key], Definition], anew: Callable[[Key], Any], keys: Sequence[Key], label: Callable[[Key], str]
) -> None:
    """Refuses members that keep their value in one place, for all would then answer for the last."""
    first = kept(keys[0])
    as_made = _parts_of(first)
    for key in keys:
        kept(key)
    now = _parts_of(first)
    if changed := [name for name in as_made if now.get(name) != as_made[name]]:
        anew(keys[0])  # which sets a value back, but not a count or a cache
        again = _parts_of(first)
        for name in (name for name in changed if again.get(name) == as_made[name]):
            raise ValueError(
                f"make_problem({label(keys[-1])}) changes the problem of {label(keys[0])} too, since both use "
                f"{name.partition('#')[0]}. Give each value an object or a file of its own, or pass the value "
                "to the model as a constant input"
            )


def _parts_of(member: Definition) -> Parts:
    of_model, of_question = ({} if part is None else part.fingerprint() for part in (member.call, member.question))
    return of_model | of_question | ({} if member.evidence is None else member.evidence.fingerprint())


def all_that_shows(member: Definition) -> tuple[Any, ...]:
    return member.law.description, member.law.tails, _parts_of(member)


def check_alike(label: str, member: Definition, first: Definition) -> None:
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
    """What parts the latent space. The values in the classes are free to change."""
    return variable.probabilities.tolist(), list(variable.spreads), variable.is_count


def _as_read(member: Definition, reads: list[str]) -> Any:
    """All that decides which values the model gets at a latent point."""
    described = member.law.description
    read = [variable for variable in described["variables"] if variable["name"] in reads]
    is_joint = described["correlation"] is not None or "copula" in described
    return (described, member.law.tails) if is_joint else (read, [member.law.tails.get(name) for name in reads])


class FamilyCall(ModelCall):
    """It runs one point at a time, on the model of that point's value."""

    def __init__(self, family: Family, values: Sequence[float], changes_the_model: bool, remakes: bool) -> None:
        """If it `remakes`, `make_problem` is called before each run, so that whatever it sets is that run's."""
        first, self._remakes = family.call_at(values[0]), remakes
        super().__init__(family.make_problem, None, (*first.names, SWEPT), False, True, first.system)
        self._family, self._values, self._changes_the_model = family, values, changes_the_model
        self._place: tuple[Path | None, Path] | None = None
        self.runs_programs = first.runs_programs

    @property
    def ends(self) -> list[Definition]:
        return [self._family.at(min(self._values)), self._family.at(max(self._values))]

    def within(self, runs: Path | None, stop_file: Path) -> "FamilyCall":
        bound = copy.copy(self)
        bound._place = runs, stop_file
        return bound

    def __call__(self, x: Array, with_gradient: bool = False) -> Runs:
        call = self._family.call_at(float(x[0, -1]), self._remakes)
        return (call if self._place is None else call.within(*self._place))(x[:, :-1])

    def fingerprint(self) -> Parts:
        """What differs between the values is known by the code that makes it, so that values can be added."""
        first, *others = (self._family.call_at(value).fingerprint() for value in self._values)
        common = {name: part for name, part in first.items() if all(other.get(name) == part for other in others)}
        return common | fingerprint("make_problem", self._family.make_problem) if self._changes_the_model else first


class FamilyQuestion(Question):
    def __init__(
        self, family: Family, values: Sequence[float], question_of: Callable[[Definition], Question] = _LIMIT_STATE
    ) -> None:
        self._question_of = question_of
        self._family, self._listed = family, [question_of(family.at(value)) for value in values]
        self.forms, self.modes = self._listed[0].forms, self._listed[0].modes
        self.required = [*dict.fromkeys(name for one in self._listed for name in one.required), SWEPT]

    def takes(self, name: str) -> bool:
        return name == SWEPT or any(question.takes(name) for question in self._listed)

    def check_variables(self, known: Iterable[str]) -> None:
        self._listed[0].check_variables(known)

    def margins(self, values: Values, count: int, lenient: bool = False) -> Margins:
        g, names = None, None
        for value in np.unique(values[SWEPT]).tolist():
            rows = values[SWEPT] == value
            own = {name: column[rows] for name, column in values.items() if name != SWEPT}
            part, names = self._question_of(self._family.at(value)).margins(own, int(rows.sum()), lenient)
            g = np.empty((count, part.shape[1])) if g is None else g
            g[rows] = part
        assert g is not None
        return g, names

    def fingerprint(self) -> Parts:
        ends = {"first": self._listed[0], "last": self._listed[-1]}
        return {f"{name}, {end}": part for end, one in ends.items() for name, part in one.fingerprint().items()}

    @property
    def text(self) -> str:
        return " ... ".join(dict.fromkeys([self._listed[0].text, self._listed[-1].text]))
