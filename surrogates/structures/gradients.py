"""A trend that is fitted to the gradients, and guides a process on the values."""

from dataclasses import dataclass, replace

import numpy as np

from surrogates.gp.form import Form
from surrogates.gp.posterior import Posterior
from surrogates.gp.regression import Regression
from surrogates.protocol import TINY, Array
from surrogates.structures.components import Components, Wrapped
from surrogates.structures.gradient_trend import GradientRegression, Trend
from surrogates.structures.structure import Observations
from surrogates.values.censoring import UNCENSORED

_FEWEST_GRADIENTS = 3


class WithGradients:
    # Gradients tell much more than values.
    complexity_penalty, is_presumed = 0.0, True

    def __init__(self, form: Form) -> None:
        self._of_gradients, self._of_values = GradientRegression(), Regression(replace(form, guides=1))
        self.components: Components | None = None

    def suits(self, data: Observations) -> bool:
        return data.gradients is not None and int(_has_gradient(data).sum()) >= _FEWEST_GRADIENTS

    def fit(self, data: Observations, is_selected: bool) -> None:
        assert data.gradients is not None
        rows = _has_gradient(data)
        trend, left_out = self._of_gradients.fit(data.x[rows], data.gradients[rows])
        guide = trend(data.x)
        guide[rows] = left_out  # or the process would take the trend for better than it is at new points
        centre, scale = guide.mean(), max(guide.std(), TINY) / np.sqrt(data.x.shape[1])
        posterior = self._of_values.fit(np.column_stack([data.x, (guide - centre) / scale]), data.y, data.is_noisy)
        self.components = Components([_Guided(posterior, trend, centre, scale)])


@dataclass(frozen=True)
class _Guided(Wrapped):
    inner: Posterior
    trend: Trend
    centre: float
    scale: float

    # Gradients say that the values are graded, so a fit to the signs alone is not to replace this one.
    window = UNCENSORED
    sign_loss = 0.0

    def predict(self, x: Array) -> tuple[Array, Array]:
        return self.inner.predict(self._with_guide(x))

    def correlation(self, x: Array) -> Array:
        return self.inner.correlation(self._with_guide(x))

    def _with_guide(self, x: Array) -> Array:
        return np.column_stack([x, (self.trend(x) - self.centre) / self.scale])


def _has_gradient(data: Observations) -> Array:
    assert data.gradients is not None
    return np.asarray(np.isfinite(data.gradients).all(axis=1) & np.isfinite(data.y))
