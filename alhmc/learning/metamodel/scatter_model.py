"""The system's margin as a mean plus a random scatter that counts towards Pf.

The scatter is that of a seed, or what a low-fidelity model leaves unexplained.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from alhmc.arrays import Array
from alhmc.estimators.responses import scales_of
from alhmc.inputs.seeds import seeds_of
from alhmc.learning.data.training import Training
from alhmc.learning.domain.classes import Classes
from alhmc.learning.domain.features import form_over
from alhmc.learning.metamodel.responses import Layout, one_component_each
from alhmc.models.limit_state.system import System
from alhmc.samplers.space import NormalSpace, Space
from surrogates.gp.form import Form
from surrogates.scatter.regression import ScatterPosterior, ScatterRegression


def seed_axes(space: Space) -> list[int]:
    law = space.law if isinstance(space, NormalSpace) else None
    return [] if law is None else [axis for name in seeds_of(law) if (axis := law.own_axis(name)) is not None]


@dataclass(frozen=True)
class ScatterModel:
    """A `ResponseModel` of one response. Its σ is the uncertainty of the fitted mean and scatter, not the scatter."""

    posterior: ScatterPosterior
    encode: Callable[[Array], Array]
    #: The axis that stands for the normal score of the scatter. Without one, `predict` gives the median.
    axis: int | None
    #: A function that combines the model's responses into this one response.
    combine: Callable[[Array], Array]
    knows_covariance = True

    @property
    def layout(self) -> Layout:
        return one_component_each(1)

    def predict(self, z: Array) -> tuple[Array, Array]:
        mean, std = self.posterior.predict(self.encode(z), self._scores(z))
        return mean[:, None], std[:, None]

    def values(self, z: Array) -> Array:
        """Return the median response over all seeds at these points, shape (n, 1)."""
        return self.posterior.unwarp(self.posterior.predict(self.encode(z), np.zeros(len(z)))[0])[:, None]

    def warp(self, responses: Array) -> Array:
        return self.posterior.warp(self.combine(responses))[:, None]

    def standardised_errors(self, z: Array, responses: Array) -> Array:
        x, warped = self.encode(z), self.warp(responses)[:, 0]
        mean, std = self.posterior.predict(x, np.zeros(len(z)))
        errors = np.where(np.isfinite(self.combine(responses)), np.abs(warped - mean), mean.clip(min=0))
        return np.asarray(errors / np.hypot(std, self.posterior.scales(x)))[:, None]

    def nuggets(self, z: Array) -> tuple[Array, Array]:
        scales = self.posterior.scales(self.encode(z))[:, None]
        return scales, (self.posterior.unwarp(scales) - self.posterior.unwarp(-scales)) / 2

    def correlation(self, z: Array, governing: Array) -> Array:
        return self.posterior.correlation(self.encode(z), self._scores(z))

    error_correlation = correlation

    def yields(self, z: Array, inflation: float) -> Array:
        return np.ones((len(z), 1))

    def _scores(self, z: Array) -> Array:
        return np.zeros(len(z)) if self.axis is None else z[:, self.axis]


class ScatteredMargin:
    """A regression of the system's margin alone, since a few hundred runs cannot show how modes scatter together."""

    def __init__(self, system: System, form: Form, encode: Callable[[Array], Array], axis: int | None) -> None:
        self._system, self._regression, self._encode, self._axis = system, ScatterRegression(form), encode, axis
        self._scales: Array | None = None

    @classmethod
    def of_seeds(cls, space: Space, system: System) -> "ScatteredMargin":
        """Build it for a model with seeds.

        A seed's value carries no information, so its axis stands for the scatter.
        """
        axes, classes = seed_axes(space), Classes(space)
        is_seed = np.isin(np.arange(space.dim), axes)
        return cls(system, form_over(space), lambda z: classes.encode(np.where(is_seed, 0.0, z)), axes[0])

    def fit(self, training: Training) -> ScatterModel:
        if self._scales is None:
            self._scales = scales_of(training.responses)
        posterior = self._regression.fit(self._encode(training.z), self._combine(training.responses))
        return ScatterModel(posterior, self._encode, self._axis, self._combine)

    def _combine(self, responses: Array) -> Array:
        """Return the system's value with each mode divided by its own scale, so that its units do not matter."""
        return self._system.value(responses / self._scales)
