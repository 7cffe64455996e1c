"""A structure that uses gradients: a trend is fitted to them, and a process on the values uses it as a regressor."""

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
    """A `Structure` whose Gaussian process has the trend from the gradients as its one guide (see `Form.guides`)."""

    # The structure is presumed because gradients carry much more information than values.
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
        # Without leave-one-out values, the process would take the trend to be more accurate than it is at new points.
        guide[rows] = left_out
        centre, scale = guide.mean(), max(guide.std(), TINY) / np.sqrt(data.x.shape[1])
        posterior = self._of_values.fit(np.column_stack([data.x, (guide - centre) / scale]), data.y, data.is_noisy)
        self.components = Components([_Guided(posterior, trend, centre, scale)])


@dataclass(frozen=True)
class _Guided(Wrapped):
    """A `Component` that appends the standardised trend to each point before `inner` predicts there."""

    inner: Posterior
    trend: Trend
    centre: float
    scale: float

    # Gradients show that the values vary continuously, so a fit to the signs alone must not replace this one.
    window = UNCENSORED
    sign_loss = 0.0

    def predict(self, x: Array) -> tuple[Array, Array]:
        return self.inner.predict(self._with_guide(x))

    def correlation(self, x: Array) -> Array:
        return self.inner.correlation(self._with_guide(x))

    def _with_guide(self, x: Array) -> Array:
        return np.column_stack([x, (self.trend(x) - self.centre) / self.scale])


def _has_gradient(data: Observations) -> Array:
    """Return which runs have a finite value, and every derivative that is observed at any run."""
    assert data.gradients is not None
    is_known = np.isfinite(data.gradients)
    is_observed = ~np.isnan(data.gradients).all(axis=0)
    return np.asarray(is_known[:, is_observed].all(axis=1) & is_known.any(axis=1) & np.isfinite(data.y))
