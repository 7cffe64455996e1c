"""A function that is nonlinear mostly in one or two oblique directions (Tripathy and others, 2016)."""

from dataclasses import replace

import numpy as np

from surrogates.gp.hyperparameters import RIDGE_RANK
from surrogates.gp.regression import Regression
from surrogates.protocol import Array
from surrogates.schedule import REFIT_GROWTH, SEARCH_GROWTH
from surrogates.structures.components import Components
from surrogates.structures.plain import Plain
from surrogates.structures.structure import Observations
from surrogates.values.censoring import is_censored

_DIFFERENCE_STEP = 0.2


class Ridge:
    complexity_penalty, is_presumed = 0.0, False

    def __init__(self, plain: Plain) -> None:
        """`plain` is fitted first, and the search starts from it."""
        self._plain, self._regression, self._searched_at = plain, Regression(replace(plain.form, ridge=True)), 0
        self._searches = 0
        self.components: Components | None = None

    def suits(self, data: Observations) -> bool:
        return data.x.shape[1] > 1 and data.can_reveal_structure

    def fit(self, data: Observations, is_selected: bool) -> None:
        # It holds the plain process, and its σ allows for the doubt about its directions. But censored runs are not
        # scored, so among them nothing would show it to be worse.
        self.is_presumed = not is_censored(data.y).any()
        regression, growth = self._regression, REFIT_GROWTH if is_selected else SEARCH_GROWTH
        is_due = len(data.x) >= growth * self._searched_at or regression.is_surprised(data.x, data.y)
        if is_due or regression.is_noisy != data.is_noisy:
            # The likelihood has many optima, so each search also starts from another guess.
            guesses = self._guesses(data.x)
            projections = [guesses[self._searches % len(guesses)]] if self._searches else guesses
            self._searched_at, self._searches = len(data.x), self._searches + 1
            posterior = regression.fit_ridge(data.x, data.y, self._plain.regression, projections)
        else:
            posterior = regression.fit(data.x, data.y, data.is_noisy)
        self.components = Components([posterior])

    def _guesses(self, x: Array) -> list[Array]:
        """The directions in which the slope of the plain fit varies most, and is largest; and the first, shaken."""
        assert self._plain.components is not None
        predict, rng = self._plain.components.members[0].predict, np.random.default_rng(len(x))
        steps = _DIFFERENCE_STEP * np.eye(x.shape[1])
        slopes = np.column_stack([predict(x + step)[0] - predict(x - step)[0] for step in steps])
        changes = slopes - slopes.mean(axis=0)
        perturbed = changes * rng.exponential(size=(len(x), 1)) + changes.std() * rng.standard_normal(changes.shape)
        axes = [np.linalg.svd(one, full_matrices=False)[2][:RIDGE_RANK].T for one in (changes, slopes, perturbed)]
        return [projection * [1.0, 0.5] for projection in axes]
