"""The member of a scipy family that gives some values their greatest likelihood.

scipy's own search often stops far from it, so it is only one of several starts. The values are standardised.
"""

import itertools
import math
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from alhmc.arrays import Array

# Tried for each shape. Those that a family does not allow drop out.
_SHAPES = (-0.3, -0.1, 0.1, 0.3, 1.0, 2.0, 4.0, 12.0)
_MOST_STARTS_RANKED, _STARTS_CLIMBED, _MOST_RESTARTS = 80, 3, 6
# In log likelihood: a gain that no test of fit could notice.
_NEGLIGIBLE_GAIN = 1e-3
# In standard deviations of the values: a bound this near to one of them is on it, and is kept this far off.
_ON_THE_BOUND, _CLEARANCE = 1e-4, 1e-10


class NoMaximum(ValueError):
    """The likelihood has none that can be used."""


class _Fit(NamedTuple):
    log_likelihood: float
    #: The shapes, loc and scale.
    parameters: tuple[float, ...]
    has_settled: bool = True


def most_likely(family: Any, values: Array, is_censored: Array, starts_at_zero: bool) -> tuple[float, ...]:
    """The shapes, loc and scale. Where the likelihood is unbounded at a value, its highest proper peak is meant."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        search = _Search(family, values[~is_censored], values[is_censored], starts_at_zero)
        own = search.of_scipy()
        starts = sorted(search.starts(), key=lambda fit: -fit.log_likelihood)[:_STARTS_CLIMBED]
        peaks = [peak for start in [*own, *starts] for peak in search.peaks_from(start)]
        proper = [peak for peak in peaks if not search.is_degenerate(peak)]
        if not proper:
            raise NoMaximum(
                "its likelihood grows without end as its bound moves onto one of the values"
                if peaks
                else "none of its members allows all the values"
            )
        best = max(proper, key=lambda peak: peak.log_likelihood)
        if not best.has_settled:
            raise NoMaximum("its likelihood keeps growing as its parameters run off")
        # scipy's stands if it is as good, since stored studies know their inputs by these very numbers.
        as_good = [fit for fit in own if fit.log_likelihood > best.log_likelihood - _NEGLIGIBLE_GAIN]
        return next((fit for fit in as_good if not search.is_degenerate(fit)), best).parameters


class _Search:
    def __init__(self, family: Any, values: Array, lower_bounds: Array, starts_at_zero: bool) -> None:
        self._lower_bounds = lower_bounds
        self._family, self._values, self._starts_at_zero = family, values, starts_at_zero

    def of_scipy(self) -> list[_Fit]:
        try:
            fit = self._judged(*self._family.fit(self._values, **({"floc": 0} if self._starts_at_zero else {})))
        except (ArithmeticError, RuntimeError, ValueError):
            return []
        return [fit] if math.isfinite(fit.log_likelihood) else []

    def starts(self) -> Iterator[_Fit]:
        """For each of some shapes, the member whose quantiles match the least and the greatest value."""
        least, greatest, tail = self._values.min(), self._values.max(), 1 / (len(self._values) + 1)
        every = list(itertools.product(_SHAPES, repeat=self._family.numargs))
        for shapes in every[:: 1 + len(every) // _MOST_STARTS_RANKED]:
            try:
                low, high = self._family.ppf([tail, 1 - tail], *shapes)
            except (ArithmeticError, RuntimeError, ValueError):
                continue
            scale = greatest / high if self._starts_at_zero else (greatest - least) / (high - low)
            fit = self._judged(*shapes, 0.0 if self._starts_at_zero else least - scale * low, scale)
            if math.isfinite(fit.log_likelihood):
                yield fit

    def peaks_from(self, start: _Fit) -> Iterator[_Fit]:
        """A simplex stalls against a bound, so a peak that lies on one is climbed again along it."""
        peak = self._climb(start, side=None)
        yield peak
        for side in [] if self._starts_at_zero else self._sides_touched(peak, within=100 * _ON_THE_BOUND):
            yield self._climb(peak, side)

    def is_degenerate(self, fit: _Fit) -> bool:
        """Whether it owes its likelihood to a density that is infinite at a bound, or to having no scatter."""
        *shapes, _, scale = fit.parameters
        bounds = self._family.support(*shapes)
        for side in [] if self._starts_at_zero else self._sides_touched(fit, within=_ON_THE_BOUND):
            inwards = np.array([1e-12, 1e-9]) * max(abs(bounds[side]), 1.0) * (-1 if side else 1)
            nearer, near = self._family.logpdf(bounds[side] + inwards, *shapes)
            if nearer > near + _NEGLIGIBLE_GAIN:
                return True
        spread = scale * np.diff(self._family.ppf([0.25, 0.75], *shapes))[0]
        peak_density = self._family.logpdf(self._values, *fit.parameters).max()
        return bool(not self._starts_at_zero and (spread < _ON_THE_BOUND or peak_density > -math.log(_ON_THE_BOUND)))

    def _sides_touched(self, fit: _Fit, within: float) -> list[int]:
        bounds, extremes = self._family.support(*fit.parameters), (self._values.min(), self._values.max())
        return [side for side in (0, 1) if abs(bounds[side] - extremes[side]) < within]

    def _climb(self, start: _Fit, side: int | None) -> _Fit:
        """With the lower (0) or upper (1) bound held on the nearest value, if a `side` is given."""
        has_free_loc = side is None and not self._starts_at_zero
        edge = self._values.max() + _CLEARANCE if side else self._values.min() - _CLEARANCE

        def fit_at(point: Array) -> _Fit:
            shapes, scale = point[: self._family.numargs], np.exp(point[-1])
            if side is not None:
                return self._judged(*shapes, edge - scale * self._family.support(*shapes)[side], scale)
            return self._judged(*shapes, point[-2] if has_free_loc else 0.0, scale)

        *shapes, loc, scale = start.parameters
        point, best = np.array([*shapes, *[loc] * has_free_loc, math.log(scale)]), start
        for _ in range(_MOST_RESTARTS):
            simplex = np.vstack([point, point + 0.05 * np.diag(np.maximum(np.abs(point), 1.0))])
            options = {"initial_simplex": simplex, "xatol": 1e-5, "fatol": 1e-6}
            point = optimize.minimize(
                lambda point: -fit_at(point).log_likelihood, point, method="Nelder-Mead", options=options
            ).x
            gain = (found := fit_at(point)).log_likelihood - best.log_likelihood
            best = found if gain > 0 else best
            if gain < _NEGLIGIBLE_GAIN or self.is_degenerate(best):
                return best
        return best._replace(has_settled=False)

    def _judged(self, *parameters: float) -> _Fit:
        try:
            total = -float(self._family.nnlf(parameters, self._values))
            total += float(self._family.logsf(self._lower_bounds, *parameters).sum()) if len(self._lower_bounds) else 0
        except (ArithmeticError, RuntimeError, ValueError):
            total = -math.inf
        return _Fit(total if math.isfinite(total) else -math.inf, tuple(map(float, parameters)))
