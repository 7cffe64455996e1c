"""The least, or the greatest, of several smooth components."""

import numpy as np

from surrogates.gp.censoring import is_censored
from surrogates.gp.form import Form
from surrogates.gp.regression import Regression
from surrogates.protocol import Array
from surrogates.schedule import OUTLIER, REFIT_GROWTH, SEARCH_GROWTH
from surrogates.structures.components import Components
from surrogates.structures.partition import partition
from surrogates.structures.structure import MOST_INPUTS, Observations

# Twice as many while it is selected.
_MOST_PARTITIONED = 300
# A component keeps its fit if this share of its old and new runs are the same.
_SAME_RUNS = 0.8


class Piecewise:
    """A component is fitted to the values that it gave, and is censored at the value of every other run."""

    # Kinks that are not there do most harm.
    complexity_penalty = 0.8

    def __init__(self, form: Form, is_least: bool, gains: dict[float, float]) -> None:
        """`gains` is shared with the structure of the other side: what the latest partition of each gained."""
        self._form, self._side, self._gains = form, 1.0 if is_least else -1.0, gains
        self._labels, self._searched_at = np.zeros(0, dtype=int), 0
        self._regressions: list[Regression] = []
        self.components: Components | None = None

    def suits(self, data: Observations) -> bool:
        count, dim = data.x.shape
        is_graded = self._form.is_margin and not is_censored(data.y).any()
        return is_graded and dim <= MOST_INPUTS and count >= 14 + 2 * dim

    def fit(self, data: Observations, is_selected: bool) -> None:
        x, y, known = data.x, data.y, len(self._labels)
        growth, labels = SEARCH_GROWTH, np.r_[self._labels, np.zeros(len(x) - known, dtype=int)]
        if self.components is not None and known < len(x):
            labels[known:] = np.nan_to_num(self.components.log_shares(x[known:], y[known:]), nan=-np.inf).argmax(axis=1)
            if is_selected and self.components.standardised_errors(x[known:], y[known:]).max() > OUTLIER:
                growth = REFIT_GROWTH  # it may be the first run of another component
        if growth * self._searched_at <= len(x) <= _MOST_PARTITIONED * (2 if is_selected else 1):
            self._searched_at, labels = len(x), self._partition(x, y, labels, is_selected)
            self._keep_like_fits(labels)
        self._labels, self.components = labels, None
        if labels.any():
            members = [
                regression.fit(x, np.where(labels == label, y, self._side * np.inf), data.is_noisy, limits=y)
                for label, regression in enumerate(self._regressions)
            ]
            self.components = Components(members, is_least=self._side > 0)

    def _partition(self, x: Array, y: Array, labels: Array, is_selected: bool) -> Array:
        features = x[:, :0] if self._form.features is None else self._form.features(x)
        known, rng = labels if labels.any() else None, np.random.default_rng(len(x))
        found, self._gains[self._side] = partition(x, features, self._side * y, known, rng)
        is_worth_fitting = is_selected or self._gains[self._side] >= self._gains.get(-self._side, 0.0)
        return found if is_worth_fitting else np.zeros_like(found)

    def _keep_like_fits(self, labels: Array) -> None:
        old, regressions = self._labels, []
        for label in range(labels.max() + 1):
            members = labels[: len(old)] == label
            before = np.bincount(old[members]).argmax() if members.any() and self._regressions else -1
            is_same = before >= 0 and (members & (old == before)).sum() > _SAME_RUNS * (members | (old == before)).sum()
            regressions.append(self._regressions[before] if is_same else Regression(self._form))
        self._regressions = regressions if len(regressions) > 1 else []
