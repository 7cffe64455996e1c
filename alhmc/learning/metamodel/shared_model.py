"""A surrogate of many margins, which share one kernel and one factorisation."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from alhmc.arrays import Array
from alhmc.learning.data.training import Training
from alhmc.learning.metamodel.responses import Layout, one_component_each
from surrogates.columns import ColumnRegression, ColumnsPosterior
from surrogates.gp.form import Form
from surrogates.gp.posterior import prediction_errors
from surrogates.protocol import TINY


@dataclass(frozen=True)
class SharedModel:
    """A `ResponseModel` in which all margins share one Gaussian process."""

    posterior: ColumnsPosterior
    encode: Callable[[Array], Array]
    layout: Layout

    knows_covariance = True

    def predict(self, z: Array) -> tuple[Array, Array]:
        return self.posterior.predict(self.encode(z))

    def warp(self, responses: Array) -> Array:
        return self.posterior.warp(responses)

    def values(self, z: Array) -> Array:
        return self.posterior.unwarp(self.predict(z)[0])

    def standardised_errors(self, z: Array, responses: Array) -> Array:
        mean, std = self.predict(z)
        return np.asarray(
            prediction_errors(self.warp(responses), mean) / np.hypot(std, self.posterior.process.scatter + TINY)
        )

    def nuggets(self, z: Array) -> tuple[Array, Array]:
        nuggets = np.full((len(z), len(self.layout)), self.posterior.process.nugget)
        return nuggets, self.posterior.unwarp(nuggets)

    def correlation(self, z: Array, governing: Array) -> Array:
        return self.posterior.correlation(self.encode(z))

    error_correlation = correlation

    def yields(self, z: Array, inflation: float) -> Array:
        return np.ones((len(z), len(self.layout)))


class SharedRegression:
    def __init__(self, form: Form, encode: Callable[[Array], Array]) -> None:
        self._regression, self._encode = ColumnRegression(form), encode

    def fit(self, training: Training) -> SharedModel:
        posterior = self._regression.fit(self._encode(training.z), training.responses, training.is_noisy)
        return SharedModel(posterior, self._encode, one_component_each(training.responses.shape[1]))
