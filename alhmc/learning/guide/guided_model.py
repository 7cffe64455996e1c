"""Surrogates of the exact margins that have the cheap model's margins in their trend (Kennedy and O'Hagan, 2000)."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from alhmc.arrays import Array
from alhmc.learning.data.training import Training
from alhmc.learning.domain.classes import Classes
from alhmc.learning.domain.features import form_over
from alhmc.learning.guide.guides import Guide
from alhmc.learning.metamodel.margin_model import MarginModel
from alhmc.samplers.space import Space
from surrogates.gp.posterior import Posterior
from surrogates.gp.regression import Regression
from surrogates.structures.components import Components, Wrapped

# The weight of the low-fidelity term relative to the trend's other terms, which makes it the first guess.
_WEIGHT = 3.0


class ModeNames(NamedTuple):
    exact: Sequence[str] | None
    cheap: Sequence[str] | None


@dataclass(frozen=True)
class _Guided(Wrapped):
    """A component whose inputs end with the low-fidelity means and then their σ. It reads one `column` of each."""

    inner: Posterior
    column: int
    columns: int
    centre: float
    weight: float

    def rows(self, x: Array) -> Array:
        inputs, means = x[:, : -2 * self.columns], x[:, -2 * self.columns : -self.columns]
        return np.column_stack([inputs, (means[:, self.column] - self.centre) * self.weight])

    def predict(self, x: Array) -> tuple[Array, Array]:
        mean, std = self.inner.predict(self.rows(x))
        return mean, np.hypot(std, self.doubt_of_the_guide(x))

    def doubt_of_the_guide(self, x: Array) -> Array:
        """Return the part of the predictive σ, shape (n,), that comes from the low-fidelity surrogate's own σ."""
        return np.asarray(self._slope * self.weight * x[:, self.column - self.columns])

    def correlation(self, x: Array) -> Array:
        return self.inner.correlation(self.rows(x))

    @functools.cached_property
    def _slope(self) -> float:
        rows = np.zeros((2, self.inner.runs[0].shape[1] + 1))
        rows[1, -1] = 1.0
        return float(np.ptp(self.inner.predict(rows)[0]))


class GuidedRegression:
    def __init__(self, space: Space) -> None:
        self._form, self._encode = replace(form_over(space), guides=1), Classes(space).encode
        self._regressions: list[Regression] = []

    def fit(self, training: Training, guide: Guide, names: ModeNames) -> MarginModel:
        encode = functools.partial(_beside_the_guide, self._encode, guide)
        x, modes, responses = encode(training.z), training.responses.shape[1], []
        dim = self._encode(training.z[:1]).shape[1]
        columns = (x.shape[1] - dim) // 2
        self._regressions = self._regressions or [Regression(self._form) for _ in range(modes)]
        for index, (regression, y) in enumerate(zip(self._regressions, training.responses.T, strict=True)):
            column = _column_for(index, modes, columns - 1, names)
            means = x[:, dim + column]
            centre, weight = float(means.mean()), _WEIGHT * dim**0.5 / (float(means.std()) or 1.0)
            rows = np.column_stack([x[:, :dim], (means - centre) * weight])
            posterior = regression.fit(rows, y, training.is_noisy)
            responses.append(Components([_Guided(posterior, column, columns, centre, weight)]))
        return MarginModel(responses, encode, knows_covariance=True)


def shares_of_the_guide(model: MarginModel, z: Array, governing: Array) -> Array:
    """Return the fraction of the governing response's variance that low-fidelity runs could remove, shape (n,)."""
    x, shares = model.encode(z), np.zeros(len(z))
    for index, response in enumerate(model.responses):
        (member,) = response.members
        assert isinstance(member, _Guided)
        shares = np.where(governing == index, (member.doubt_of_the_guide(x) / member.predict(x)[1]) ** 2, shares)
    return shares


def _column_for(mode: int, modes: int, cheap_modes: int, names: ModeNames) -> int:
    """Return the column of the low-fidelity mode with this mode's name, or else with its position.

    If neither exists, return the last column, which holds the low-fidelity system's value.
    """
    if names.exact and names.cheap and names.exact[mode] in names.cheap:
        return names.cheap.index(names.exact[mode])
    return mode if cheap_modes == modes else cheap_modes


def _beside_the_guide(encode: Callable[[Array], Array], guide: Guide, z: Array) -> Array:
    return np.hstack([encode(z), *guide.predict(z)])
