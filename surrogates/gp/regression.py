"""Fitting one Gaussian process again and again as its data grow: each fit starts from the last."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from surrogates.gp.form import Form
from surrogates.gp.posterior import Posterior, calibrated, conditioned, prediction_errors
from surrogates.gp.search import Data, Search
from surrogates.protocol import Array
from surrogates.schedule import REFIT_GROWTH, SEARCH_GROWTH
from surrogates.values.censoring import equivalent_values, is_censored, limits_of
from surrogates.values.rounding import rounding
from surrogates.values.units import Units, scaled
from surrogates.values.warping import least_knee, linear_knee

# A component that has given fewer values than this for each slope of its trend is not warped.
_VALUES_PER_SLOPE = 0.5
# The variance with which a newly censored value starts.
_INITIAL_VARIANCE = 10.0
# In σ. Mere outliers are too common to search anew for each.
_SURPRISING_ERROR = 16.0


class Regression:
    #: Set by the first fit.
    search: Search
    _posterior: Posterior

    def __init__(self, form: Form) -> None:
        self._form = form
        #: Of the last fit. One that fails leaves nothing to build on.
        self._last: Data | None = None
        self._restarted_at = self._refitted_at = 0
        #: The nugget is the model's own noise, and so no part of σ.
        self.is_noisy = False
        #: Those that were given, and those beyond which each censored value is known to lie.
        self._limits: Array | None = None
        self._censoring_limits: Array = np.zeros(0)
        self._unit: Array = np.ones(())
        self._saturated: Array = np.zeros(0)
        #: The grid of printed values, and where on it failure begins.
        self._step = self._offset = 0.0

    @torch.no_grad()
    def fit(self, x: Array, y: Array, is_noisy: bool = False, limits: Array | None = None) -> Posterior:
        """With `limits`, an infinite y says only that the value lay beyond its limit, on that side."""
        if is_noisy != self.is_noisy:
            self.is_noisy, self._restarted_at = is_noisy, 0
        self._limits, signs = limits, _signs(y)
        is_surprised = not self._form.ridge and self.is_surprised(x, y)
        data = self._prepare(x, y)
        # A ridge restarts in `fit_ridge`.
        restart = is_surprised or (len(x) >= SEARCH_GROWTH * self._restarted_at and not self._form.ridge)
        self._set_noise(data, signs)
        if restart or len(x) >= REFIT_GROWTH * self._refitted_at:
            # Equivalent values and hyperparameters depend on each other, so a cold start takes a few rounds.
            rounds = 3 if restart and not data.exact.all() else 1
            for index in range(rounds):
                self.search.maximise(data, restart=restart and index == 0)
                self._set_noise(data, signs)
            self._refitted_at = len(x)
            if restart:
                self._restarted_at = len(x)
        return self._condition(data, signs)

    @torch.no_grad()
    def fit_ridge(self, x: Array, y: Array, plain: "Regression", projections: list[Array]) -> Posterior:
        """Search for the ridge, starting from a `plain` process of the same data and from these projections."""
        data, signs, self.is_noisy = self._prepare(x, y), _signs(y), plain.is_noisy
        if not self._refitted_at:
            self._unit = plain._unit
            data = self._data_of(data.x, y, plain.data)
        self._set_noise(data, signs)
        self.search.find_ridge(data, plain.search, projections)
        self._set_noise(data, signs)
        self._refitted_at = len(x)
        return self._condition(data, signs)

    @property
    def data(self) -> Data:
        """As the last fit took them."""
        assert self._last is not None
        return self._last

    def misfit(self) -> float:
        """The negative log posterior density of the last fit's values, in the units in which they were given."""
        loss = self.search.loss(self.search.position, self.data, with_gradient=False)[0]
        return loss + int(self.data.exact.sum()) * float(np.log(self._unit))

    def is_surprised(self, x: Array, y: Array) -> bool:
        """By a run that the last fit had not seen, so much that its hyperparameters cannot be a good start."""
        if self._last is None or self._limits is not None or len(x) <= len(self._last.y):
            return False
        new = slice(len(self._last.y), None)
        mean, std = self._posterior.predict(x[new])
        errors = prediction_errors(self._posterior.warp(y[new]), mean)
        return bool((errors > _SURPRISING_ERROR * np.hypot(std, self._posterior.scatter)).any())

    def _prepare(self, x: Array, y: Array) -> Data:
        rows, dim, earlier = self._form.rows(x), x.shape[1] - self._form.guides, None
        last, self._last = self._last, None
        if last is not None and torch.equal(last.x[:, :dim], rows[: len(last.x), :dim]):
            earlier = last
        else:
            self.search = Search(self._form.new_kernel(dim), is_warped=True)
            self._restarted_at = self._refitted_at = 0
        return self._data_of(rows, y, earlier)

    def _data_of(self, rows: Tensor, y: Array, earlier: Data | None) -> Data:
        form, has_limits = self._form, self._limits is not None
        self._step, self._offset = rounding(y) if form.is_margin and not has_limits else (0.0, 0.0)
        if has_limits:
            censored = np.isinf(y)
        elif form.is_margin or form.saturates:
            censored = is_censored(y) | form.signs_only
        else:
            censored = np.zeros(len(y), dtype=bool)
        self._censoring_limits = limits_of(y, censored) if self._limits is None else self._limits
        beside_zero = np.abs(y - self._offset) < self._step  # there the sign says more than the printed value
        censored |= beside_zero
        if self._limits is None:
            self._censoring_limits[beside_zero | (self._censoring_limits == 0)] = self._offset
        self._saturated = np.unique(y[censored])
        if earlier is None or not earlier.exact.any():
            sizes = np.abs(y[~censored & (y != 0)])
            self._unit = np.array(np.median(sizes) if len(sizes) else 1.0)
        values = np.where(censored, _signs(y), scaled(y, self._offset, self._unit))
        noise = np.where(censored, _INITIAL_VARIANCE, 0.0)
        has_few_values = has_limits and (~censored).sum() < _VALUES_PER_SLOPE * rows.shape[1]
        uncensored = values[~censored]
        self.search.least_knee = linear_knee(uncensored) if has_few_values else least_knee(uncensored)
        if earlier is not None:
            known = np.flatnonzero(censored[: len(earlier.y)] & ~earlier.exact.numpy())
            values[known], noise[known] = earlier.y.numpy()[known, 0], earlier.noise.numpy()[known]
        return Data(rows, torch.from_numpy(values[:, None]), torch.from_numpy(~censored), torch.from_numpy(noise))

    def _set_noise(self, data: Data, signs: Array) -> None:
        """Rounding noise for printed values, and equivalent values for censored ones."""
        rows, warp = np.flatnonzero(~data.exact.numpy()), self.search.warp
        if not (len(rows) or self._step):
            return
        targets, scale = self.search.targets(data)
        slopes = warp.forward(data.y[data.exact, 0])[1].exp() / scale
        data.noise[data.exact] = (slopes * float(self._step / self._unit)).square() / 12
        if not len(rows):
            return
        reached = torch.from_numpy(scaled(self._censoring_limits[rows], self._offset, self._unit))
        limits = (warp.forward(reached)[0] / scale).numpy()
        y, noise, redundant = equivalent_values(
            self.search.covariance(data), targets.numpy()[:, 0], data.noise.numpy(), rows, signs[rows], limits
        )
        data.redundant = rows[redundant]
        data.y[rows, 0], data.noise = torch.from_numpy(y[rows]), torch.from_numpy(noise)

    def _condition(self, data: Data, signs: Array) -> Posterior:
        kept, limits = data, self._limits
        if limits is not None:  # most runs lie far from a component's limits, and prediction is faster without them
            rows = np.setdiff1d(np.arange(len(signs)), data.redundant)
            kept = Data(data.x[rows], data.y[rows], data.exact[rows], data.noise[rows])
            signs, limits = signs[rows], limits[rows]
        y, scale = self.search.targets(kept)
        kernel = self.search.kernel.frozen(self.search.kernel_values, data.x.shape[1])
        in_units = Data(kept.x, y, kept.exact, kept.noise)
        posterior = calibrated(
            conditioned(self._form, kernel, in_units, self.is_noisy), in_units, signs, limits, self.is_noisy
        )
        self._last, saturated = data, None if self._form.signs_only else self._saturated
        self._posterior = replace(posterior, units=Units(self._offset, self._unit, self.search.warp, scale, saturated))
        return self._posterior


def _signs(y: Array) -> Array:
    return np.where(y > 0, 1.0, -1.0)
