"""Surrogates of the margins themselves, over all inputs."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.cluster.vq import vq
from scipy.spatial.distance import cdist

from alhmc.arrays import Array
from alhmc.learning.data.training import Training
from alhmc.learning.domain.classes import Classes
from alhmc.learning.domain.features import physical_features
from alhmc.models.limit_state.system import System
from alhmc.samplers.space import Space
from surrogates import GaussianProcess
from surrogates.gaussian_process import form_of
from surrogates.gp.regression import Form, Regression, prediction_errors
from surrogates.protocol import as_surrogate
from surrogates.selection import ModelSelection
from surrogates.structures.candidates import Observations
from surrogates.structures.components import Components

MOST_SEPARATE = 8
_TINY = 1e-150


class _Nearest:
    """The last resort when no fit works: the nearest run's sign, with doubt that grows with distance."""

    def fit(self, x: Array, y: Array) -> None:
        self._x, self._signs = x, np.where(y > 0, 1.0, -1.0)

    def predict(self, x: Array) -> tuple[Array, Array]:
        nearest, distance = vq(x, self._x, check_finite=False)
        return self._signs[nearest], distance + 1e-3


class _Foreign:
    """A surrogate that is not ours, in the form of one that is."""

    scatter = nugget = 0.0
    is_wholly_censored = False

    def __init__(self, surrogate: Any) -> None:
        self._surrogate = surrogate
        self.components = Components([self], is_normalised=False)

    def fit(self, data: Observations) -> None:
        self._x, largest = data.x, np.abs(data.y[np.isfinite(data.y)]).max(initial=0.0) or 1.0
        self._surrogate.fit(data.x.copy(), data.y.clip(-largest, largest))

    def predict(self, x: Array) -> tuple[Array, Array]:
        mean, std = self._surrogate.predict(x)
        return np.reshape(mean, len(x)), np.reshape(std, len(x))

    def warp(self, y: Array) -> Array:
        return self._surrogate.warp(y) if isinstance(self._surrogate, GaussianProcess) else y  # a user's subclass

    def unwarp(self, warped: Array) -> Array:
        return warped

    def correlation(self, x: Array) -> Array:
        """A run informs about as far as the nearest run is away."""
        reach = vq(x, self._x, check_finite=False)[1] + 1e-9
        return np.asarray(np.exp(-cdist(x, x, "sqeuclidean") / np.outer(reach, reach)))


class MarginModel:
    """A surrogate for each response. One with kinks may have several components, each a column of `predict`."""

    def __init__(self, space: Space, system: System, surrogate: Any, warn: Callable[[str], None]) -> None:
        self._system, self._warn, self._default = system, warn, Form(physical_features(space))
        is_ours = surrogate is None or type(surrogate) is GaussianProcess
        self._foreign = None if is_ours else surrogate
        self.form = form_of(surrogate) if is_ours and surrogate is not None else self._default
        self.encode = Classes(space).encode
        self._chosen: list[ModelSelection | _Foreign] = []

    @property
    def is_ours(self) -> bool:
        return self._foreign is None

    def fit(self, training: Training) -> None:
        modes = training.responses.shape[1]
        self._chosen = self._chosen or [self._new(index) for index in range(modes)]
        governing = self._system.governing(training.responses)
        fitted, x = [], self.encode(training.z)
        for index, (chosen, y) in enumerate(zip(self._chosen, training.responses.T, strict=True)):
            gradients = np.where((governing == index)[:, None], training.gradients, np.nan)
            fitted.append(self._fit_one(chosen, Observations(x, y, gradients, training.is_noisy, training.is_settled)))
        self._fitted = fitted
        self._take_components()

    def heed_rivals(self) -> bool:
        has_changed = [surrogate.heed_rivals() for surrogate in self._fitted if isinstance(surrogate, ModelSelection)]
        self._take_components()
        return any(has_changed)

    def overrule_rivals(self) -> None:
        for surrogate in self._fitted:
            if isinstance(surrogate, ModelSelection):
                surrogate.overrule_rivals()
        self._take_components()

    def _take_components(self) -> None:
        fitted = self._fitted
        self._responses = [surrogate.components for surrogate in fitted]
        self._components = Components([member for components in self._responses for member in components.members])
        self.knows_covariance = all(isinstance(surrogate, ModelSelection) for surrogate in fitted)
        #: For each response, how many components it has and whether it is the least of them.
        self.layout = [(len(components.members), components.is_least) for components in self._responses]

    def predict(self, z: Array) -> tuple[Array, Array]:
        return self._components.predict(self.encode(z))

    def values(self, z: Array) -> Array:
        """The responses in their own units."""
        columns, x = [], self.encode(z)
        for components in self._responses:
            values = [member.unwarp(member.predict(x)[0]) for member in components.members]
            columns.append(np.min(values, axis=0) if components.is_least else np.max(values, axis=0))
        return np.column_stack(columns)

    def standardised_errors(self, z: Array, responses: Array) -> Array:
        x = self.encode(z)
        return np.column_stack([b.standardised_errors(x, y) for b, y in zip(self._responses, responses.T, strict=True)])

    def warp(self, responses: Array) -> Array:
        """A column for each component; infinite where the response does not tell that component's value."""
        columns = [
            member.warp(y) if len(components.members) == 1 else np.where(y > 0, np.inf, -np.inf)
            for components, y in zip(self._responses, responses.T, strict=True)
            for member in components.members
        ]
        return np.column_stack(columns)

    def nuggets(self, z: Array) -> tuple[Array, Array]:
        """At the limit state, in the units of `predict` and in those of the responses."""
        members = self._components.members
        ends = np.array([member.unwarp(np.array([-member.nugget, member.nugget])) for member in members])
        return np.tile([member.nugget for member in members], (len(z), 1)), np.tile(
            np.ptp(ends, axis=1) / 2, (len(z), 1)
        )

    def correlation(self, z: Array, governing: Array) -> Array:
        correlation, members, x = np.zeros((len(z), len(z))), self._components.members, self.encode(z)
        is_alone = np.repeat([count == 1 for count, _ in self.layout], [count for count, _ in self.layout])
        for component in np.unique(governing):
            columns = governing == component
            # A run gives every response, but of a response's components only the one that governs there.
            correlation[:, columns] = (
                members[component].correlation(x)[:, columns] * (columns | is_alone[component])[:, None]
            )
        return correlation

    def error_correlation(self, z: Array, governing: Array) -> Array:
        return np.asarray(self.correlation(z, governing) * (governing[:, None] == governing))

    def yields(self, z: Array, inflation: float) -> Array:
        return np.hstack([components.yields(self.encode(z), inflation) for components in self._responses])

    def _new(self, index: int) -> ModelSelection | _Foreign:
        if self._foreign is None:
            return ModelSelection(self.form)
        return _Foreign(as_surrogate(copy.deepcopy(self._foreign) if index else self._foreign))

    def _fit_one(self, chosen: ModelSelection | _Foreign, data: Observations) -> ModelSelection | _Foreign:
        for stand_in in (lambda: chosen, lambda: ModelSelection(self._default), lambda: _Foreign(_Nearest())):
            try:
                surrogate = stand_in()
                surrogate.fit(data)
                if not np.isfinite(surrogate.components.predict(data.x)).all():
                    raise ValueError("predict must return a finite mean and standard deviation for each point")
                return surrogate
            except Exception as error:
                self._warn(f"A fit of the surrogate failed, and another took its place: {error!r:.200}")
        raise AssertionError("the nearest-run rule cannot fail")


class SharedMarginModel:
    """One kernel and one factorisation for all of many responses."""

    knows_covariance = True

    def __init__(self, separate: MarginModel) -> None:
        self._regression, self._encode = Regression(replace(separate.form, is_margin=False)), separate.encode
        self.warp = self._regression.warp

    def predict(self, z: Array) -> tuple[Array, Array]:
        return self._regression.predict(self._encode(z))

    def fit(self, training: Training) -> None:
        self._regression.is_noisy = training.is_noisy
        self._regression.fit(self._encode(training.z), training.responses)
        self.layout = [(1, True)] * training.responses.shape[1]

    def values(self, z: Array) -> Array:
        return self._regression.unwarp(self.predict(z)[0])

    def standardised_errors(self, z: Array, responses: Array) -> Array:
        mean, std = self.predict(z)
        return np.asarray(
            prediction_errors(self.warp(responses), mean) / np.hypot(std, self._regression.scatter + _TINY)
        )

    def nuggets(self, z: Array) -> tuple[Array, Array]:
        nuggets = np.full((len(z), len(self.layout)), self._regression.nugget)
        return nuggets, self._regression.unwarp(nuggets)

    def correlation(self, z: Array, governing: Array) -> Array:
        return self._regression.correlation(self._encode(z))

    error_correlation = correlation
