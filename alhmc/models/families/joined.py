"""The model, limit state and evidence of a joined problem. Each hands a point to the member that it belongs to."""

import copy
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter
from pathlib import Path

import numpy as np

from alhmc.arrays import Array
from alhmc.models.definition import Definition
from alhmc.models.execution.call import EVERY_MEMBER, ModelCall
from alhmc.models.families.family import Family, Parameters, call_of
from alhmc.models.fingerprint import Parts, digest, fingerprint
from alhmc.models.limit_state.evidence import Conditions, Evidence
from alhmc.models.limit_state.formula import Formula
from alhmc.models.limit_state.question import Margins, Question, Values
from alhmc.models.runs import Names, Runs

_LIMIT_STATE = attrgetter("question")


@dataclass(frozen=True)
class Joining:
    """How the members of a family make up one problem."""

    family: Family
    #: The members that stand for all, and the columns that follow a member's inputs and hold its parameters.
    listed: Sequence[Parameters]
    columns: Names
    #: What journals call the first and the last listed member.
    names_of_ends: tuple[str, str]


class FamilyCall(ModelCall):
    """Runs one point at a time, on the model of the member that the point's last columns name."""

    def __init__(self, joining: Joining, changes_the_model: bool, remakes: bool) -> None:
        """With `remakes`, `make_problem` is called before each run, so that whatever it sets holds for that run."""
        family = joining.family
        first = call_of(family.at(joining.listed[0]))
        has_gradients = all(call_of(family.at(parameters)).gradient is not None for parameters in joining.listed)
        gradient = first.gradient if has_gradients else None  # which only shows that the members have one
        super().__init__(family.make_problem, gradient, (*first.names, *joining.columns), False, True, first.system)
        self._joining, self._inputs = joining, len(first.names)
        self._changes_the_model, self._remakes = changes_the_model, remakes
        self._place: tuple[Path | None, Path] | None = None
        self.runs_programs = first.runs_programs

    @property
    def ends(self) -> list[Definition]:
        return [self._joining.family.at(self._joining.listed[end]) for end in (0, -1)]

    @property
    def is_a_formula(self) -> bool:
        return call_of(self.ends[0]).is_a_formula

    def members_at(self, x: Array) -> list[str]:
        return [repr(self._parameters_at(point)) for point in x] if self._changes_the_model else []

    def member_digests(self, x: Array) -> dict[str, str]:
        family, listed = self._joining.family, self._joining.listed
        if not self._changes_the_model:
            return {EVERY_MEMBER: digest(call_of(family.at(listed[0])).fingerprint())}
        members = sorted({*listed, *map(self._parameters_at, x)})
        return {repr(one): digest(call_of(family.at(one)).fingerprint()) for one in members}

    def _parameters_at(self, point: Array) -> Parameters:
        return self._joining.family.of_columns(dict(zip(self.names, point.tolist(), strict=True)))

    def within(self, runs: Path | None, stop_file: Path) -> "FamilyCall":
        bound = copy.copy(self)
        bound._place = runs, stop_file
        return bound

    def __call__(self, x: Array, with_gradient: bool = False) -> Runs:
        family, parameters = self._joining.family, self._parameters_at(x[0])
        call = call_of(family.made_anew(parameters) if self._remakes else family.at(parameters))
        if self._place is not None:
            call = call.within(*self._place)
        runs = call(x[:, : self._inputs], with_gradient)
        if runs.gradients is not None:  # a member knows nothing of how g changes from one member to the next
            unknown = np.full((*runs.gradients.shape[:-1], len(self._joining.columns)), np.nan)
            runs.gradients = np.concatenate([runs.gradients, unknown], axis=-1)
        return runs

    def fingerprint(self) -> Parts:
        """What differs between the members is known by the code that makes it, so that members can be added."""
        family = self._joining.family
        first, *others = (call_of(family.at(parameters)).fingerprint() for parameters in self._joining.listed)
        if not self._changes_the_model:
            return first
        common = {name: part for name, part in first.items() if all(other.get(name) == part for other in others)}
        return common | fingerprint("make_problem", family.make_problem)


class FamilyQuestion(Question):
    """The limit state of each point's own member, or one group of its evidence."""

    def __init__(self, joining: Joining, question_of: Callable[[Definition], Question] = _LIMIT_STATE) -> None:
        self._joining, self._question_of = joining, question_of
        self._listed = [self._at(parameters) for parameters in joining.listed]
        self.forms, self.modes = self._listed[0].forms, self._listed[0].modes
        self.required = [*dict.fromkeys(name for one in self._listed for name in one.required), *joining.columns]

    def _at(self, parameters: Parameters) -> Question:
        return self._question_of(self._joining.family.at(parameters))

    def takes(self, name: str) -> bool:
        return name in self._joining.columns or any(question.takes(name) for question in self._listed)

    def uses(self, name: str) -> bool:
        return any(question.uses(name) for question in self._listed)

    @property
    def formulas(self) -> list[Formula]:
        return self._listed[0].formulas

    def check_variables(self, known: Iterable[str]) -> None:
        self._listed[0].check_variables(known)

    def margins(self, values: Values, count: int, lenient: bool = False) -> Margins:
        columns, g, names = self._joining.columns, None, None
        own = {name: column for name, column in values.items() if name not in columns}
        first = {column: float(values[column][0]) for column in columns}
        if all((values[column] == value).all() for column, value in first.items()):  # as in every estimate
            return self._at(self._joining.family.of_columns(first)).margins(own, count, lenient)
        table = np.column_stack([values[column] for column in columns])
        for row in np.unique(table, axis=0):
            rows = (table == row).all(axis=1)
            member = self._at(self._joining.family.of_columns(dict(zip(columns, row.tolist(), strict=True))))
            part, names = member.margins({name: column[rows] for name, column in own.items()}, int(rows.sum()), lenient)
            if g is None:
                g = np.empty((count, part.shape[1]))
            g[rows] = part
        assert g is not None
        return g, names

    def fingerprint(self) -> Parts:
        ends = zip(self._joining.names_of_ends, (self._listed[0], self._listed[-1]), strict=True)
        return {f"{name}, {end}": part for end, one in ends for name, part in one.fingerprint().items()}

    @property
    def text(self) -> str:
        return " ... ".join(dict.fromkeys([self._listed[0].text, self._listed[-1].text]))


def joined_evidence(joining: Joining) -> Evidence | None:
    if (first := joining.family.at(joining.listed[0]).evidence) is None:
        return None

    def joined(group: str) -> Conditions | None:
        if (own := getattr(first, group)) is None:
            return None
        question = FamilyQuestion(joining, attrgetter(f"evidence.{group}.question"))
        dates = tuple(attrgetter(f"evidence.{group}.dates")(joining.family.at(one)) for one in joining.listed[1:])
        return replace(own, question=question, other_dates=dates)

    return replace(first, on_inputs=joined("on_inputs"), on_outputs=joined("on_outputs"))
