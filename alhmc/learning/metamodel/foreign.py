"""An adapter that gives a user's surrogate the interface of the built-in ones."""

from typing import Any

import numpy as np
from scipy.cluster.vq import vq
from scipy.spatial.distance import cdist

from alhmc.arrays import Array
from surrogates import GaussianProcess
from surrogates.gaussian_process import unwarped
from surrogates.structures.components import Components
from surrogates.structures.structure import Observations
from surrogates.values.censoring import UNCENSORED


def is_built_in(surrogate: Any) -> bool:
    """Return whether this is exactly a `GaussianProcess`. A subclass may fit or predict in its own way."""
    return type(surrogate) is GaussianProcess


class NearestRun:
    """The last resort when no fit works: the nearest run's sign, with a σ that grows with distance."""

    def fit(self, x: Array, y: Array) -> None:
        self._x, self._signs = x, np.where(y > 0, 1.0, -1.0)

    def predict(self, x: Array) -> tuple[Array, Array]:
        nearest, distance = vq(x, self._x, check_finite=False)
        return self._signs[nearest], distance + 1e-3


class Foreign:
    """A wrapper of a user's surrogate. Unlike the built-in posteriors it changes with each fit, as that object does."""

    scatter = nugget = sign_loss = 0.0
    window = UNCENSORED

    def __init__(self, surrogate: Any) -> None:
        self._surrogate = surrogate
        self.components = Components([self], is_normalised=False)

    def fit(self, data: Observations) -> Components:
        self._x, largest = data.x, np.abs(data.y[np.isfinite(data.y)]).max(initial=0.0) or 1.0
        self._surrogate.fit(data.x.copy(), data.y.clip(-largest, largest))
        return self.components

    def predict(self, x: Array) -> tuple[Array, Array]:
        mean, std = self._surrogate.predict(x)
        return np.reshape(mean, len(x)), np.reshape(std, len(x))

    def warp(self, y: Array) -> Array:
        return self._surrogate.warp(y) if isinstance(self._surrogate, GaussianProcess) else y  # a user's subclass

    def unwarp(self, warped: Array) -> Array:
        return unwarped(self._surrogate, warped) if isinstance(self._surrogate, GaussianProcess) else warped

    def correlation(self, x: Array) -> Array:
        """Guess the correlation, shape (n, n), by taking the distance to the nearest run as the length scale."""
        reach = vq(x, self._x, check_finite=False)[1] + 1e-9
        return np.asarray(np.exp(-cdist(x, x, "sqeuclidean") / np.outer(reach, reach)))
