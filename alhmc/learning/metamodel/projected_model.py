"""Surrogates of the margins over an active subspace. Variation outside the subspace sets a floor on their σ."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from alhmc.arrays import Array
from alhmc.learning.data.training import Training
from alhmc.learning.domain.active_inputs import ActiveInputs
from alhmc.learning.domain.bends import to_the_mean_bend
from alhmc.learning.domain.classes import axes_of_parameters
from alhmc.learning.domain.directions import across_parameters, lengths_outside
from alhmc.learning.metamodel.margin_model import MarginModel, MarginRegression
from alhmc.models.limit_state.system import System
from surrogates import GaussianProcess
from surrogates.structures.components import Component, Wrapped

# The remainder is estimated from this fraction of the runs, those nearest to the limit state.
_NEAREST = 0.5


class ProjectedRegression:
    """A regression over the active subspace and the axes of any parameters, along which no derivative is observed."""

    def __init__(self, whole: ActiveInputs, basis: Array, system: System, warn: Callable[[str], None]) -> None:
        self._parameters = axes_of_parameters(whole.space)
        self.basis, self.active, self._system = basis, whole.along(basis, self._parameters), system
        self._margins = MarginRegression(self.active.space, system, GaussianProcess(), warn)
        #: Curvature corrections to the responses of the first fit's runs, which chose the subspace, keyed by point.
        self._corrections: dict[bytes, Array] = {}

    def fit(self, training: Training) -> MarginModel:
        training = replace(training, gradients=across_parameters(training.gradients, self._parameters))
        points, project = [point.tobytes() for point in training.z], self.active.project
        self._corrections = self._corrections or dict(zip(points, self._corrections_for(training), strict=True))
        corrected = np.array(
            [g + self._corrections.get(at, 0.0) for at, g in zip(points, training.responses, strict=True)]
        )
        gradients = project(training.gradients)
        gradients[:, len(self.basis) :] = np.nan
        model = self._margins.fit(replace(training, z=project(training.z), responses=corrected, gradients=gradients))
        remainder = self._remainder(training)
        responses = [
            replace(response, members=[_WithRemainder.of(member, remainder) for member in response.members])
            for response in model.responses
        ]
        return replace(model, responses=responses, encode=lambda z: model.encode(project(z)))

    def _remainder(self, training: Training) -> float:
        """Return the standard deviation of g that the subspace leaves out, in the units of g.

        By Poincaré's inequality, it is at most the root mean square of the slope outside the subspace.
        """
        runs = training.subset(np.flatnonzero(np.isfinite(training.gradients).all(axis=1)))
        return float(np.sqrt(np.mean(lengths_outside(self.basis, runs.gradients[self._nearest(runs)]) ** 2)))

    def _corrections_for(self, training: Training) -> Array:
        """Return the curvature corrections, shape (n, responses). A run's gradient corrects its governing response."""
        rows = np.flatnonzero(np.isfinite(training.gradients).all(axis=1) & training.gradients.any(axis=1))
        runs, corrections = training.subset(rows), np.zeros(training.responses.shape)
        governing = self._system.governing(runs.responses)
        z = across_parameters(runs.z, self._parameters)
        corrections[rows, governing] = to_the_mean_bend(self.basis, z, runs.gradients, self._nearest(runs))
        return corrections

    def _nearest(self, runs: Training) -> Array:
        return np.argsort(np.abs(self._system.value(runs.responses)))[: int(_NEAREST * len(runs.z)) + 1]


@dataclass(frozen=True)
class _WithRemainder(Wrapped):
    """A `Component` whose σ is at least `remainder`. The added error is uncorrelated between points."""

    inner: Component
    remainder: float

    @classmethod
    def of(cls, inner: Component, in_g: float) -> "_WithRemainder":
        ends = inner.warp(np.array([-in_g, in_g]))
        return cls(inner, float(np.ptp(ends) / 2) if np.isfinite(ends).all() else 0.0)

    def predict(self, x: Array) -> tuple[Array, Array]:
        mean, std = self.inner.predict(x)
        return mean, np.maximum(std, self.remainder)

    def correlation(self, x: Array) -> Array:
        shares = self.inner.predict(x)[1] / self.predict(x)[1]
        correlation = self.inner.correlation(x) * np.outer(shares, shares)
        np.fill_diagonal(correlation, 1.0)
        return np.asarray(correlation)
