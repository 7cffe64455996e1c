"""Surrogates of the margins themselves, over all inputs."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.cluster.vq import vq
from scipy.spatial.distance import cdist

from alhmc.arrays import Array
from alhmc.learning.features import physical_features
from alhmc.samplers.space import Space
from surrogates import GaussianProcess
from surrogates.protocol import as_surrogate

MOST_SEPARATE = 8


class _Nearest:
    """The last resort when no fit works: the nearest run's sign, with doubt that grows with distance."""

    def fit(self, x: Array, y: Array) -> None:
        self._x, self._signs = x, np.where(y > 0, 1.0, -1.0)

    def predict(self, x: Array) -> tuple[Array, Array]:
        nearest, distance = vq(x, self._x, check_finite=False)
        signs = self._signs[nearest]
        return signs, np.broadcast_to((distance + 1e-3).reshape(-1, *[1] * (signs.ndim - 1)), signs.shape)


class MarginModel:
    """One surrogate for each response, or one shared by all if they are many."""

    def __init__(self, space: Space, surrogate: Any, warn: Callable[[str], None]) -> None:
        self._template, self._warn = surrogate, warn
        self._features = physical_features(space)
        self._surrogates: list[Any] = []

    def fit(self, z: Array, responses: Array) -> None:
        self._z, self._modes = z, responses.shape[1]
        own = self._template is None or isinstance(self._template, GaussianProcess)
        self._shared = own and self._modes > MOST_SEPARATE
        self._columns: list[Any] = [slice(None)] if self._shared else list(range(self._modes))
        if not self._surrogates:
            self._chosen = [self._new(index) for index in range(len(self._columns))]
        self._surrogates = [
            self._fit_one(s, z, responses[:, c]) for s, c in zip(self._chosen, self._columns, strict=True)
        ]

    def correlation(self, z: Array, governing: Array) -> Array:
        """How much a run at one point would tell about the governing response at another: (runs, others)."""
        correlation = np.empty((len(z), len(z)))
        for index in [0] if self._shared else np.unique(governing):
            surrogate = self._surrogates[index]
            if isinstance(surrogate, GaussianProcess):
                full = surrogate.correlation(z)
            else:  # a run informs about as far as the nearest run is away
                reach = vq(z, self._z, check_finite=False)[1] + 1e-9
                full = np.exp(-cdist(z, z, "sqeuclidean") / np.outer(reach, reach))
            columns = slice(None) if self._shared else governing == index
            correlation[:, columns] = full[:, columns]
        return correlation

    @property
    def knows_covariance(self) -> bool:
        return all(isinstance(surrogate, GaussianProcess) for surrogate in self._surrogates)

    def error_correlation(self, z: Array, governing: Array) -> Array:
        correlation = self.correlation(z, governing)
        return correlation if self._shared else correlation * (governing[:, None] == governing)

    def _new(self, index: int) -> Any:
        if self._template is None:
            return GaussianProcess(self._features)
        reuse = index == 0 and not isinstance(self._template, GaussianProcess)  # whose warm start would carry over
        return as_surrogate(self._template if reuse else copy.deepcopy(self._template))

    def _fit_one(self, chosen: Any, z: Array, y: Array) -> Any:
        for surrogate in (chosen, GaussianProcess(self._features), _Nearest()):
            try:
                surrogate.fit(z.copy(), y.copy() if isinstance(surrogate, GaussianProcess) else _finite(y))
                mean, std = surrogate.predict(z)
                if not (np.size(mean) == np.size(std) == y.size and np.isfinite([mean, std]).all()):
                    raise ValueError("predict must return a finite mean and standard deviation for each point")
                return surrogate
            except Exception as error:
                self._warn(f"A fit of the surrogate failed, and another took its place: {error!r:.200}")
        raise AssertionError("the nearest-run rule cannot fail")

    def predict(self, z: Array) -> tuple[Array, Array]:
        parts = [surrogate.predict(z) for surrogate in self._surrogates]
        if len(parts) == 1:
            return np.reshape(parts[0][0], (len(z), self._modes)), np.reshape(parts[0][1], (len(z), self._modes))
        return np.column_stack([mean for mean, _ in parts]), np.column_stack([std for _, std in parts])

    def warp(self, responses: Array) -> Array:
        pairs = zip(self._surrogates, self._columns, strict=True)
        return np.column_stack(
            [s.warp(responses[:, c]) if isinstance(s, GaussianProcess) else responses[:, c] for s, c in pairs]
        )


def _finite(y: Array) -> Array:
    largest = np.abs(y[np.isfinite(y)]).max(initial=0.0) or 1.0
    return y.clip(-largest, largest)
