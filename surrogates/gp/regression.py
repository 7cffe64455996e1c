"""Fitting one Gaussian process again and again as its data grow: each fit starts from the last."""

import numpy as np
import torch
from torch import Tensor

from surrogates.gp.censoring import equivalent_values, is_censored
from surrogates.gp.form import Form
from surrogates.gp.posterior import Posterior, conditioned
from surrogates.gp.rounding import rounding
from surrogates.gp.search import Data, Search
from surrogates.gp.units import ColumnUnits, Units, WarpedUnits, scaled
from surrogates.gp.warping import least_knee, linear_knee
from surrogates.protocol import Array
from surrogates.schedule import REFIT_GROWTH, SEARCH_GROWTH

# A component that has given fewer values than this for each slope of its trend is not warped.
_VALUES_PER_SLOPE = 0.5
# The variance with which a newly censored value starts.
_VAGUE = 10.0


class Regression:
    #: Set by the first fit.
    search: Search

    def __init__(self, form: Form) -> None:
        self._form = form
        #: Of the last fit. One that fails leaves nothing to build on.
        self._last: Data | None = None
        self._restarted_at = self._refitted_at = self._ndim = 0
        #: The nugget is the model's own noise, and so no part of σ.
        self.is_noisy = False
        self._limits: Array | None = None
        self._unit: Array = np.ones(())
        self._saturated: Array = np.zeros(0)
        #: The grid of printed values, and where on it failure begins.
        self._step = self._offset = 0.0

    @torch.no_grad()
    def fit(
        self, x: Array, y: Array, is_noisy: bool = False, tune: bool = True, limits: Array | None = None
    ) -> Posterior:
        """Without `tune`, hyperparameters that there are stay as they are.

        With `limits`, an infinite y says only that the value lay beyond its limit, on that side.
        """
        if is_noisy != self.is_noisy:
            self.is_noisy, self._restarted_at = is_noisy, 0
        self._limits, signs = limits, _signs(y)
        data = self._prepare(x, y)
        # A ridge restarts in `fit_ridge`.
        restart = len(x) >= SEARCH_GROWTH * self._restarted_at and not self._form.ridge
        self._set_noise(data, signs)
        is_due = restart or len(x) >= REFIT_GROWTH * self._refitted_at
        if is_due and (tune or not self._refitted_at):
            # Equivalent values and hyperparameters depend on each other, so a cold start takes a few rounds.
            for again in range(3 if restart and not data.exact.all() else 1):
                self.search.maximise(data, restart and not again)
                self._set_noise(data, signs)
            self._refitted_at, self._restarted_at = len(x), len(x) if restart else self._restarted_at
        return self._condition(data, signs)

    @torch.no_grad()
    def fit_ridge(self, x: Array, y: Array, plain: "Regression", projections: list[Array]) -> Posterior:
        """Search for the ridge, starting from a `plain` process of the same data and from these projections."""
        data, signs, self.is_noisy = self._prepare(x, y), _signs(y), plain.is_noisy
        if not self._refitted_at:
            self._unit = plain._unit
            data = self._single(data.x, y, plain.data)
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

    def _prepare(self, x: Array, y: Array) -> Data:
        rows, dim, earlier = self._form.rows(x), x.shape[1] - self._form.guides, None
        last, self._last = self._last, None
        if last is not None and y.ndim == self._ndim and torch.equal(last.x[:, :dim], rows[: len(last.x), :dim]):
            earlier = last
        else:
            self.search, self._ndim = Search(self._form.new_kernel(dim), is_warped=y.ndim == 1), y.ndim
            self._restarted_at = self._refitted_at = 0
        return self._columns(rows, y) if y.ndim == 2 else self._single(rows, y, earlier)

    def _columns(self, rows: Tensor, y: Array) -> Data:
        largest = np.abs(np.where(np.isfinite(y), y, 0.0)).max(axis=0)
        largest[largest == 0] = 1.0
        y = y.clip(-largest, largest)
        self._unit = np.maximum(y.std(axis=0), 0.03 * largest)
        exact = torch.ones(len(y), dtype=torch.bool)
        return Data(rows, torch.from_numpy(y / self._unit), exact, torch.zeros(len(y), dtype=torch.float64))

    def _single(self, rows: Tensor, y: Array, earlier: Data | None) -> Data:
        form, has_limits = self._form, self._limits is not None
        self._step, self._offset = rounding(y) if form.is_margin and not has_limits else (0.0, 0.0)
        censored = np.isinf(y) if has_limits else (is_censored(y) | form.signs_only) & form.is_margin
        censored |= np.abs(y - self._offset) < self._step  # beside zero the sign says more than the printed value
        self._saturated = np.unique(y[censored])
        if earlier is None or not earlier.exact.any():
            sizes = np.abs(y[~censored & (y != 0)])
            self._unit = np.array(np.median(sizes) if len(sizes) else 1.0)
        values, noise = np.where(censored, _signs(y), scaled(y, self._offset, self._unit)), _VAGUE * censored
        has_few_values = has_limits and (~censored).sum() < _VALUES_PER_SLOPE * rows.shape[1]
        self.search.least_knee = (linear_knee if has_few_values else least_knee)(values[~censored])
        if earlier is not None:
            known = np.flatnonzero(censored[: len(earlier.y)] & ~earlier.exact.numpy())
            values[known], noise[known] = earlier.y.numpy()[known, 0], earlier.noise.numpy()[known]
        return Data(rows, torch.from_numpy(values[:, None]), torch.from_numpy(~censored), torch.from_numpy(noise))

    def _set_noise(self, data: Data, signs: Array) -> None:
        """Rounding noise for printed values, and equivalent values for censored ones."""
        rows, warp = np.flatnonzero(~data.exact.numpy()), self.search.warp
        if warp is None or not (len(rows) or self._step):
            return
        targets, scale = self.search.targets(data)
        slopes = warp.forward(data.y[data.exact, 0])[1].exp() / scale
        data.noise[data.exact] = (slopes * float(self._step / self._unit)).square() / 12
        if not len(rows):
            return
        limits = np.zeros(len(rows))
        if self._limits is not None:
            limits = (
                warp.forward(torch.from_numpy(scaled(self._limits[rows], self._offset, self._unit)))[0] / scale
            ).numpy()
        y, noise, needless = equivalent_values(
            self.search.covariance(data), targets.numpy()[:, 0], data.noise.numpy(), rows, signs[rows], limits
        )
        data.needless = rows[needless]
        data.y[rows, 0], data.noise = torch.from_numpy(y[rows]), torch.from_numpy(noise)

    def _condition(self, data: Data, signs: Array) -> Posterior:
        kept, limits = data, self._limits
        if limits is not None:  # most runs lie far from a component's limits, and prediction is faster without them
            rows = np.setdiff1d(np.arange(len(signs)), data.needless)
            kept = Data(data.x[rows], data.y[rows], data.exact[rows], data.noise[rows])
            signs, limits = signs[rows], limits[rows]
        y, scale = self.search.targets(kept)
        kernel = self.search.kernel.frozen(self.search.kernel_values, data.x.shape[1])
        in_units = Data(kept.x, y, kept.exact, kept.noise)
        posterior = conditioned(self._form, self._units(scale), kernel, in_units, signs, limits, self.is_noisy)
        self._last = data
        return posterior

    def _units(self, scale: Tensor) -> Units:
        if (warp := self.search.warp) is None:
            return ColumnUnits(self._unit)
        return WarpedUnits(self._offset, self._unit, warp, scale, None if self._form.signs_only else self._saturated)


def _signs(y: Array) -> Array:
    return np.where(y > 0, 1.0, -1.0)
