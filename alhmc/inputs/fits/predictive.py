"""The distribution of the next value, with the doubt about the parameters in it.

The prior is flat in the location and in the logarithm of the scatter. For a normal or lognormal variable that gives
Student's t, as in EN 1990, Annex D.
"""

import math
from typing import Any

import numpy as np
from scipy import interpolate, special, stats

from alhmc.arrays import Array
from alhmc.inputs.fits.posterior import Members, posterior_members
from alhmc.inputs.foreign.adapters import Adapter

#: Families that are a location and a scale in the logarithm of their values.
_IN_LOGARITHMS = {"lognorm": stats.norm, "weibull_min": stats.gumbel_l}
# The nodes of the table lie at the sinh of these, in spreads of the fit.
_STRETCHED = np.linspace(-8.0, 8.0, 321)
_LARGEST_LOG, _TINY = 200.0, 1e-300


class Predictive(Adapter):
    """It serves as a frozen scipy distribution does. Its tails are too heavy for a mean or a standard deviation."""

    has_moments = False

    def __init__(self, family: str, inner: Any, in_logs: bool) -> None:
        self.name, self._inner, self._in_logs = f"predictive {family}", inner, in_logs

    def ppf(self, below: Any) -> Array:
        return self._outer(self._inner.ppf(below))

    def isf(self, above: Any) -> Array:
        return self._outer(self._inner.isf(above))

    def cdf(self, x: Any) -> Array:
        return np.asarray(self._inner.cdf(self._own(x)))[()]

    def sf(self, x: Any) -> Array:
        return np.asarray(self._inner.sf(self._own(x)))[()]

    def logpdf(self, x: Any) -> Array:
        log_density = self._inner.logpdf(self._own(x)) - self._in_logs * self._own(x)
        return np.where(self._in_logs & (np.asarray(x) <= 0), -np.inf, log_density)[()]

    def pdf(self, x: Any) -> Array:
        return np.exp(self.logpdf(x))

    def median(self) -> float:
        return float(self.ppf(0.5))

    def rvs(self, size: Any = None, random_state: Any = None) -> Array:
        return self.ppf(np.random.default_rng(random_state).random(size))

    def _outer(self, values: Array) -> Array:
        return np.exp(np.clip(values, -_LARGEST_LOG, _LARGEST_LOG)) if self._in_logs else values

    def _own(self, x: Any) -> Array:
        return np.log(np.maximum(x, _TINY)) if self._in_logs else np.asarray(x)


class _Tabulated:
    """By its normal scores at values that spread out from a centre."""

    def __init__(self, centre: float, scale: float, members: Members) -> None:
        self._centre, self._scale = centre, scale
        y = centre + scale * np.sinh(_STRETCHED)[:, None]
        with np.errstate(all="ignore"):
            below, above = members.laws.cdf(y) @ members.weights, members.laws.sf(y) @ members.weights
            scores = np.where(below < above, special.ndtri(below), -special.ndtri(above))
            kept = np.isfinite(scores) & (np.diff(scores, prepend=-np.inf) > 0)
        self._score = interpolate.PchipInterpolator(_STRETCHED[kept], scores[kept])
        self._place = interpolate.PchipInterpolator(scores[kept], _STRETCHED[kept])

    def ppf(self, below: Any) -> Array:
        return self._at(special.ndtri(below))

    def isf(self, above: Any) -> Array:
        return self._at(-special.ndtri(above))

    def cdf(self, y: Array) -> Array:
        return np.asarray(special.ndtr(self._score(self._stretched(y))))

    def sf(self, y: Array) -> Array:
        return np.asarray(special.ndtr(-self._score(self._stretched(y))))

    def logpdf(self, y: Array) -> Array:
        place = self._stretched(y)
        slope = np.maximum(self._score(place, 1), _TINY) / (self._scale * np.cosh(place))
        return np.asarray(stats.norm.logpdf(self._score(place)) + np.log(slope))

    def _at(self, scores: Array) -> Array:
        return np.asarray(self._centre + self._scale * np.sinh(self._place(np.clip(scores, *self._place.x[[0, -1]]))))[
            ()
        ]

    def _stretched(self, y: Array) -> Array:
        return np.asarray(np.arcsinh((y - self._centre) / self._scale).clip(*self._score.x[[0, -1]]))


def has_predictive(family: Any) -> bool:
    """With a further shape a flat prior may leave no posterior."""
    return family.name in (*_IN_LOGARITHMS, "gamma") or (not family.numargs and np.isinf(family.support()).all())


def predictive_of(fit: Any, values: Array, is_censored: Array) -> Any:
    """`fit` is the member of its family with the greatest likelihood."""
    name, in_logs = fit.dist.name, fit.dist.name in (*_IN_LOGARITHMS, "gamma")
    y, count = np.log(values) if in_logs else values, len(values)
    if name in ("norm", "lognorm") and not is_censored.any():
        student = stats.t(count - 1, y.mean(), y.std(ddof=1) * math.sqrt(1 + 1 / count))
        return Predictive("lognormal", student, in_logs) if in_logs else student
    low, centre, high = (np.log if in_logs else np.asarray)(fit.ppf([0.16, 0.5, 0.84]))
    family = stats.loggamma if name == "gamma" else _IN_LOGARITHMS.get(name, fit.dist)
    members = posterior_members(family, y, is_censored, centre, (high - low) / 2)
    return Predictive(name, _Tabulated(centre, (high - low) / 2, members), in_logs)
