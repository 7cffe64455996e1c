"""One Gaussian process for any number of responses, which share a kernel and a Cholesky factorisation.

Each response is a column of y, and has its own scale and its own shifted logarithm (see `values.bend`). In the shapes
of arrays, m is the number of columns.
"""

import functools
from dataclasses import dataclass

import numpy as np
import torch
from scipy import linalg

from surrogates.gp.form import Form
from surrogates.gp.posterior import Posterior, conditioned
from surrogates.gp.search import Data, Search
from surrogates.protocol import TINY, Array
from surrogates.schedule import REFIT_GROWTH, SEARCH_GROWTH
from surrogates.values.bend import bent, best_kappas, unbent

# The σ of a column is at least this share of the shared process's σ.
_LEAST_STD_FACTOR = 0.1


@dataclass(frozen=True)
class ColumnsPosterior:
    """The fitted process of m columns. It predicts in warped units, which keep the sign of each column."""

    process: Posterior
    #: The curvature κ of each column's shifted logarithm, shape (m,).
    bends: Array
    #: The scale by which each column is divided after that logarithm, shape (m,).
    units: Array
    #: The mean of each column in warped units, shape (m,). `process` predicts the deviation from it.
    centres: Array
    #: The leave-one-out errors at the runs, divided by the σ of `process`, shape (n, m).
    errors: Array

    @functools.cached_property
    def spreads(self) -> Array:
        """The factor by which each column's σ differs from that of `process`, shape (m,)."""
        return np.asarray(np.sqrt(np.mean(self.errors**2, axis=0)).clip(min=_LEAST_STD_FACTOR))

    def predict(self, x: Array) -> tuple[Array, Array]:
        """Return the means and standard deviations, each of shape (n, m), at the points `x`, shape (n, d)."""
        mean, std = self.process.predict_columns(x)
        return mean + self.centres, np.outer(std, self.spreads)

    def correlation(self, x: Array) -> Array:
        """Return the correlation of the errors at the points `x`, shape (n, n), which is the same for all columns."""
        return self.process.correlation(x)

    def warp(self, y: Array) -> Array:
        """Convert values, shape (n, m), to the units of `predict`."""
        return np.asarray(bent(y, self.bends) / self.units)

    def unwarp(self, warped: Array) -> Array:
        """Convert values, shape (n, m), from the units of `predict` back to those of y."""
        return unbent(warped * self.units, self.bends)

    def error_directions(self, count: int) -> Array:
        """Split the joint error of the columns into independent directions, shape (at most count + 1, m).

        The first rows are the leading principal axes of the leave-one-out errors, each scaled by its standard
        deviation. The last row holds the remainder, so that the squares of the rows sum to `spreads**2`.
        """
        _, sizes, axes = np.linalg.svd(self.errors / np.sqrt(len(self.errors)), full_matrices=False)
        leading = sizes[:count, None] * axes[:count]
        return np.vstack([leading, np.sqrt((self.spreads**2 - np.sum(leading**2, axis=0)).clip(min=0))])


class ColumnRegression:
    """Fits many columns with one kernel, repeatedly as runs are added."""

    def __init__(self, form: Form) -> None:
        self._form, self._x = form, np.empty((0, 0))
        self._restarted_at = self._refitted_at = 0

    @torch.no_grad()
    def fit(self, x: Array, y: Array, is_noisy: bool = False) -> ColumnsPosterior:
        """Fit the inputs `x`, shape (n, d), and the values `y`, shape (n, m).

        If `x` extends the inputs of the last fit, the search for the hyperparameters continues from there. An infinite
        value is replaced by the largest finite magnitude in its column, with its own sign.
        """
        largest = np.abs(np.where(np.isfinite(y), y, 0.0)).max(axis=0)
        largest[largest == 0] = 1.0
        rows, y, seen = self._form.rows(x), (y / largest).clip(-1, 1), self._x
        # If this fit fails, the next one must start afresh.
        self._x = x[:0]
        if not (len(seen) and np.array_equal(seen, x[: len(seen)])):
            self.search = Search(self._form.new_kernel(x.shape[1]), is_warped=False)
            self._restarted_at = self._refitted_at = 0
            self.search.maximise(_compressed(rows, y), restart=True)
        restart = len(x) >= SEARCH_GROWTH * self._restarted_at
        if restart or len(x) >= REFIT_GROWTH * self._refitted_at:
            self.search.maximise(_compressed(rows, bent(y, self._best_kappas(rows, y))), restart)
            self._refitted_at = len(x)
            if restart:
                self._restarted_at = len(x)
        bends = self._best_kappas(rows, y)
        values, centres, units = _standardised(bent(y, bends))
        kernel = self.search.kernel.frozen(self.search.kernel_values, rows.shape[1])
        process = conditioned(self._form, kernel, _data(rows, values), is_noisy)
        self._x = x.copy()
        return ColumnsPosterior(process, bends / largest, units * largest, centres / units, process.left_out_errors)

    def _best_kappas(self, rows: torch.Tensor, y: Array) -> Array:
        """Return the most likely curvature κ of each column under the present kernel, shape (m,).

        A column with tied values at its minimum or maximum gets κ = 0, because the likelihood would reward any amount
        of stretching at the ties.
        """
        values, axes = linalg.eigh(self.search.covariance(_data(rows, y)))
        whitener = (axes / np.sqrt(values.clip(min=1e-15 * values[-1]))).T

        def log_density(columns: Array) -> Array:
            misfit = np.square(whitener @ (columns - columns.mean(axis=0))).sum(axis=0)
            return np.asarray(-0.5 * len(columns) * np.log(misfit + TINY))

        has_ties = np.maximum((y == y.min(axis=0)).sum(axis=0), (y == y.max(axis=0)).sum(axis=0)) > 1
        return np.where(has_ties, 0.0, best_kappas(y, log_density))


def _standardised(y: Array) -> tuple[Array, Array, Array]:
    """Return the standardised columns, shape (n, m), and their means and standard deviations, each of shape (m,)."""
    centres, units = y.mean(axis=0), y.std(axis=0)
    units = np.where(units > 1e-12, units, 1e-12)
    return (y - centres) / units, centres, units


def _compressed(rows: torch.Tensor, y: Array) -> Data:
    """Standardise the columns, and reduce them to at most n columns that have the same mean log likelihood."""
    values = _standardised(y)[0]
    if values.shape[1] > len(values):
        values = linalg.qr(values.T, mode="economic")[1].T * np.sqrt(len(values) / values.shape[1])
    return _data(rows, values)


def _data(rows: torch.Tensor, y: Array) -> Data:
    return Data(rows, torch.from_numpy(y), torch.ones(len(y), dtype=torch.bool), rows.new_zeros(len(y)))
