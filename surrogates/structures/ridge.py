"""A structure for a response that is nonlinear mainly within an active subspace (Tripathy and others, 2016).

The subspace is spanned by one or two linear combinations of the inputs, which are the directions of the ridge.
"""

from dataclasses import replace

import numpy as np

from surrogates.gp.hyperparameters import RIDGE_RANK
from surrogates.gp.regression import Regression
from surrogates.protocol import Array
from surrogates.schedule import REFIT_GROWTH, SEARCH_GROWTH
from surrogates.structures.components import Components
from surrogates.structures.plain import Plain
from surrogates.structures.structure import Observations
from surrogates.values.saturation import Saturation

_DIFFERENCE_STEP = 0.2


class Ridge:
    """A `Structure` that adds a Matérn kernel on a fitted projection of the inputs to the plain process."""

    complexity_penalty, is_presumed = 0.0, False

    def __init__(self, plain: Plain) -> None:
        """The search starts from the fit of `plain`, so `plain` must always be fitted to the data first."""
        self._plain, self._regression, self._searched_at = plain, Regression(replace(plain.form, ridge=True)), 0
        self._searches = 0
        self.components: Components | None = None

    def suits(self, data: Observations) -> bool:
        return data.x.shape[1] > 1 and data.can_reveal_structure

    def fit(self, data: Observations, is_selected: bool) -> None:
        # The ridge can be presumed because it contains the plain process, and its σ includes the uncertainty of its
        # directions. But censored runs are not scored, so if there are any, the scores might never show it to be worse.
        self.is_presumed = not Saturation.of(data.y).censored.any()
        regression, growth = self._regression, REFIT_GROWTH if is_selected else SEARCH_GROWTH
        is_due = len(data.x) >= growth * self._searched_at or regression.is_surprised(data.x, data.y)
        if is_due or regression.is_noisy != data.is_noisy:
            # The likelihood has many optima. The first search tries all guesses, and each later one tries the next.
            guesses = self._guesses(data.x)
            projections = [guesses[self._searches % len(guesses)]] if self._searches else guesses
            self._searched_at, self._searches = len(data.x), self._searches + 1
            posterior = regression.fit_ridge(data.x, data.y, self._plain.regression, projections)
        else:
            posterior = regression.fit(data.x, data.y, data.is_noisy)
        self.components = Components([posterior])

    def _guesses(self, x: Array) -> list[Array]:
        """Return three guesses of the projection, each of shape (d, 2), from the plain fit's gradients at the runs.

        They are the directions in which the gradient varies most, those in which it is largest, and a random
        perturbation of the first guess.
        """
        assert self._plain.components is not None
        predict, rng = self._plain.components.members[0].predict, np.random.default_rng(len(x))
        steps = _DIFFERENCE_STEP * np.eye(x.shape[1])
        slopes = np.column_stack([predict(x + step)[0] - predict(x - step)[0] for step in steps])
        changes = slopes - slopes.mean(axis=0)
        perturbed = changes * rng.exponential(size=(len(x), 1)) + changes.std() * rng.standard_normal(changes.shape)
        axes = [np.linalg.svd(one, full_matrices=False)[2][:RIDGE_RANK].T for one in (changes, slopes, perturbed)]
        return [projection * [1.0, 0.5] for projection in axes]
