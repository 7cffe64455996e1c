"""A surrogate for each margin, over all inputs."""

import copy
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from alhmc.arrays import Array
from alhmc.learning.data.training import Training
from alhmc.learning.domain.classes import Classes
from alhmc.learning.domain.features import form_over
from alhmc.learning.metamodel.foreign import Foreign, NearestRun, is_built_in
from alhmc.learning.metamodel.responses import Layout
from alhmc.models.limit_state.system import System
from alhmc.samplers.space import Space
from surrogates.gaussian_process import form_of
from surrogates.protocol import as_surrogate
from surrogates.selection import ModelSelection
from surrogates.structures.components import Components
from surrogates.structures.structure import Observations

FAILED_FIT = "A fit of the surrogate failed, and another took its place: {!r:.200}"


@dataclass(frozen=True)
class MarginModel:
    """A `ResponseModel`. A piecewise response has several components, each a column of `predict`."""

    responses: Sequence[Components]
    encode: Callable[[Array], Array]
    knows_covariance: bool

    @functools.cached_property
    def layout(self) -> Layout:
        return [response.rule for response in self.responses]

    @functools.cached_property
    def _all(self) -> Components:
        return Components([member for response in self.responses for member in response.members])

    def predict(self, z: Array) -> tuple[Array, Array]:
        return self._all.predict(self.encode(z))

    def values(self, z: Array) -> Array:
        x = self.encode(z)
        return np.column_stack([response.values(x) for response in self.responses])

    def standardised_errors(self, z: Array, responses: Array) -> Array:
        x, pairs = self.encode(z), zip(self.responses, responses.T, strict=True)
        return np.column_stack([response.standardised_errors(x, y) for response, y in pairs])

    def warp(self, responses: Array) -> Array:
        columns = [
            member.warp(y) if len(response.members) == 1 else np.where(y > 0, np.inf, -np.inf)
            for response, y in zip(self.responses, responses.T, strict=True)
            for member in response.members
        ]
        return np.column_stack(columns)

    def nuggets(self, z: Array) -> tuple[Array, Array]:
        warped = [member.nugget for member in self._all.members]
        in_g = [np.ptp(member.unwarp(np.array([-member.nugget, member.nugget]))) / 2 for member in self._all.members]
        return np.tile(warped, (len(z), 1)), np.tile(in_g, (len(z), 1))

    def correlation(self, z: Array, governing: Array) -> Array:
        correlation, x = np.zeros((len(z), len(z))), self.encode(z)
        is_alone = [rule.count == 1 for rule in self.layout for _ in range(rule.count)]
        for component in np.unique(governing):
            columns = governing == component
            # A run gives every response, but of a response's components only the one that governs there.
            informs = (columns | is_alone[component])[:, None]
            correlation[:, columns] = self._all.members[component].correlation(x)[:, columns] * informs
        return correlation

    def error_correlation(self, z: Array, governing: Array) -> Array:
        return np.asarray(self.correlation(z, governing) * (governing[:, None] == governing))

    def yields(self, z: Array, inflation: float) -> Array:
        return np.hstack([response.yields(self.encode(z), inflation) for response in self.responses])


class MarginRegression:
    def __init__(self, space: Space, system: System, surrogate: Any, warn: Callable[[str], None]) -> None:
        self._system, self._warn, self._default = system, warn, form_over(space)
        self._foreign = None if is_built_in(surrogate) else surrogate
        self.form = form_of(surrogate, self._default) if self.is_ours else self._default
        self.encode = Classes(space).encode
        #: For each response, what is to be fitted; and what was, which differs after a failed fit.
        self._wanted: list[ModelSelection | Foreign] = []
        self._fitted: list[ModelSelection | Foreign] = []

    @property
    def is_ours(self) -> bool:
        return self._foreign is None

    def fit(self, training: Training) -> MarginModel:
        self._wanted = self._wanted or [self._new(index) for index in range(training.responses.shape[1])]
        governing, x, self._fitted = self._system.governing(training.responses), self.encode(training.z), []
        for index, (wanted, y) in enumerate(zip(self._wanted, training.responses.T, strict=True)):
            gradients = np.where((governing == index)[:, None], training.gradients, np.nan)
            data = Observations(x, y, gradients, training.is_noisy, training.is_settled)
            self._fitted.append(self._fit_one(wanted, data))
        return self._model()

    def reselect(self) -> MarginModel | None:
        """Refit with the structures that have predicted best, significantly or not. Return None if nothing changes."""
        has_changed = [selection.reselect() for selection in self._selections()]
        return self._model() if any(has_changed) else None

    def revert(self) -> MarginModel:
        for selection in self._selections():
            selection.revert()
        return self._model()

    def _selections(self) -> list[ModelSelection]:
        return [one for one in self._fitted if isinstance(one, ModelSelection)]

    def _model(self) -> MarginModel:
        knows_covariance = len(self._selections()) == len(self._fitted)
        return MarginModel([one.components for one in self._fitted], self.encode, knows_covariance)

    def _new(self, index: int) -> ModelSelection | Foreign:
        if self._foreign is None:
            return ModelSelection(self.form)
        return Foreign(as_surrogate(copy.deepcopy(self._foreign) if index else self._foreign))

    def _fit_one(self, wanted: ModelSelection | Foreign, data: Observations) -> ModelSelection | Foreign:
        for stand_in in (lambda: wanted, lambda: ModelSelection(self._default), lambda: Foreign(NearestRun())):
            try:
                regression = stand_in()
                if not np.isfinite(regression.fit(data).predict(data.x)).all():
                    raise ValueError("predict must return a finite mean and standard deviation for each point")
                return regression
            except Exception as error:
                self._warn(FAILED_FIT.format(error))
        raise AssertionError("the nearest run cannot fail")
