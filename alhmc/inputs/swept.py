"""The inputs of a family of problems, with the value that tells its members apart as one more variable."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from alhmc.arrays import Array
from alhmc.inputs.density import Density
from alhmc.inputs.marginals import Marginals
from alhmc.inputs.steps import Stepped

#: The name of that variable in journals and tables.
SWEPT = "swept value"
# The values lie on their axis within this of its middle, which is about the range in which other inputs matter.
_HALF_SPAN = 2.0
# A point this near to a value is at it. Positive values that span more than this factor are placed by their logarithm.
_NEAR, _WIDE = 0.01, 10.0
# If two values are closer than the first fraction of the mean gap, every gap is widened to at least the second.
_CROWDED, _LEAST_GAP = 0.1, 0.5


class _Table(NamedTuple):
    """Ascending values, their places on the axis, and the midpoints between these."""

    values: Array
    places: Array
    edges: Array

    @classmethod
    def of(cls, values: Array, places: Array) -> "_Table":
        return cls(values, places, (places[1:] + places[:-1]) / 2)

    def nearest(self, u: Array) -> tuple[Array, Array]:
        """Return the value that lies nearest to each of the scores `u`, and its place."""
        rows = self.edges.searchsorted(u)
        return np.asarray(self.values[rows]), np.asarray(self.places[rows])


class Parameter(Stepped):
    """A variable whose values lie on their axis in proportion, except that crowded ones are moved apart.

    Any point belongs to the nearest of the values that were listed, unless it is at one that has been used since.
    """

    def __init__(self, listed: Sequence[float], is_time: bool = False) -> None:
        values = np.unique(listed)
        described = {"distribution": "swept", "parameters": {str(i): value for i, value in enumerate(values.tolist())}}
        super().__init__(values, np.ones(len(values)), {}, described, is_count=True)
        self._in_logs = bool(values[0] > 0 and values[-1] > _WIDE * values[0] and not is_time)
        self._knots = self._in_scale(values)
        self._shifts = np.zeros(len(values)) if is_time else _shifts_apart(self._knots)
        self._ends = self._spaced(values[[0, -1]])
        self._listed = self._used = _Table.of(values, self._on_axis(values))

    def place(self, value: Any) -> Array:
        """On the axis, at which points may from now on be made."""
        if len(used := np.union1d(self._used.values, value)) > len(self._used.values):
            self._used = _Table.of(used, self._on_axis(used))
        return self._on_axis(value)

    def _on_axis(self, value: Any) -> Array:
        low, high = self._ends
        return np.asarray(_HALF_SPAN * (2 * self._spaced(np.asarray(value)) - low - high) / ((high - low) or 1.0))

    def value_at(self, place: float) -> float:
        """With no more digits than its place deserves."""
        low, high = self._ends
        spaced = (low + high + place * (high - low) / _HALF_SPAN) / 2
        spaced -= np.interp(spaced, self._knots + self._shifts, self._shifts)
        value = float(np.exp(spaced) if self._in_logs else spaced)
        digits = 5 - int(np.log10(value if self._in_logs else high - low))
        return float(np.clip(round(value, digits), self.levels[0], self.levels[-1]))

    def values(self, u: Array) -> Array:
        values, places = self._used.nearest(u)
        if self._used is self._listed:
            return values
        return np.where(np.abs(places - u) < _NEAR, values, self._listed.nearest(u)[0])

    def scores(self, x: Array) -> Array:
        return self.place(x)

    def snapped(self, u: Array) -> Array:
        return self._on_axis(self.values(u))

    def _spaced(self, values: Array) -> Array:
        scaled = self._in_scale(values)
        return np.asarray(scaled + np.interp(scaled, self._knots, self._shifts)) if self._shifts.any() else scaled

    def _in_scale(self, values: Array) -> Array:
        return np.log(values.clip(min=1e-300)) if self._in_logs else values


def _shifts_apart(ascending: Array) -> Array:
    """Return what to add to each value so that no two are crowded together. A surrogate would take those for one."""
    gaps = np.diff(ascending)
    if not len(gaps) or gaps.min() >= _CROWDED * gaps.mean():
        return np.zeros(len(ascending))
    return np.r_[0.0, (_LEAST_GAP * gaps.mean() - gaps).clip(min=0).cumsum()]


class Swept(Marginals):
    """The parameter is the last variable and axis. What only guides a surrogate is that of the middle value."""

    def __init__(self, law_at: Callable[[float], Marginals], parameter: Parameter, changes_the_model: bool) -> None:
        middle = law_at(float(parameter.levels[len(parameter.levels) // 2]))
        super().__init__({**dict(zip(middle.names, middle._marginals, strict=True)), SWEPT: parameter})
        self._law_at, self.parameter, self._changes_the_model = law_at, parameter, changes_the_model
        self.is_linear, self.units = middle.is_linear, middle.units
        if middle._factor is not None:
            self._set_factor(linalg.block_diag(middle._factor, 1.0))

    def own_axis(self, name: str) -> int | None:
        return self.random_dim - 1 if name == SWEPT else super().own_axis(name)

    def to_physical(self, u: Array) -> Array:
        x = np.empty((len(u), self.dim))
        x[:, -1] = self.parameter.values(u[:, -1])
        values = x[:1, -1] if (x[:, -1] == x[:1, -1]).all() else np.unique(x[:, -1])
        laws, members = [self._law_at(value) for value in values.tolist()], values.searchsorted(x[:, -1])
        if laws and all(law.transform is laws[0].transform and law._factor is laws[0]._factor for law in laws):
            # The members differ in their constants alone, as the periods of a lifetime do.
            x[:, :-1] = np.array([law._constants for law in laws])[members]
            x[:, laws[0]._random] = laws[0].to_physical(u[:, :-1])[:, laws[0]._random]
            return x
        for member, law in enumerate(laws):
            x[members == member, :-1] = law.to_physical(u[members == member, :-1])
        return x

    def to_standard(self, x: Array) -> Array:
        u = np.empty((len(x), self.random_dim))
        u[:, -1] = self.parameter.place(x[:, -1])
        for value in np.unique(x[:, -1]).tolist():
            u[x[:, -1] == value, :-1] = self._law_at(value).to_standard(x[x[:, -1] == value, :-1])
        return u

    def pull_back(self, u: Array, x: Array, gradient: Array) -> Array:
        """Convert dg/dx to dg/du under the law of each point's own value. Along the last axis it is not known."""
        slopes = np.full(u.shape, np.nan)
        for value in np.unique(x[:, -1]).tolist():
            rows = x[:, -1] == value
            slopes[rows, :-1] = self._law_at(value).pull_back(u[rows, :-1], x[rows, :-1], gradient[rows, :-1])
        return slopes

    @property
    def members(self) -> list[Marginals]:
        """The laws at the listed values."""
        return [self._law_at(value) for value in self.parameter.levels.tolist()]

    @functools.cached_property
    def description(self) -> dict[str, Any]:
        """With the other variables as they are at the first value, and the last value's beside them."""
        first, last = (self._law_at(value).description for value in self.parameter.levels[[0, -1]].tolist())
        variables = [*first["variables"], {"name": SWEPT, **self.parameter.described}]
        return first | {"variables": variables, "at_the_last_value": last, "changes_the_model": self._changes_the_model}

    @functools.cached_property
    def tails(self) -> dict[str, list[float]]:
        return self._law_at(float(self.parameter.levels[0])).tails


class SweptDensity:
    """The same for a joint density, which all values share."""

    def __init__(self, density: Density, parameter: Parameter, changes_the_model: bool) -> None:
        self.density, self.parameter, self._changes_the_model = density, parameter, changes_the_model
        self.names: tuple[str, ...] = (*density.names, SWEPT)
        self.dim = self.random_dim = density.dim + 1
        self.units = density.units

    @property
    def stepped(self) -> dict[str, Stepped]:
        return {SWEPT: self.parameter}

    @property
    def description(self) -> dict[str, Any]:
        own = self.density.description
        variables = [*own["variables"], {"name": SWEPT, **self.parameter.described}]
        return own | {"variables": variables, "changes_the_model": self._changes_the_model}

    @property
    def tails(self) -> dict[str, list[float]]:
        return self.density.tails


SweptLaw = Swept | SweptDensity
