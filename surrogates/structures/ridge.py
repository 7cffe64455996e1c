"""A function that is nonlinear mostly in one or two oblique directions (Tripathy and others, 2016)."""

from dataclasses import replace

import numpy as np

from surrogates.gp.censoring import is_censored
from surrogates.gp.hyperparameters import RIDGE_RANK
from surrogates.gp.regression import Regression
from surrogates.protocol import Array
from surrogates.schedule import SEARCH_GROWTH
from surrogates.structures.components import Components
from surrogates.structures.plain import Plain
from surrogates.structures.structure import MOST_INPUTS, Observations

_DIFFERENCE_STEP = 0.2


class Ridge:
    complexity_penalty = 0.1

    def __init__(self, plain: Plain) -> None:
        """`plain` is fitted first, and the search starts from it."""
        self._plain, self._regression, self._searched_at = plain, Regression(replace(plain.form, ridge=True)), 0
        self.components: Components | None = None

    def suits(self, data: Observations) -> bool:
        count, dim = data.x.shape
        return 1 < dim <= MOST_INPUTS and count >= 20 + 4 * dim and is_censored(data.y).mean() < 0.5

    def fit(self, data: Observations, is_selected: bool) -> None:
        regression = self._regression
        if len(data.x) >= SEARCH_GROWTH * self._searched_at or regression.is_noisy != data.is_noisy:
            self._searched_at = len(data.x)
            posterior = regression.fit_ridge(data.x, data.y, self._plain.regression, self._projections(data.x))
        else:
            posterior = regression.fit(data.x, data.y, data.is_noisy, tune=is_selected)
        self.components = Components([posterior])

    def _projections(self, x: Array) -> list[Array]:
        """The directions in which the slope of the plain fit varies most, and some at random."""
        assert self._plain.components is not None
        dim, predict = x.shape[1], self._plain.components.members[0].predict
        steps = _DIFFERENCE_STEP * np.eye(dim)
        slopes = np.column_stack([predict(x + step)[0] - predict(x - step)[0] for step in steps])
        axes = np.linalg.svd(slopes - slopes.mean(axis=0), full_matrices=False)[2][:RIDGE_RANK].T
        at_random = np.linalg.qr(np.random.default_rng(len(x)).standard_normal((dim, RIDGE_RANK)))[0]
        return [projection * [1.0, 0.5] for projection in (axes, at_random)]
