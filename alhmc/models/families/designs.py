"""A family with several parameters, as an optimum has. Its members are joined over the hull of their inputs."""

import functools
import itertools
import math
import numbers
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.stats import qmc

from alhmc.arrays import Array
from alhmc.checks import number
from alhmc.inputs.hull import Hull, Span
from alhmc.inputs.law import constants_of
from alhmc.inputs.marginals import Marginals
from alhmc.labels import as_ends
from alhmc.models.definition import Definition
from alhmc.models.families.constants import FreeConstants, dated_values
from alhmc.models.families.family import Family, Parameters, all_that_shows, parts_of_model
from alhmc.models.families.joined import FamilyCall, FamilyQuestion, Joining, joined_evidence
from alhmc.models.fingerprint import Parts, fingerprint
from alhmc.models.lifetime import Lifetime
from alhmc.models.problem import Problem

#: A value for each design variable.
Design = Parameters
_MOST_VARIABLES, _MOST_LISTED, _MOST_CORNERS, _INNER = 12, 1000, 64, 16
_MEMBERS_KEPT, _WIDE = 2000, 10.0
# What differs between the designs is found from the corners and this many designs within.
_SURVEYED = 64


@dataclass(frozen=True)
class Variable:
    name: str
    #: The two ends, or all that is allowed.
    values: tuple[float, ...]
    is_listed: bool
    is_whole: bool = False

    @classmethod
    def of(cls, name: str, given: Any) -> "Variable":
        label, given = f"between: {name!r}", as_ends(given)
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


class Designs(Family):
    def __init__(self, make_problem: Callable[..., Problem], between: Any, over: Lifetime | None = None) -> None:
        super().__init__(make_problem, _MEMBERS_KEPT)
        if not isinstance(between, Mapping) or not 1 <= len(between) <= _MOST_VARIABLES:
            raise TypeError(f"between must map 1 to {_MOST_VARIABLES} variables to their ranges, got {between!r}")
        self._between, self._over = between, over
        self.variables = [Variable.of(str(name), given) for name, given in between.items()]
        self._model_as_joined: Parts = {}
        #: Returns the law of a design, in which the time of a lifetime is a variable.
        self.learnt_law_at = functools.lru_cache(_MEMBERS_KEPT)(lambda design: self._free.law_of(self.law_at(design)))

    def __reduce__(self) -> tuple[Any, ...]:
        return Designs, (self.make_problem, self._between)

    def by_name(self, design: Design) -> dict[str, Any]:
        return {
            one.name: int(value) if one.is_whole else value for one, value in zip(self.variables, design, strict=True)
        }

    def _make(self, parameters: Design) -> Any:
        return self.make_problem(**self.by_name(parameters))

    def law_at(self, design: Design) -> Marginals:
        if not isinstance(law := self.at(design).law, Marginals) or not law.is_linear:
            raise ValueError("optimize takes marginals with a correlation, and no joint density or other copula")
        return law

    def further(self, design: Design) -> dict[str, float]:
        return {column_of(one): value for one, value in zip(self.variables, design, strict=True)}

    def shares_of(self, design: Design) -> Array:
        """Return how far through its range each continuous variable is, from 0 to 1."""
        pairs = zip(self.variables, design, strict=True)
        return np.array([one.share_of(value) for one, value in pairs if not one.is_listed])

    def moved(self, design: Design, shares: Array) -> Design:
        """Return the design with its continuous variables at these shares of their ranges."""
        left = iter(shares.tolist())
        pairs = zip(self.variables, design, strict=True)
        return tuple(value if one.is_listed else one.at(next(left)) for one, value in pairs)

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

    @functools.cached_property
    def _surveyed(self) -> list[Design]:
        """The designs that are compared to see what differs between them. The corners come first."""
        designs = dict.fromkeys([*self._corners_of_all_listed(), *self.outline, *self.spread(_SURVEYED)])
        return [design for design in designs if design in self.outline or self._can_be_made(design)]

    def _can_be_made(self, design: Design) -> bool:
        """Return whether `make_problem` works for this design, as it may not where a catalogue has a gap.

        The survey skips such a design. If the search visits it later, the user's error is raised then.
        """
        try:
            self.at(design)
        except Exception:
            return False
        return True

    @functools.cached_property
    def _free(self) -> FreeConstants:
        """Only the time is freed. The hull gives an axis to any other constant that dates the evidence."""
        self.check_apart(self._surveyed)
        members, time = [self.at(design) for design in self.outline], None if self._over is None else self._over.time
        return FreeConstants(members, self._over, but=dated_values(members).keys() - {time})

    def joined(self, with_columns: bool = False) -> Definition:
        """Return all designs as one problem, over the hull of their inputs.

        A run names its design in further columns if the model or the limit state needs that, or `with_columns`.
        """
        free, outline = self._free, self.outline
        members = [self.at(design) for design in self._surveyed]
        first, calls = members[0], [parts_of_model(one) for one in members]
        self._model_as_joined = calls[0]
        # A variable then acts through something that cannot be seen, such as a model inside a compiled library.
        acts_unseen = any(
            self._changes_nothing(index) for index, one in enumerate(self.variables) if len(one.values) > 1
        )
        changes_the_model = acts_unseen or any(parts != calls[0] for parts in calls)
        asked = [_parts_asked(one) for one in members]
        needs_columns = with_columns or changes_the_model or any(parts != asked[0] for parts in asked)
        further = {
            column_of(one): Span(
                np.array([Span.row_of(value) for value in one.values]), one.values if one.is_listed else None
            )
            for one in self.variables
            if needs_columns and len(one.values) > 1
        }
        name = first.name if all(one.name == first.name for one in members) else None
        joined = replace(first, law=self._hull(further, changes_the_model), name=name)
        if needs_columns:
            joining = Joining(self, outline, tuple(further), ("0", "-1"))
            ends = [tuple(one.values[end] for one in self.variables) for end in (0, -1)]
            reads = [one for one in first.law.names if any(one in member.reads for member in members)]
            joined = replace(
                joined,
                call=first.call and FamilyCall(replace(joining, listed=ends), changes_the_model, acts_unseen),
                question=None if first.question is None else FamilyQuestion(joining),
                evidence=joined_evidence(joining),
                reads=(*reads, *(further if changes_the_model else ())),
            )
        return free.noted_in(joined)

    def unforeseen_at(self, design: Design, hull: Hull, score: float) -> list[str]:
        """Return the parts of a design's problem that the joined problem lacks, since no surveyed design had them.

        The inputs are compared out to this normal `score`.
        """
        parts = hull.beyond_reach(self.learnt_law_at(design), self.further(design), score)
        if hull.changes_the_model:
            return parts
        first, member = self.made_anew(self.outline[0]), self.made_anew(design)
        # Runs may change the state of a model, which this member may or may not share with the one that was run.
        if parts_of_model(member) not in (self._model_as_joined, parts_of_model(first)):
            parts.append("the model")
        has_columns = any(column_of(one) in hull.names for one in self.variables)
        if not has_columns and _parts_asked(member) != _parts_asked(first):
            parts.append("the limit state or the evidence")
        return parts

    def differ_in_gradient(self) -> bool:
        """Return whether the designs have different functions for the gradient, which a model's fingerprint omits."""
        calls = [self.at(design).call for design in self._surveyed]
        prints = [fingerprint("gradient", call and call.gradient) for call in calls]
        return any(parts != prints[0] for parts in prints)

    def _hull(self, further: dict[str, Span], changes_the_model: bool) -> Hull:
        designs = self._surveyed
        corners = set(self._corners_of_all_listed()).intersection(designs)
        laws = [self.learnt_law_at(design) for design in designs]
        is_listed = {name: self._takes_listed_values(name, designs, laws) for name in laws[0].names}
        at_dates = [
            laws[0].with_constant(name, value)
            for name, values in dated_values([self.at(design) for design in self.outline]).items()
            if name not in self._free.parameters
            for value in sorted(values)
        ]
        return Hull([*at_dates, *laws], further, is_listed, changes_the_model, len(at_dates) + len(corners))

    def _corners_of_all_listed(self) -> list[Design]:
        """Return the corners of the continuous variables with each choice of the listed ones, or else some of them."""
        if math.prod(len(one.values) for one in self.variables) > _MOST_LISTED:
            return [design for design in self.outline if design not in self.spread(_INNER)]
        return list(itertools.product(*(one.values for one in self.variables)))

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

    def _takes_listed_values(self, name: str, designs: list[Design], laws: list[Marginals]) -> bool:
        """Return whether a constant is the same in all designs, or decided by one listed variable as a count is."""
        if name in laws[0].random_names:
            return False
        values = [constants_of(law)[name] for law in laws]
        return len(set(values)) == 1 or any(
            one.is_listed
            and len({(design[index], value) for design, value in zip(designs, values, strict=True)}) == len(one.values)
            for index, one in enumerate(self.variables)
        )

    def label(self, parameters: Design) -> str:
        return ", ".join(f"{name}={value:g}" for name, value in self.by_name(parameters).items())


def _parts_asked(member: Definition) -> list[Parts | None]:
    return [None if part is None else part.fingerprint() for part in (member.question, member.evidence)]


def column_of(variable: Variable) -> str:
    """Its name in journals and tables."""
    return f"design {variable.name}"
