"""A process as one or more smooth components under a rule, and how well it predicts new runs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from surrogates.gp.posterior import prediction_errors
from surrogates.protocol import TINY, Array
from surrogates.structures.rule import SINGLE, Rule, state_probabilities
from surrogates.values.censoring import as_signs

#: Predictions are scored as Student's t with these degrees of freedom, so that one outlier does not decide a selection.
DEGREES = 3.0
# In warped units, which are of order 1. Finer precision does not matter to Pf, so it is not scored.
_RESOLUTION = 2e-3
# In σ. Beyond it the normal's tail is lost in rounding.
_SURE = 8.0


class Component(Protocol):
    """Each has units of its own, which keep the sign of the values."""

    @property
    def window(self) -> tuple[float, float]:
        """A run gives its value within this range, and beyond it only its side."""

    @property
    def sign_loss(self) -> float: ...

    @property
    def scatter(self) -> float: ...

    @property
    def nugget(self) -> float: ...

    def predict(self, x: Array) -> tuple[Array, Array]: ...

    def warp(self, y: Array) -> Array: ...

    def unwarp(self, warped: Array) -> Array: ...

    def correlation(self, x: Array) -> Array: ...


class Wrapped:
    """A base for components that predict in their own way, in the units of an `inner` one."""

    inner: Component

    @property
    def window(self) -> tuple[float, float]:
        return self.inner.window

    @property
    def sign_loss(self) -> float:
        return self.inner.sign_loss

    @property
    def scatter(self) -> float:
        return self.inner.scatter

    @property
    def nugget(self) -> float:
        return self.inner.nugget

    def warp(self, y: Array) -> Array:
        return self.inner.warp(y)

    def unwarp(self, warped: Array) -> Array:
        return self.inner.unwarp(warped)


@dataclass(frozen=True)
class Components:
    members: Sequence[Component]
    rule: Rule = SINGLE
    #: Whether the members' units are known to be of order 1.
    is_normalised: bool = True
    #: The values at which the model has saturated, if the members do not know them.
    saturated: tuple[float, ...] = ()

    def predict(self, x: Array) -> tuple[Array, Array]:
        """(n, components) means and standard deviations."""
        parts = [member.predict(x) for member in self.members]
        return np.column_stack([mean for mean, _ in parts]), np.column_stack([std for _, std in parts])

    def values(self, x: Array) -> Array:
        """At the members' means, in the units of y."""
        return self.rule.value(np.column_stack([member.unwarp(member.predict(x)[0]) for member in self.members]))

    def standardised_errors(self, x: Array, y: Array) -> Array:
        """How far off each of these values is, as a normal score; for a censored one, how far on the wrong side."""
        warped, mean, std = self._compare(x, y)
        if len(self.members) == 1:
            return np.asarray(prediction_errors(warped, mean) / std)[:, 0]
        scores = (np.where(np.isinf(warped), 0.0, warped) - mean) / std
        probabilities = state_probabilities(special.ndtr(scores), special.ndtr(-scores))
        below, above = ((probabilities @ side).clip(min=TINY) for side in (self.rule.is_below, ~self.rule.is_below))
        score = np.where(below < above, special.ndtri(below), -special.ndtri(above))
        return np.asarray(
            np.where(np.isinf(warped).all(axis=1), (np.where(y > 0, 1, -1) * score).clip(min=0), abs(score))
        )

    def log_densities(self, x: Array, y: Array) -> Array:
        """In the units of y, so that processes with different warps can be compared; NaN for a censored value."""
        return np.asarray(special.logsumexp(self.log_shares(x, y), axis=1))

    def log_shares(self, x: Array, y: Array) -> Array:
        """For each component, the log density that it gave the value and was the one to decide it."""
        warped, mean, std = self._compare(x, y)
        with np.errstate(all="ignore"):
            scores, step = (warped - mean) / std, 1e-6
            pairs = zip(self.members, warped.T, strict=True)
            widths = np.column_stack([member.unwarp(at + step) - member.unwarp(at - step) for member, at in pairs])
            own = -(DEGREES + 1) / 2 * np.log1p(scores**2 / DEGREES) - np.log(std * widths / (2 * step))
            probabilities = state_probabilities(special.stdtr(DEGREES, scores), special.stdtr(DEGREES, -scores))
            return np.where(
                np.isinf(warped), np.nan, own + np.log((probabilities @ self.rule.is_critical).clip(min=TINY))
            )

    def probabilities_below(self, x: Array, y: Array) -> Array:
        """That each component lies below each of these values."""
        warped, mean, std = self._compare(x, y)
        return np.asarray(special.stdtr(DEGREES, (warped - mean) / std))

    def yields(self, x: Array, inflation: float) -> Array:
        """For each component, the share of its variance at x that a run there can be expected to remove.

        A run gives a component's value only if that component governs, and not on a plateau.
        """
        mean, std = self.predict(x)
        std = std.clip(min=TINY) * inflation
        if len(self.members) == 1:
            return _window_yield(*((end - mean) / std for end in self.members[0].window))
        values = np.column_stack([member.unwarp(at) for member, at in zip(self.members, mean.T, strict=True)])
        floor = max((value for value in self.saturated if value <= 0), default=-np.inf)
        ceiling = min((value for value in self.saturated if value > 0), default=np.inf)
        yields = np.empty(mean.shape)
        for index, member in enumerate(self.members):
            # With the others at their means, a run gives this one clipped to a window.
            is_own = np.arange(len(self.members)) == index
            window = np.array([self.rule.value(np.where(is_own, end, values)) for end in (-np.inf, np.inf)])
            ends = np.array([member.warp(end) for end in window.clip(floor, ceiling)])
            yields[:, index] = _window_yield(*(ends - mean[:, index]) / std[:, index]) * (window[0] < window[1])
        return yields.clip(1e-9, 1)

    def _compare(self, x: Array, y: Array) -> tuple[Array, Array, Array]:
        mean, std = self.predict(x)
        std = np.hypot(std, [member.scatter for member in self.members]).clip(min=TINY)
        if self.is_normalised:
            std = np.hypot(std, _RESOLUTION)
        warped = np.column_stack([member.warp(y) for member in self.members])
        return np.where((np.isin(y, self.saturated) | np.isinf(y))[:, None], as_signs(y)[:, None], warped), mean, std


def sign_yield(scores: Array) -> Array:
    """The share of a normal's variance that learning its sign removes, given its mean over its standard deviation."""
    return _window_yield(scores, scores)


def _window_yield(low: Array, high: Array) -> Array:
    """The same for learning its value clipped to a window, whose ends are in standard deviations from the mean."""
    low, high = low.clip(-_SURE, _SURE), high.clip(-_SURE, _SURE)
    return np.asarray((_censored_yield(high) + _censored_yield(-low) - 1).clip(1e-9, 1))


def _censored_yield(scores: Array) -> Array:
    """The same for learning its value, unless that lies more than so many standard deviations above the mean."""
    hidden, density = special.ndtr(-scores), np.exp(-0.5 * scores**2) / np.sqrt(2 * np.pi)
    return np.asarray(1 - hidden - scores * density + density**2 / hidden)
