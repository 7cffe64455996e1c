"""A Gaussian process for limit states: it is asked for the sign of g, and for how sure it is of it."""

from collections.abc import Callable

import numpy as np

from surrogates.protocol import Array
from surrogates.regression import Regression

_FIRST_CONTEST, _CONTEST_GROWTH = 60, 1.3
_MOST_INPUTS_FOR_SIGNS = 10
# In nats of leave-one-out score: values teach faster than signs, so signs must win clearly.
_HANDICAP = 3.0


class GaussianProcess:
    """The default surrogate. Inputs should be standardised.

    It models a sign-preserving warp of y, which the data choose, so `predict` is in warped units: see `warp`.
    Where y has saturated (pass/fail output, a plateau, infinity) only its sign is used, and so it is everywhere
    if the signs alone predict the signs better, as when g jumps at the limit state.
    An (n, m) y is fitted with one kernel and one factorisation for all its columns, unwarped.

    features: maps (n, d) inputs to further (n, k) terms of order 1 for the linear trend.
    """

    def __init__(self, features: Callable[[Array], Array] | None = None) -> None:
        self._values, self._signs = Regression(features, signs_only=False), Regression(features, signs_only=True)
        self._active, self._contested_at = self._values, 0

    def fit(self, x: Array, y: Array) -> "GaussianProcess":
        """Learn from all the data. If they extend those of the last fit, its parameters are the first guess."""
        x, y = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
        if x.ndim != 2 or y.ndim not in (1, 2) or len(x) != len(y) or not len(x) or np.isnan(y).any():
            raise ValueError(f"fit needs (n, d) inputs and n values without NaN, got shapes {x.shape} and {y.shape}")
        if len(x) < self._contested_at or y.ndim == 2:
            self._active, self._contested_at = self._values, 0
        self._active.fit(x, y)
        is_due = len(x) >= max(_FIRST_CONTEST, _CONTEST_GROWTH * self._contested_at)
        if is_due and y.ndim == 1 and x.shape[1] <= _MOST_INPUTS_FOR_SIGNS and min((y > 0).sum(), (y <= 0).sum()) >= 5:
            self._contested_at = len(x)
            (self._signs if self._active is self._values else self._values).fit(x, y)
            self._active = self._signs if self._signs.sign_loss + _HANDICAP < self._values.sign_loss else self._values
        return self

    def predict(self, x: Array) -> tuple[Array, Array]:
        """The mean and standard deviation of `warp(y)`, which has the sign of y."""
        return self._active.predict(x)

    def warp(self, y: Array) -> Array:
        """Values in the units of `predict`; one of which only the sign counts becomes infinite."""
        return self._active.warp(np.asarray(y, dtype=float))

    def correlation(self, x: Array) -> Array:
        """The (n, n) correlation of the errors of `predict` at these inputs."""
        return self._active.correlation(x)
