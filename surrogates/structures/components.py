"""A process as the least, or the greatest, of one or more smooth components, and how well it predicts new runs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from surrogates.gp.posterior import prediction_errors
from surrogates.protocol import TINY, Array

#: Predictions are scored as Student's t with these degrees of freedom, so that one outlier does not decide a selection.
DEGREES = 3.0
# In warped units, which are of order 1. Finer precision does not matter to Pf, so it is not scored.
_RESOLUTION = 2e-3
# In σ. Beyond it the normal's tail is lost in rounding.
_SURE = 8.0


class Component(Protocol):
    """Each has units of its own, which keep the sign of the values."""

    @property
    def is_wholly_censored(self) -> bool: ...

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


@dataclass(frozen=True)
class Components:
    members: Sequence[Component]
    is_least: bool = True
    #: Whether the members' units are known to be of order 1.
    is_normalised: bool = True

    def predict(self, x: Array) -> tuple[Array, Array]:
        """(n, components) means and standard deviations."""
        parts = [member.predict(x) for member in self.members]
        return np.column_stack([mean for mean, _ in parts]), np.column_stack([std for _, std in parts])

    def standardised_errors(self, x: Array, y: Array) -> Array:
        """How far off each of these values is, as a normal score; for a censored one, how far on the wrong side."""
        warped, mean, std = self._compare(x, y)
        if len(self.members) == 1:
            return np.asarray(prediction_errors(warped, mean) / std)[:, 0]
        side = 1.0 if self.is_least else -1.0
        scores = side * (np.where(np.isinf(warped), 0.0, warped) - mean) / std
        score = -side * special.ndtri_exp(special.log_ndtr(-scores).sum(axis=1).clip(-1e4, -TINY))
        return np.asarray(
            np.where(np.isinf(warped).all(axis=1), (np.where(y > 0, 1, -1) * score).clip(min=0), abs(score))
        )

    def log_densities(self, x: Array, y: Array) -> Array:
        """In the units of y, so that processes with different warps can be compared; NaN for a censored value."""
        return np.asarray(special.logsumexp(self.log_shares(x, y), axis=1))

    def log_shares(self, x: Array, y: Array) -> Array:
        """For each component, the log density that it gave the value while no other lay beyond it."""
        warped, mean, std = self._compare(x, y)
        with np.errstate(all="ignore"):
            scores, step = (warped - mean) / std, 1e-6
            pairs = zip(self.members, warped.T, strict=True)
            widths = np.column_stack([member.unwarp(at + step) - member.unwarp(at - step) for member, at in pairs])
            own = -(DEGREES + 1) / 2 * np.log1p(scores**2 / DEGREES) - np.log(std * widths / (2 * step))
            beyond = np.log(special.stdtr(DEGREES, -scores if self.is_least else scores).clip(min=TINY))
            return np.where(np.isinf(warped), np.nan, own + beyond.sum(axis=1, keepdims=True) - beyond)

    def yields(self, x: Array, inflation: float) -> Array:
        """For each component, the share of its variance at x that a run there can be expected to remove.

        A run gives a component's value only if that component governs, and of some nothing but the sign.
        """
        mean, std = self.predict(x)
        std = std.clip(min=TINY) * inflation
        if len(self.members) == 1:
            return sign_yield(mean / std) if self.members[0].is_wholly_censored else np.ones(mean.shape)
        side, scores = 1.0 if self.is_least else -1.0, np.empty(mean.shape)
        values = side * np.column_stack([member.unwarp(at) for member, at in zip(self.members, mean.T, strict=True)])
        for index, member in enumerate(self.members):
            nearest = member.warp(side * np.delete(values, index, axis=1).min(axis=1))
            scores[:, index] = (side * (nearest - mean[:, index]) / std[:, index]).clip(-_SURE, _SURE)
        hidden, density = special.ndtr(-scores), np.exp(-0.5 * scores**2) / np.sqrt(2 * np.pi)
        return np.asarray((1 - hidden - scores * density + density**2 / hidden).clip(1e-9, 1))

    def _compare(self, x: Array, y: Array) -> tuple[Array, Array, Array]:
        mean, std = self.predict(x)
        std = np.hypot(std, [member.scatter for member in self.members]).clip(min=TINY)
        std = np.hypot(std, _RESOLUTION * self.is_normalised)
        return np.column_stack([member.warp(y) for member in self.members]), mean, std


def sign_yield(scores: Array) -> Array:
    """The share of a normal's variance that learning its sign removes, given its mean over its standard deviation."""
    scores = scores.clip(-_SURE, _SURE)
    return np.asarray(np.exp(-(scores**2)) / (2 * np.pi * special.ndtr(scores) * special.ndtr(-scores)))
