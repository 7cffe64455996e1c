"""Gaussian processes of a model's outputs, as the columns of one array."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from alhmc.arrays import Array
from surrogates.gp.form import Form
from surrogates.gp.posterior import Posterior
from surrogates.gp.regression import Regression
from surrogates.output import OutputPosterior, OutputRegression


class Processes(Protocol):
    def quantiles(self, x: Array, k: float, of_nugget: bool) -> Array:
        """The (3, n, columns) values k σ, or k nuggets, below the medians, at them, and k above."""

    def correlations(self, x: Array) -> list[Array]:
        """For each column."""


@dataclass(frozen=True)
class _Constant:
    value: float

    def quantiles(self, x: Array, k: float, of_nugget: bool) -> tuple[Array, Array, Array]:
        values = np.full(len(x), self.value)
        return values, values, values

    def correlation(self, x: Array) -> Array:
        return np.eye(len(x))


@dataclass(frozen=True)
class _Separate:
    columns: Sequence[OutputPosterior | _Constant]

    def quantiles(self, x: Array, k: float, of_nugget: bool) -> Array:
        return np.stack([column.quantiles(x, k, of_nugget) for column in self.columns], axis=2)

    def correlations(self, x: Array) -> list[Array]:
        return [column.correlation(x) for column in self.columns]


@dataclass(frozen=True)
class _Shared:
    posterior: Posterior
    centre: Array
    unit: Array

    def quantiles(self, x: Array, k: float, of_nugget: bool) -> Array:
        mean, std = self.posterior.predict(x)
        std = np.full(std.shape, self.posterior.nugget) if of_nugget else std
        return np.asarray(self.centre + self.unit * np.array([mean - k * std, mean, mean + k * std]))

    def correlations(self, x: Array) -> list[Array]:
        return [self.posterior.correlation(x)] * len(self.centre)


class SeparateOutputs:
    """A process for each column."""

    def __init__(self, form: Form, count: int) -> None:
        self._regressions = [OutputRegression(form) for _ in range(count)]

    def fit(self, x: Array, y: Array, is_noisy: bool) -> Processes:
        pairs = zip(self._regressions, y.T, strict=True)
        return _Separate(
            [one.fit(x, column, is_noisy) if np.ptp(column) else _Constant(column[0]) for one, column in pairs]
        )


class SharedOutputs:
    """One kernel and one factorisation for all columns."""

    def __init__(self, form: Form) -> None:
        self._regression = Regression(replace(form, is_margin=False))

    def fit(self, x: Array, y: Array, is_noisy: bool) -> Processes:
        centre, spread = y.mean(axis=0), y.std(axis=0)
        posterior = self._regression.fit(x, (y - centre) / np.where(spread > 0, spread, 1.0), is_noisy)
        return _Shared(posterior, centre, spread / posterior.warp(np.ones(y.shape[1])))
