"""Gaussian processes of a model's outputs, as the columns of one array."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from alhmc.arrays import Array
from surrogates.columns import ColumnRegression, ColumnsPosterior
from surrogates.gp.form import Form
from surrogates.output import OutputPosterior, OutputRegression, Predicted

# The number of error directions. Each costs two evaluations of the limit state at every point of every estimate.
_ERROR_DIRECTIONS = 4


class Ends(NamedTuple):
    """All outputs, shape (n, columns), when one error moves them down and when it moves them up."""

    down: Array
    up: Array
    #: The prediction of the one output that moves, if that output saturates, and its column.
    cut_off: Predicted | None = None
    column: int = 0


class Processes(Protocol):
    """Fitted surrogates of the outputs. Their errors are sums of independent terms, each moving some or all outputs."""

    def variants(self, x: Array, k: float, of_nugget: bool) -> tuple[Array, list[Ends]]:
        """Return the medians, shape (n, columns), and for each error the outputs at ±k σ, or at ±k nuggets."""

    def correlations(self, x: Array) -> list[Array]:
        """Return a correlation matrix, shape (n, n), for each error."""

    def only(self, is_needed: Array) -> "Processes":
        """Return processes that may save the work on the other columns, and give NaN there."""

    @property
    def saturates(self) -> bool:
        """Whether any output is cut off."""


@dataclass(frozen=True)
class _Separate:
    #: A number stands for an output that never changes.
    columns: Sequence[OutputPosterior | float]
    #: The columns whose errors count.
    needed: Sequence[int]

    def variants(self, x: Array, k: float, of_nugget: bool) -> tuple[Array, list[Ends]]:
        found = [one.at(x, of_nugget) if isinstance(one, OutputPosterior) else one for one in self.columns]
        steps = [one.steps(k) if isinstance(one, Predicted) else np.full((3, len(x)), one) for one in found]
        low, median, high = np.stack(steps, axis=2)

        def ends(column: int) -> Ends:
            one, down, up = found[column], median.copy(), median.copy()
            down[:, column], up[:, column] = low[:, column], high[:, column]
            cut_off = one if isinstance(one, Predicted) and one.output.saturates and not of_nugget else None
            return Ends(down, up, cut_off, column)

        return median, [ends(column) for column in self.needed]

    def only(self, is_needed: Array) -> Processes:
        columns = [one if is_needed[column] else np.nan for column, one in enumerate(self.columns)]
        return _Separate(columns, np.flatnonzero(is_needed).tolist())

    def correlations(self, x: Array) -> list[Array]:
        needed = [self.columns[column] for column in self.needed]
        return [one.correlation(x) if isinstance(one, OutputPosterior) else np.eye(len(x)) for one in needed]

    @property
    def saturates(self) -> bool:
        return any(isinstance(one, OutputPosterior) and one.saturates for one in self.columns)


@dataclass(frozen=True)
class Shared:
    posterior: ColumnsPosterior
    #: The medians of the training outputs, about which the outputs are warped.
    middles: Array
    #: A row for each error, in the units of the posterior.
    directions: Array

    saturates = False

    def medians(self, x: Array) -> tuple[Array, Array]:
        """Return the medians, shape (n, columns), and their shared σ, shape (n,), in the units of the posterior."""
        mean, std = self.posterior.process.predict_columns(x)
        return self.middles + self.posterior.unwarp(mean + self.posterior.centres), std

    def variants(self, x: Array, k: float, of_nugget: bool) -> tuple[Array, list[Ends]]:
        posterior, (median, std) = self.posterior, self.medians(x)
        std = np.full(len(x), posterior.process.nugget) if of_nugget else std
        # To first order, since exponentials would take most of the time.
        slopes = (1 + posterior.bends * (median - self.middles)) * (k * std[:, None])
        shifts = (slopes * direction for direction in self.directions * posterior.units)
        return median, [Ends(median - shift, median + shift) for shift in shifts]

    def correlations(self, x: Array) -> list[Array]:
        return [self.posterior.correlation(x)] * len(self.directions)

    def only(self, is_needed: Array) -> Processes:
        return self


class SeparateOutputs:
    """A process for each column."""

    def __init__(self, form: Form, count: int) -> None:
        self._regressions = [OutputRegression(form) for _ in range(count)]

    def fit(self, x: Array, y: Array, is_noisy: bool) -> Processes:
        pairs = zip(self._regressions, y.T, strict=True)
        columns = [one.fit(x, column, is_noisy) if np.ptp(column) else float(column[0]) for one, column in pairs]
        return _Separate(columns, range(len(columns)))


class SharedOutputs:
    """One kernel and one factorisation for all columns."""

    def __init__(self, form: Form) -> None:
        self._regression = ColumnRegression(form)

    def fit(self, x: Array, y: Array, is_noisy: bool) -> Processes:
        middles = np.median(y, axis=0)
        posterior = self._regression.fit(x, y - middles, is_noisy)
        return Shared(posterior, middles, posterior.error_directions(_ERROR_DIRECTIONS))
