"""The surrogates of all responses, seen as one system."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from scipy.cluster.vq import vq
from scipy.spatial.distance import cdist
from torch import Tensor

from alhmc.arrays import Array
from alhmc.learning.features import physical_features
from alhmc.models.call import governing_response, system_value
from alhmc.samplers.space import Space, forward_differences
from surrogates import GaussianProcess
from surrogates.protocol import as_surrogate
from surrogates.regression import prediction_errors

_MOST_SEPARATE = 8
_TINY = 1e-150


class _Nearest:
    """The last resort when no fit works: the nearest run's sign, with doubt that grows with distance."""

    def fit(self, x: Array, y: Array) -> None:
        self._x, self._signs = x, np.where(y > 0, 1.0, -1.0)

    def predict(self, x: Array) -> tuple[Array, Array]:
        nearest, distance = vq(x, self._x, check_finite=False)
        signs = self._signs[nearest]
        return signs, np.broadcast_to((distance + 1e-3).reshape(-1, *[1] * (signs.ndim - 1)), signs.shape)


class Metamodel:
    """One surrogate for each response, or one shared by all if they are many."""

    def __init__(self, space: Space, system: str, surrogate: Any, warn: Callable[[str], None]) -> None:
        self._system, self._template, self._warn = system, surrogate, warn
        self._features = physical_features(space)
        self._surrogates: list[Any] = []
        #: The factor on the surrogates' own standard deviation, set from their errors at new runs.
        self.inflation = 1.0

    @property
    def is_fitted(self) -> bool:
        return bool(self._surrogates)

    def fit(self, z: Array, responses: Array) -> None:
        self._z, self.modes = z, responses.shape[1]
        own = self._template is None or isinstance(self._template, GaussianProcess)
        self._shared = own and self.modes > _MOST_SEPARATE
        self._columns: list[Any] = [slice(None)] if self._shared else list(range(self.modes))
        if not self._surrogates:
            self._chosen = [self._new(index) for index in range(len(self._columns))]
        self._surrogates = [
            self._fit_one(s, z, responses[:, c]) for s, c in zip(self._chosen, self._columns, strict=True)
        ]
        # Responses in different units must not decide which of them leads the way down.
        mean = self._predict_raw(z)[0]
        spread = np.sqrt(np.mean(mean**2, axis=0))
        self._scales = np.where(spread > 0, spread, 1.0)

    def predict(self, z: Array) -> tuple[Array, Array]:
        """(n, responses) means and standard deviations, in units that keep the sign of g."""
        mean, std = self._predict_raw(z)
        return mean / self._scales, np.maximum(std * (self.inflation / self._scales), _TINY)

    def margin(self, z: Array, k: float | Array) -> Array:
        """The system's value if every response were k standard deviations worse than its mean."""
        mean, std = self.predict(z)
        return system_value(mean - k * std, self._system)

    def safety(self, z: Array) -> tuple[Array, Array, Array]:
        """μ/σ of the governing response (positive is safe), that response, and its σ."""
        mean, std = self.predict(z)
        ratios = mean / std
        if ratios.shape[1] == 1:
            return ratios[:, 0], np.zeros(len(z), dtype=int), std[:, 0]
        rows, governing = np.arange(len(z)), governing_response(ratios, self._system)
        return ratios[rows, governing], governing, std[rows, governing]

    def surprises(self, z: Array, responses: Array) -> Array:
        """The error at runs that the fit has not seen, in the surrogate's own standard deviations."""
        mean, std = self._predict_raw(z)
        errors = prediction_errors(self._warp(responses), mean) / np.maximum(std, _TINY)
        rows = np.arange(len(z))
        return np.maximum(errors[rows, self.safety(z)[1]], errors[rows, governing_response(responses, self._system)])

    def residuals(self, z: Array, responses: Array) -> Array:
        """The signed error of the governing response, in the units of `safety`; infinite if only a sign is known."""
        mean, std = self.predict(z)
        return np.asarray(((self._warp(responses) / self._scales - mean) / std)[np.arange(len(z)), self.safety(z)[1]])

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

    def _predict_raw(self, z: Array) -> tuple[Array, Array]:
        parts = [surrogate.predict(z) for surrogate in self._surrogates]
        if len(parts) == 1:
            return np.reshape(parts[0][0], (len(z), self.modes)), np.reshape(parts[0][1], (len(z), self.modes))
        return np.column_stack([mean for mean, _ in parts]), np.column_stack([std for _, std in parts])

    def _warp(self, responses: Array) -> Array:
        pairs = zip(self._surrogates, self._columns, strict=True)
        return np.column_stack(
            [s.warp(responses[:, c]) if isinstance(s, GaussianProcess) else responses[:, c] for s, c in pairs]
        )


def _finite(y: Array) -> Array:
    largest = np.abs(y[np.isfinite(y)]).max(initial=0.0) or 1.0
    return y.clip(-largest, largest)


class Margin:
    """A function of numpy points as a limit state for the samplers. Its gradient costs no model call."""

    has_gradient, is_costly = True, False
    _STEP = 1e-5

    def __init__(self, function: Callable[[Array], Array]) -> None:
        self.function = function

    def __call__(self, z: Tensor) -> Tensor:
        return torch.from_numpy(self.function(z.numpy()))

    def with_gradient(self, z: Tensor) -> tuple[Tensor, Tensor]:
        return forward_differences(self, z, self._STEP)
