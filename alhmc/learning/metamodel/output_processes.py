"""Gaussian processes of a model's outputs, as the columns of one array."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from alhmc.arrays import Array
from surrogates.columns import ColumnRegression, ColumnsPosterior
from surrogates.gp.form import Form
from surrogates.output import OutputPosterior, OutputRegression
from surrogates.values.censoring import UNCENSORED

# Each costs two evaluations of the limit state at every point of every estimate.
_ERROR_DIRECTIONS = 4
#: All the outputs, when they are off to the one side and to the other.
Ends = tuple[Array, Array]


class Processes(Protocol):
    """The outputs' errors are sums of independent ones, each of which moves some or all of them."""

    def variants(self, x: Array, k: float, of_nugget: bool) -> tuple[Array, Iterator[Ends]]:
        """The (n, columns) medians, and what k σ, or k nuggets, of each error make of them."""

    def correlations(self, x: Array) -> list[Array]:
        """For each error."""

    @property
    def saturating(self) -> dict[int, OutputPosterior]:
        """The outputs that are cut off, by their errors."""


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

    def variants(self, x: Array, k: float, of_nugget: bool) -> tuple[Array, Iterator[Ends]]:
        low, median, high = np.stack([column.quantiles(x, k, of_nugget) for column in self.columns], axis=2)

        def ends(own: Array) -> Ends:
            return np.asarray(np.where(own, low, median)), np.asarray(np.where(own, high, median))

        return median, map(ends, np.eye(len(self.columns), dtype=bool))

    def correlations(self, x: Array) -> list[Array]:
        return [column.correlation(x) for column in self.columns]

    @property
    def saturating(self) -> dict[int, OutputPosterior]:
        return {
            error: one
            for error, one in enumerate(self.columns)
            if isinstance(one, OutputPosterior) and one.ends != UNCENSORED
        }


@dataclass(frozen=True)
class Shared:
    posterior: ColumnsPosterior
    #: About which the outputs are bent.
    middles: Array
    #: A row for each error, in the units of the posterior.
    directions: Array

    def medians(self, x: Array) -> tuple[Array, Array]:
        """And the σ that all share, in the units of the posterior."""
        mean, std = self.posterior.process.predict_columns(x)
        return self.middles + self.posterior.unwarp(mean + self.posterior.centres), std

    def variants(self, x: Array, k: float, of_nugget: bool) -> tuple[Array, Iterator[Ends]]:
        posterior, (median, std) = self.posterior, self.medians(x)
        std = np.full(len(x), posterior.process.nugget) if of_nugget else std
        # To first order, since exponentials would take most of the time.
        slopes = (1 + posterior.bends * (median - self.middles)) * (k * std[:, None])
        shifts = (slopes * direction for direction in self.directions * posterior.units)
        return median, ((median - shift, median + shift) for shift in shifts)

    def correlations(self, x: Array) -> list[Array]:
        return [self.posterior.correlation(x)] * len(self.directions)

    @property
    def saturating(self) -> dict[int, OutputPosterior]:
        return {}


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
        self._regression = ColumnRegression(form)

    def fit(self, x: Array, y: Array, is_noisy: bool) -> Processes:
        middles = np.median(y, axis=0)
        posterior = self._regression.fit(x, y - middles, is_noisy)
        return Shared(posterior, middles, posterior.error_directions(_ERROR_DIRECTIONS))
