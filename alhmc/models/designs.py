"""The problems that `make_problem` gives for several variables, as one problem over the hull of their inputs."""

import copy
import functools
import itertools
import numbers
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import qmc

from alhmc.arrays import Array
from alhmc.checks import number
from alhmc.inputs.hull import Hull, Span
from alhmc.inputs.marginals import Marginals
from alhmc.models.definition import Definition, definition_of
from alhmc.models.execution.call import ModelCall
from alhmc.models.family import all_that_shows, check_alike, check_apart
from alhmc.models.fingerprint import Parts, fingerprint
from alhmc.models.limit_state.question import Margins, Question, Values
from alhmc.models.problem import Problem
from alhmc.models.runs import Runs

#: A value for each variable.
Design = tuple[float, ...]
_MOST_VARIABLES, _MOST_LISTED, _MOST_CORNERS, _INNER = 12, 1000, 64, 16
_MEMBERS_KEPT, _WIDE = 2000, 10.0


@dataclass(frozen=True)
class Variable:
    name: str
    #: The two ends, or all that is allowed.
    values: tuple[float, ...]
    is_listed: bool
    is_whole: bool = False

    @classmethod
    def of(cls, name: str, given: Any) -> "Variable":
        label = f"between: {name!r}"
        if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
            raise TypeError(f"{label} must be (low, high), or a list or range of allowed values; got {given!r}")
        listed = list(itertools.islice(given, _MOST_LISTED + 1))
        values = tuple(sorted({number(label, value) for value in listed}))
        if isinstance(given, tuple) and not len(values) == len(listed) == 2:
            raise ValueError(f"{label}: a tuple is two different ends, got {given!r}. Allowed values go in a list")
        if not 1 <= len(values) <= _MOST_LISTED:
            raise ValueError(f"{label} must list from 1 to {_MOST_LISTED} values")
        is_whole = all(isinstance(value, numbers.Integral) for value in listed) and not isinstance(given, tuple)
        return cls(name, values, not isinstance(given, tuple), is_whole)

    def at(self, share: float) -> float:
        """From 0 to 1 through its range; by the logarithm if that is wide."""
        if self.is_listed:
            return self.values[min(int(share * len(self.values)), len(self.values) - 1)]
        low, high = self.values
        value = low * (high / low) ** share if 0 < _WIDE * low < high else low + share * (high - low)
        return high if share >= 1 else float(min(max(value, low), high))

    def share_of(self, value: float) -> float:
        low, high = self.values
        return float(
            np.log(value / low) / np.log(high / low) if 0 < _WIDE * low < high else (value - low) / (high - low)
        )


class Designs:
    def __init__(self, make_problem: Callable[..., Problem], between: Any) -> None:
        if not callable(make_problem):
            raise TypeError(
                f"make_problem must be a function that gives the Problem for a design, got {make_problem!r}"
            )
        if not isinstance(between, Mapping) or not 1 <= len(between) <= _MOST_VARIABLES:
            raise TypeError(f"between must map 1 to {_MOST_VARIABLES} variables to their ranges, got {between!r}")
        self.make_problem, self._between = make_problem, between
        self.variables = [Variable.of(str(name), given) for name, given in between.items()]
        self._first: Definition | None = None
        self.at = functools.lru_cache(maxsize=_MEMBERS_KEPT)(self.made_anew)

    def __reduce__(self) -> tuple[Any, ...]:
        return Designs, (self.make_problem, self._between)

    def by_name(self, design: Design) -> dict[str, Any]:
        return {
            one.name: int(value) if one.is_whole else value for one, value in zip(self.variables, design, strict=True)
        }

    def made_anew(self, design: Design) -> Definition:
        problem = self.make_problem(**self.by_name(design))
        if not isinstance(problem, Problem):
            raise TypeError(f"make_problem({self._label(design)}) must return an alhmc.Problem, got {problem!r}")
        member = definition_of(problem)
        self._first = self._first or member
        check_alike(self._label(design), member, self._first)
        return member

    def law_at(self, design: Design) -> Marginals:
        if not isinstance(law := self.at(design).law, Marginals) or not law.is_linear:
            raise ValueError("optimize takes marginals with a correlation, and no joint density or other copula")
        return law

    def further(self, design: Design) -> dict[str, float]:
        return {column_of(one): value for one, value in zip(self.variables, design, strict=True)}

    def spread(self, count: int) -> list[Design]:
        """Evenly through the range, and always the same."""
        shares = qmc.Halton(len(self.variables), scramble=False).random(count + 1)[1:]
        return list(
            dict.fromkeys(
                tuple(one.at(share) for one, share in zip(self.variables, row, strict=True)) for row in shares
            )
        )

    @functools.cached_property
    def outline(self) -> list[Design]:
        """The corners, some designs within, and each listed value."""
        corners = list(itertools.product(*((one.values[0], one.values[-1]) for one in self.variables)))
        corners = [*corners[:: max(len(corners) // _MOST_CORNERS - 1, 1)], corners[-1]]
        listed = [
            (*corners[0][:index], value, *corners[0][index + 1 :])
            for index, one in enumerate(self.variables)
            for value in one.values * one.is_listed
        ]
        return list(dict.fromkeys([*corners, *self.spread(_INNER), *listed]))

    def joined(self) -> Definition:
        outline = self.outline
        check_apart(self.at, self.made_anew, outline, self._label)
        members, laws = [self.at(design) for design in outline], [self.law_at(design) for design in outline]
        first, calls = members[0], [one.call.fingerprint() for one in members if one.call is not None]
        # A variable then acts through something that cannot be seen, such as a model inside a compiled library.
        acts_unseen = any(
            self._changes_nothing(index) for index, one in enumerate(self.variables) if len(one.values) > 1
        )
        changes_the_model = acts_unseen or any(parts != calls[0] for parts in calls)
        questions = [one.question and one.question.fingerprint() for one in members]
        needs_columns = changes_the_model or any(parts != questions[0] for parts in questions)
        varying = [one for one in self.variables if len(one.values) > 1] * needs_columns
        further = {
            column_of(one): Span(np.repeat(one.values, 6).reshape(-1, 6), one.values if one.is_listed else None)
            for one in varying
        }
        hull = Hull(
            laws, further, {name: self._is_a_listed_variable(name, laws) for name in first.law.names}, changes_the_model
        )
        name = first.name if all(one.name == first.name for one in members) else None
        if not needs_columns:
            return replace(first, law=hull, name=name)
        return replace(
            first,
            law=hull,
            name=name,
            call=DesignsCall(self, hull.names, changes_the_model, acts_unseen),
            question=None if first.question is None else DesignsQuestion(self, list(further)),
            reads=(
                *(one for one in first.law.names if any(one in member.reads for member in members)),
                *(further if changes_the_model else ()),
            ),
        )

    def of_columns(self, values: Mapping[str, float]) -> Design:
        """To 12 digits, since it has been through the latent space."""
        found = (float(f"{values.get(column_of(one), one.values[0]):.12g}") for one in self.variables)
        return tuple(
            min(one.values, key=lambda own: abs(own - value)) if one.is_listed else value
            for one, value in zip(self.variables, found, strict=True)
        )

    def _changes_nothing(self, index: int) -> bool:
        base = self.spread(1)[0]
        ends = [(*base[:index], self.variables[index].values[end], *base[index + 1 :]) for end in (0, -1)]
        return repr(all_that_shows(self.at(ends[0]))) == repr(all_that_shows(self.at(ends[1])))

    def _is_a_listed_variable(self, name: str, laws: list[Marginals]) -> bool:
        """A constant that one listed variable decides, as a count or the area of a profile is."""
        values = [law.description["variables"][law.names.index(name)]["parameters"].get("value") for law in laws]
        return name not in laws[0].random_names and any(
            one.is_listed
            and len({(design[index], value) for design, value in zip(self.outline, values, strict=True)})
            == len(one.values)
            for index, one in enumerate(self.variables)
        )

    def _label(self, design: Design) -> str:
        return ", ".join(f"{name}={value:g}" for name, value in self.by_name(design).items())


def column_of(variable: Variable) -> str:
    """Its name in journals and tables."""
    return f"design {variable.name}"


class DesignsCall(ModelCall):
    """It runs one point at a time, on the model of the design in its last columns."""

    def __init__(self, designs: Designs, names: tuple[str, ...], changes_the_model: bool, remakes: bool) -> None:
        first = designs.at(designs.outline[0]).call
        assert first is not None
        super().__init__(designs.make_problem, None, names, False, True, first.system)
        self._designs, self._own, self._changes_the_model, self._remakes = (
            designs,
            len(first.names),
            changes_the_model,
            remakes,
        )
        self._place: tuple[Path | None, Path] | None = None
        self.runs_programs = first.runs_programs

    @property
    def ends(self) -> list[Definition]:
        return [self._designs.at(tuple(one.values[end] for one in self._designs.variables)) for end in (0, -1)]

    def within(self, runs: Path | None, stop_file: Path) -> "DesignsCall":
        bound = copy.copy(self)
        bound._place = runs, stop_file
        return bound

    def __call__(self, x: Array, with_gradient: bool = False) -> Runs:
        design = self._designs.of_columns(dict(zip(self.names, x[0].tolist(), strict=True)))
        call = (self._designs.made_anew if self._remakes else self._designs.at)(design).call
        assert call is not None
        return (call if self._place is None else call.within(*self._place))(x[:, : self._own])

    def fingerprint(self) -> Parts:
        first, last = (end.call.fingerprint() for end in self.ends if end.call is not None)
        common = {name: part for name, part in first.items() if last.get(name) == part}
        return common | fingerprint("make_problem", self._designs.make_problem) if self._changes_the_model else first


class DesignsQuestion(Question):
    def __init__(self, designs: Designs, columns: list[str]) -> None:
        self._designs, self._columns = designs, columns
        self._listed = [self._at(design) for design in designs.outline]
        self.forms, self.modes = self._listed[0].forms, self._listed[0].modes
        self.required = [*dict.fromkeys(name for one in self._listed for name in one.required), *columns]

    def _at(self, design: Design) -> Question:
        question = self._designs.at(design).question
        assert question is not None
        return question

    def takes(self, name: str) -> bool:
        return name in self._columns or any(question.takes(name) for question in self._listed)

    def uses(self, name: str) -> bool:
        return any(question.uses(name) for question in self._listed)

    def check_variables(self, known: Iterable[str]) -> None:
        self._listed[0].check_variables(known)

    def margins(self, values: Values, count: int, lenient: bool = False) -> Margins:
        table, g, names = np.column_stack([values[column] for column in self._columns]), None, None
        for row in table[:1] if (table == table[0]).all() else np.unique(table, axis=0):
            rows, design = (
                (table == row).all(axis=1),
                self._designs.of_columns(dict(zip(self._columns, row, strict=True))),
            )
            own = {name: column[rows] for name, column in values.items() if name not in self._columns}
            part, names = self._at(design).margins(own, int(rows.sum()), lenient)
            g = np.empty((count, part.shape[1])) if g is None else g
            g[rows] = part
        assert g is not None
        return g, names

    def fingerprint(self) -> Parts:
        return {
            f"{name}, {index}": part for index in (0, -1) for name, part in self._listed[index].fingerprint().items()
        }

    @property
    def text(self) -> str:
        return " ... ".join(dict.fromkeys([self._listed[0].text, self._listed[-1].text]))
