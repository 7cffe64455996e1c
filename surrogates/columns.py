"""Any number of responses with one kernel and one factorisation. Each has a bend and a scale of its own."""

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

# No column is taken to be smoother than this share of the kernel's σ.
_LEAST_STD_FACTOR = 0.1


@dataclass(frozen=True)
class ColumnsPosterior:
    """Its units keep the sign of each column."""

    process: Posterior
    bends: Array
    units: Array
    centres: Array
    #: Of the leave-one-out errors: a row for each run, in the σ of `process`.
    errors: Array

    @functools.cached_property
    def spreads(self) -> Array:
        """For each column, the factor on σ."""
        return np.asarray(np.sqrt(np.mean(self.errors**2, axis=0)).clip(min=_LEAST_STD_FACTOR))

    def predict(self, x: Array) -> tuple[Array, Array]:
        mean, std = self.process.predict_columns(x)
        return mean + self.centres, np.outer(std, self.spreads)

    def correlation(self, x: Array) -> Array:
        return self.process.correlation(x)

    def warp(self, y: Array) -> Array:
        return np.asarray(bent(y, self.bends) / self.units)

    def unwarp(self, warped: Array) -> Array:
        return unbent(warped * self.units, self.bends)

    def error_directions(self, count: int) -> Array:
        """Rows whose squares sum to those of `spreads`: the principal axes of the errors, then all that they leave."""
        _, sizes, axes = np.linalg.svd(self.errors / np.sqrt(len(self.errors)), full_matrices=False)
        leading = sizes[:count, None] * axes[:count]
        return np.vstack([leading, np.sqrt((self.spreads**2 - np.sum(leading**2, axis=0)).clip(min=0))])


class ColumnRegression:
    def __init__(self, form: Form) -> None:
        self._form, self._x = form, np.empty((0, 0))
        self._restarted_at = self._refitted_at = 0

    @torch.no_grad()
    def fit(self, x: Array, y: Array, is_noisy: bool = False) -> ColumnsPosterior:
        """If the inputs extend those of the last fit, it goes on from there."""
        largest = np.abs(np.where(np.isfinite(y), y, 0.0)).max(axis=0)
        largest[largest == 0] = 1.0
        rows, y, seen = self._form.rows(x), (y / largest).clip(-1, 1), self._x
        self._x = x[:0]  # a fit that fails leaves nothing to build on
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
        """The likeliest under the present kernel. Ties at an end would reward any stretch, so they get none."""
        values, axes = linalg.eigh(self.search.covariance(_data(rows, y)))
        whitener = (axes / np.sqrt(values.clip(min=1e-15 * values[-1]))).T

        def log_density(columns: Array) -> Array:
            misfit = np.square(whitener @ (columns - columns.mean(axis=0))).sum(axis=0)
            return np.asarray(-0.5 * len(columns) * np.log(misfit + TINY))

        has_ties = np.maximum((y == y.min(axis=0)).sum(axis=0), (y == y.max(axis=0)).sum(axis=0)) > 1
        return np.where(has_ties, 0.0, best_kappas(y, log_density))


def _standardised(y: Array) -> tuple[Array, Array, Array]:
    """The values, their centres and their units."""
    centres, units = y.mean(axis=0), y.std(axis=0)
    units = np.where(units > 1e-12, units, 1e-12)
    return (y - centres) / units, centres, units


def _compressed(rows: torch.Tensor, y: Array) -> Data:
    """With no more columns than runs, and the same likelihood."""
    values = _standardised(y)[0]
    if values.shape[1] > len(values):
        values = linalg.qr(values.T, mode="economic")[1].T * np.sqrt(len(values) / values.shape[1])
    return _data(rows, values)


def _data(rows: torch.Tensor, y: Array) -> Data:
    return Data(rows, torch.from_numpy(y), torch.ones(len(y), dtype=torch.bool), rows.new_zeros(len(y)))
