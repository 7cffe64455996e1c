"""A fitted response as one or more smooth components under a rule, and measures of how well it predicts new runs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from surrogates.gp.posterior import prediction_errors
from surrogates.protocol import TINY, Array
from surrogates.structures.rule import SINGLE, Rule, state_probabilities
from surrogates.values.censoring import as_signs

#: Predictions are scored under Student's t with these degrees of freedom, so that one outlier cannot decide a
#: selection.
DEGREES = 3.0
# This is added to σ in quadrature before scoring, because finer precision does not matter to Pf. It is in warped units,
# which are of order 1.
_RESOLUTION = 2e-3
# Normal scores are clipped here, because the tail probability beyond is lost in rounding.
_SURE = 8.0


class Component(Protocol):
    """One smooth part of a fitted response. Each predicts in its own warped units, which keep the sign of y."""

    @property
    def window(self) -> tuple[float, float]:
        """The range, in warped units, within which a run reveals its value. Outside it the run is censored."""

    @property
    def sign_loss(self) -> float:
        """The negative log probability of the runs' signs under leave-one-out prediction, in nats."""

    @property
    def scatter(self) -> float:
        """The standard deviation of the noise that `predict` leaves out of σ, in warped units."""

    @property
    def nugget(self) -> float:
        """The standard deviation of the whole nugget, in warped units."""

    def predict(self, x: Array) -> tuple[Array, Array]:
        """Return the mean and σ in warped units, each of shape (n,), at the points `x`, shape (n, d)."""

    def warp(self, y: Array) -> Array:
        """Convert values to the units of `predict`. A censored value may become infinite."""

    def unwarp(self, warped: Array) -> Array:
        """Convert values from the units of `predict` back to those of y."""

    def correlation(self, x: Array) -> Array:
        """Return the correlation of the prediction errors, shape (n, n), at the points `x`, shape (n, d)."""


class Wrapped:
    """A base for components that define their own `predict` and `correlation`, and take the rest from `inner`."""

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
    """The c components of a fitted response, and the rule that combines them.

    In all methods, the points `x` have shape (n, d). The observed values `y` have shape (n,) and are not warped.
    """

    members: Sequence[Component]
    rule: Rule = SINGLE
    #: Whether the members' warped units are known to be of order 1.
    is_normalised: bool = True
    #: The values at which the model saturates, if the members' own warps do not mark them as censored.
    saturated: tuple[float, ...] = ()

    def predict(self, x: Array) -> tuple[Array, Array]:
        """Return the mean and σ of each component in its own warped units, each of shape (n, c)."""
        parts = [member.predict(x) for member in self.members]
        return np.column_stack([mean for mean, _ in parts]), np.column_stack([std for _, std in parts])

    def values(self, x: Array) -> Array:
        """Return the rule's value at the components' means, in the units of y, shape (n,)."""
        return self.rule.value(np.column_stack([member.unwarp(member.predict(x)[0]) for member in self.members]))

    def standardised_errors(self, x: Array, y: Array) -> Array:
        """Return the magnitude of the prediction error at each point as a normal score, shape (n,).

        For a censored value, the error is how far the prediction lies on the wrong side of zero.
        """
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
        """Return the log predictive density of each value up to a constant, shape (n,), or NaN for a censored value.

        The density is in the units of y, so that fits with different warps can be compared.
        """
        return np.asarray(special.logsumexp(self.log_shares(x, y), axis=1))

    def log_shares(self, x: Array, y: Array) -> Array:
        """Return each component's term of `log_densities`, shape (n, c).

        A term is the log of the component's density at the value times the probability that the component governs.
        """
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
        """Return the probability that each component lies below each of the values, shape (n, c)."""
        warped, mean, std = self._compare(x, y)
        return np.asarray(special.stdtr(DEGREES, (warped - mean) / std))

    def yields(self, x: Array, inflation: float) -> Array:
        """Return the share of each component's variance that a run at each point is expected to remove, shape (n, c).

        The share can be below 1 because a run reveals a component's value only if that component governs and the model
        is not saturated. σ is first multiplied by `inflation`.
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
            # With the other components at their means, a run reveals this component's value clipped to a window.
            is_own = np.arange(len(self.members)) == index
            window = np.array([self.rule.value(np.where(is_own, end, values)) for end in (-np.inf, np.inf)])
            ends = np.array([member.warp(end) for end in window.clip(floor, ceiling)])
            yields[:, index] = _window_yield(*(ends - mean[:, index]) / std[:, index]) * (window[0] < window[1])
        return yields.clip(1e-9, 1)

    def _compare(self, x: Array, y: Array) -> tuple[Array, Array, Array]:
        """Return the warped values, the means, and the standard deviations including noise, each of shape (n, c)."""
        mean, std = self.predict(x)
        std = np.hypot(std, [member.scatter for member in self.members]).clip(min=TINY)
        if self.is_normalised:
            std = np.hypot(std, _RESOLUTION)
        warped = np.column_stack([member.warp(y) for member in self.members])
        return np.where((np.isin(y, self.saturated) | np.isinf(y))[:, None], as_signs(y)[:, None], warped), mean, std


def sign_yield(scores: Array) -> Array:
    """Return the share of a normal variable's variance that observing its sign is expected to remove.

    `scores` holds the variable's mean divided by its standard deviation.
    """
    return _window_yield(scores, scores)


def _window_yield(low: Array, high: Array) -> Array:
    """Return the share of a standard normal's variance that is removed by observing it clipped to [low, high]."""
    low, high = low.clip(-_SURE, _SURE), high.clip(-_SURE, _SURE)
    return np.asarray((_censored_yield(high) + _censored_yield(-low) - 1).clip(1e-9, 1))


def _censored_yield(scores: Array) -> Array:
    """Return the share of a standard normal's variance that is removed by observing it censored above `scores`."""
    hidden, density = special.ndtr(-scores), np.exp(-0.5 * scores**2) / np.sqrt(2 * np.pi)
    return np.asarray(1 - hidden - scores * density + density**2 / hidden)
