"""Maps between standard normal scores and the values of marginals, one scipy call per family."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import special, stats

from alhmc.arrays import Array
from alhmc.inputs.steps import Stepped

# Beyond this score the tail probability underflows.
_LARGEST_SCORE = 37.0


def _exponential(u: Array) -> Array:
    return -special.log_ndtr(-u)


_CLOSED_FORMS: dict[type, Callable[..., Array]] = {
    type(stats.norm): lambda u: u,
    type(stats.lognorm): lambda u, s: np.exp(s * u),
    type(stats.uniform): special.ndtr,
    type(stats.expon): _exponential,
    type(stats.weibull_min): lambda u, c: _exponential(u) ** (1 / c),
    type(stats.gumbel_r): lambda u: -np.log(_exponential(-u)),
    type(stats.gumbel_l): lambda u: np.log(_exponential(u)),
}


def parameters(marginal: Any) -> dict[str, Any]:
    """The shapes, loc and scale of a frozen distribution by name, however they were passed."""
    shapes = [shape.strip() for shape in (marginal.dist.shapes or "").split(",") if shape.strip()]
    names = [*shapes, "loc", "scale"]
    given = {"loc": 0.0, "scale": 1.0, **dict(zip(names, marginal.args, strict=False)), **marginal.kwds}
    return {name: given[name] for name in names}


def is_scipy_family(marginal: Any) -> bool:
    if isinstance(marginal, Stepped):
        return False
    return type(getattr(stats, str(marginal.dist.name), None)) is type(marginal.dist)


class _Family:
    """The marginals that share one scipy distribution."""

    def __init__(self, members: list[Any]) -> None:
        self.dist = members[0].dist
        table = np.array([list(parameters(member).values()) for member in members], dtype=float).T
        *self.shapes, self.loc, self.scale = table

    def values(self, u: Array) -> Array:
        closed_form = _CLOSED_FORMS.get(type(self.dist))
        standard = closed_form(u, *self.shapes) if closed_form else self._through_own_tail(u)
        return self.loc + self.scale * standard

    def _through_own_tail(self, u: Array) -> Array:
        # ppf(1 - 1e-19) is infinite, isf(1e-19) is not.
        tail, standard = special.ndtr(-np.abs(u)), np.empty_like(u)
        for side, inverse in ((u <= 0, self.dist.ppf), (u > 0, self.dist.isf)):
            shapes = [np.broadcast_to(shape, u.shape)[side] for shape in self.shapes]
            values = inverse(tail[side], *shapes)
            lost = ~np.isfinite(values)
            if lost.any():  # families without an isf of their own lose the tail at 1e-16
                values[lost] = inverse(2e-16, *(shape[lost] for shape in shapes))
            standard[side] = values
        return standard

    def scores(self, x: Array) -> Array:
        standard = (x - self.loc) / self.scale
        below, above = self.dist.cdf(standard, *self.shapes), self.dist.sf(standard, *self.shapes)
        return np.where(below < above, special.ndtri(below), -special.ndtri(above))

    def slopes(self, u: Array, x: Array) -> Array:
        if type(self.dist) is type(stats.norm):
            return self.scale
        log_pdf = self.dist.logpdf((x - self.loc) / self.scale, *self.shapes)
        with np.errstate(over="ignore"):
            slopes = self.scale * np.exp(-0.5 * (u * u + np.log(2 * np.pi)) - log_pdf)
        return np.where(np.isfinite(slopes), slopes, 0.0)  # x has been rounded onto a bound


class MarginalTransform:
    """Columns of normal scores to columns of physical values, and back."""

    def __init__(self, marginals: Sequence[Any]) -> None:
        groups: dict[Any, list[int]] = {}
        for column, marginal in enumerate(marginals):
            # Histograms and users' own classes carry state, so only scipy's named families are pooled.
            groups.setdefault(marginal.dist.name if is_scipy_family(marginal) else id(marginal), []).append(column)
        self._families: list[tuple[list[int], _Family | Stepped]] = []
        for columns in groups.values():
            members = [marginals[column] for column in columns]
            self._families.append((columns, members[0] if isinstance(members[0], Stepped) else _Family(members)))
        first = self._families[0][1]
        self._is_identity = (
            len(self._families) == 1
            and isinstance(first, _Family)
            and type(first.dist) is type(stats.norm)
            and bool((first.loc == 0).all() and (first.scale == 1).all())
        )

    def values(self, u: Array) -> Array:
        if self._is_identity:
            return u
        return self._by_family("values", u.clip(-_LARGEST_SCORE, _LARGEST_SCORE))

    def scores(self, x: Array) -> Array:
        return x if self._is_identity else self._by_family("scores", x)

    def slopes(self, u: Array, x: Array) -> Array:
        """dx/du, column by column."""
        return np.ones(1) if self._is_identity else self._by_family("slopes", u, x)

    def _by_family(self, method: str, *arrays: Array) -> Array:
        result = np.empty(arrays[0].shape)
        for columns, family in self._families:
            result[:, columns] = getattr(family, method)(*(array[:, columns] for array in arrays))
        return result
