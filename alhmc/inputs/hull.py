"""Inputs that hold those of every design in a range. One surrogate over them then serves all designs."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import special

from alhmc.arrays import Array
from alhmc.inputs.foreign.adapters import Adapter
from alhmc.inputs.marginals import Marginals
from alhmc.inputs.steps import Stepped
from alhmc.inputs.transforms import MarginalTransform

# The usual values of all designs lie within the first normal score, and no design has a value beyond the second.
_USUAL, FARTHEST = 2.0, 8.0
# Values differ widely if they differ by more than this factor.
_WIDE = 10.0


class Span(Adapter):
    """An axis for the values of all designs. It is logarithmic if they are all positive.

    The axis ends where no design has any values, so that no run is requested there.
    """

    name, may_have_an_atom = "span of the designs", False

    def __init__(self, table: Array, listed: Sequence[float] | None = None, corners: int | None = None) -> None:
        """`table` has a row of four for each design, as `row_of` gives it. If values are `listed` it takes no others.

        The first `corners` rows belong to the corners of the range, and the rest to a sample of designs within it. A
        sample may just miss a peak, so the axis is extended wherever a sampled design sets its end.
        """
        (least, usual_low), (usual_high, most) = table[:, :2].min(axis=0), table[:, 2:].max(axis=0)
        # Values that dip far below those at the corners may reach zero between the sampled designs.
        may_reach_zero = least <= 0 or _WIDE * least < table[:corners, 0].min()
        self._in_logs, self._listed = not may_reach_zero, None if listed is None else np.unique(listed)
        # Values that are negative only far out, and differ widely between designs, are logarithmic above this size.
        smallest = table[:, 2].min()
        self._knee = smallest if least <= 0 < usual_low and usual_high > _WIDE * smallest else None
        ends = self._spaced(np.array([usual_low, usual_high]))
        self._centre, self._unit = ends.mean(), np.ptp(ends) / (2 * _USUAL)
        if least < table[:corners, 0].min():
            least = self._unspaced(self._spaced(least) - self._unit)
        if most > table[:corners, 3].max():
            most = self._unspaced(self._spaced(most) + self._unit)
        self._ends = least, most

    @staticmethod
    def row_of(marginal: Any) -> Array:
        scores = np.array([-FARTHEST, -_USUAL, _USUAL, FARTHEST])[:, None]
        return (
            np.full(4, marginal) if isinstance(marginal, float) else MarginalTransform([marginal]).values(scores)[:, 0]
        )

    def values(self, scores: Array) -> Array:
        spaced = self._centre + self._unit * np.clip(scores, -40, 40)
        values = self._unspaced(spaced).clip(*self._ends)
        if self._listed is None:
            return np.asarray(values)
        return np.asarray(self._listed[np.searchsorted((self._listed[1:] + self._listed[:-1]) / 2, values)])

    def scores(self, x: Any) -> Array:
        return np.asarray((self._spaced(np.clip(x, self._ends[0], None)) - self._centre) / self._unit)

    def ppf(self, below: Any) -> Array:
        return self.values(special.ndtri(below))

    def isf(self, above: Any) -> Array:
        return self.values(-special.ndtri(above))

    def cdf(self, x: Any) -> Array:
        return np.asarray(special.ndtr(self.scores(x)))

    def sf(self, x: Any) -> Array:
        return np.asarray(special.ndtr(-self.scores(x)))

    def logpdf(self, x: Any) -> Array:
        log_slope = -self._in_logs * self._spaced(x) if self._knee is None else -np.log(np.hypot(x, self._knee))
        return np.asarray(-0.5 * self.scores(x) ** 2 - np.log(np.sqrt(2 * np.pi) * self._unit) + log_slope)

    def _spaced(self, values: Any) -> Array:
        if self._knee is not None:
            return np.asarray(np.arcsinh(values / self._knee))
        return np.asarray(np.log(values) if self._in_logs else values)

    def _unspaced(self, spaced: Array) -> Array:
        if self._knee is not None:
            return np.asarray(self._knee * np.sinh(spaced))
        return np.asarray(np.exp(spaced) if self._in_logs else spaced)


class Hull(Marginals):
    """They are independent, since they only give the surrogate its coordinates. No probability is taken under them."""

    def __init__(
        self,
        laws: Sequence[Marginals],
        further: Mapping[str, Span],
        is_listed: Mapping[str, bool],
        changes_the_model: bool,
        corners: int,
    ) -> None:
        """`further` are the variables of the design, where they act in some other way than through the inputs.

        The first of the `laws` are those of the `corners` of the range, and the others a sample of the designs within.
        """
        marginals: dict[str, Any] = {}
        for column, name in enumerate(laws[0].names):
            own = [law._marginals[column] for law in laws]
            described = [(law.description["variables"][column], law.tails.get(name)) for law in laws]
            if all(repr(one) == repr(described[0]) for one in described):
                marginals[name] = own[0]
            elif isinstance(own[0], Stepped):
                raise ValueError(f"the discrete input {name!r} must be the same in all designs")
            else:
                table = np.array([Span.row_of(one) for one in own])
                marginals[name] = Span(table, own if is_listed[name] else None, corners)
        super().__init__(marginals | dict(further))
        self.changes_the_model, self.units = changes_the_model, laws[0].units
        #: The variables that have one value in each design.
        self.parameters = [name for name in self.random_names if name not in laws[0].random_names]

    @functools.cached_property
    def description(self) -> dict[str, Any]:
        return super().description | {"changes_the_model": self.changes_the_model}

    def lift(self, law: Marginals, further: Mapping[str, float], u: Array) -> Array:
        """From the latent points of one design."""
        scores, z = law.scores(u), np.empty((len(u), self.random_dim))
        for axis, (name, marginal) in enumerate(zip(self.random_names, self.random, strict=True)):
            if name not in law.random_names:
                z[:, axis] = marginal.scores(
                    further[name] if name in further else law._constants[law.names.index(name)]
                )
            elif isinstance(marginal, Span):
                own = law.random_names.index(name)
                z[:, axis] = marginal.scores(law.transforms[own].values(scores[:, [own]])[:, 0])
            else:
                z[:, axis] = scores[:, law.random_names.index(name)]
        return z

    def beyond_reach(self, law: Marginals, further: Mapping[str, float], score: float) -> list[str]:
        """Return the inputs that would not be run with their values in this design, out to this normal score."""
        u = score * np.vstack([np.eye(law.random_dim), -np.eye(law.random_dim)])
        own, as_run = law.to_physical(u), self.to_physical(self.lift(law, further, u))[:, : law.dim]
        spans = np.ptp(self.to_physical(np.outer([-1, 1], np.ones(self.random_dim))), axis=0)[: law.dim]
        is_same = np.isclose(as_run, own, rtol=1e-6, atol=1e-6 * np.ptp(own, axis=0) + 1e-12 * spans)
        return [law.names[column] for column in np.flatnonzero(~is_same.all(axis=0))]

    def lower(self, law: Marginals, z: Array) -> Array:
        """The inverse, as far as the design's random inputs go."""
        scores = np.empty((len(z), len(law.random)))
        for own, name in enumerate(law.random_names):
            scores[:, own] = z[:, axis := self.random_names.index(name)]
            if isinstance(span := self.random[axis], Span):
                with np.errstate(all="ignore"):
                    scores[:, own] = law.transforms[own].scores(span.values(z[:, [axis]]))[:, 0].clip(-40, 40)
        return law.from_scores(scores)
