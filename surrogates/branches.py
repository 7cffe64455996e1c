"""A process as the least, or the greatest, of one or more smooth branches, and how well it predicts new runs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from surrogates.protocol import Array
from surrogates.regression import prediction_errors

# Predictions are scored as Student's t with these degrees of freedom, so that one blunder does not decide a contest.
_DEGREES = 3.0
_TINY = 1e-150


class Branch(Protocol):
    """Each has units of its own, which keep the sign of the values."""

    @property
    def scatter(self) -> float: ...

    @property
    def nugget(self) -> float: ...

    def predict(self, x: Array) -> tuple[Array, Array]: ...

    def warp(self, y: Array) -> Array: ...

    def unwarp(self, warped: Array) -> Array: ...

    def correlation(self, x: Array) -> Array: ...


@dataclass
class Branches:
    members: Sequence[Branch]
    is_least: bool = True

    def predict(self, x: Array) -> tuple[Array, Array]:
        """(n, branches) means and standard deviations."""
        parts = [member.predict(x) for member in self.members]
        return np.column_stack([mean for mean, _ in parts]), np.column_stack([std for _, std in parts])

    def surprises(self, x: Array, y: Array) -> Array:
        """How far off each of these values is, as a normal score; for a bare sign, how far on the wrong side."""
        warped, mean, std = self._compare(x, y)
        if len(self.members) == 1:
            return np.asarray(prediction_errors(warped, mean) / std)[:, 0]
        side = 1.0 if self.is_least else -1.0
        scores = side * (np.where(np.isinf(warped), 0.0, warped) - mean) / std
        score = -side * special.ndtri_exp(special.log_ndtr(-scores).sum(axis=1).clip(-1e4, -1e-300))
        return np.asarray(
            np.where(np.isinf(warped).all(axis=1), (np.where(y > 0, 1, -1) * score).clip(min=0), abs(score))
        )

    def log_densities(self, x: Array, y: Array) -> Array:
        """In the units of y, so that processes with different warps can be compared; NaN for a bare sign."""
        return np.asarray(special.logsumexp(self.log_shares(x, y), axis=1))

    def log_shares(self, x: Array, y: Array) -> Array:
        """For each branch, the log density that it gave the value while no other lay beyond it."""
        warped, mean, std = self._compare(x, y)
        with np.errstate(all="ignore"):
            scores, step = (warped - mean) / std, 1e-6
            pairs = zip(self.members, warped.T, strict=True)
            widths = np.column_stack([member.unwarp(at + step) - member.unwarp(at - step) for member, at in pairs])
            own = -(_DEGREES + 1) / 2 * np.log1p(scores**2 / _DEGREES) - np.log(std * widths / (2 * step))
            beyond = np.log(special.stdtr(_DEGREES, -scores if self.is_least else scores).clip(min=_TINY))
            return np.where(np.isinf(warped), np.nan, own + beyond.sum(axis=1, keepdims=True) - beyond)

    def _compare(self, x: Array, y: Array) -> tuple[Array, Array, Array]:
        mean, std = self.predict(x)
        std = np.hypot(std, [member.scatter for member in self.members]).clip(min=_TINY)
        return np.column_stack([member.warp(y) for member in self.members]), mean, std
