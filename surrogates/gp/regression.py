"""The repeated fit of one Gaussian process as runs are added. Each fit starts from the result of the last."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from surrogates.gp.form import Form
from surrogates.gp.posterior import Posterior, calibrated, conditioned, prediction_errors
from surrogates.gp.search import Data, Search
from surrogates.protocol import Array
from surrogates.schedule import REFIT_GROWTH, SEARCH_GROWTH
from surrogates.values.censoring import equivalent_values, limits_of
from surrogates.values.rounding import rounding
from surrogates.values.saturation import Saturation
from surrogates.values.units import Units, scaled
from surrogates.values.warping import least_knee, linear_knee

# A component of a piecewise model keeps a nearly linear warp while it has fewer uncensored values than this for each
# slope of its linear trend.
_VALUES_PER_SLOPE = 0.5
# The noise variance with which a newly censored run enters expectation propagation.
_INITIAL_VARIANCE = 10.0
# A prediction error above this many σ restarts the search. Ordinary outliers are too common to restart for each.
_SURPRISING_ERROR = 16.0


class Regression:
    """Fits one response, and keeps the hyperparameters and the equivalent values of censored runs between fits."""

    #: The first fit sets these two attributes.
    search: Search
    _posterior: Posterior

    def __init__(self, form: Form) -> None:
        self._form = form
        #: The data of the last fit. It is None after a fit that failed, so that the next one starts afresh.
        self._last: Data | None = None
        self._restarted_at = self._refitted_at = 0
        #: Whether the nugget is noise of the model itself, which σ leaves out.
        self.is_noisy = False
        #: The limits that were passed to `fit`, if any.
        self._limits: Array | None = None
        #: The limit beyond which each censored value is known to lie, whether it was passed or inferred.
        self._censoring_limits: Array = np.zeros(0)
        self._unit: Array = np.ones(())
        self._saturated: Array = np.zeros(0)
        #: The step of the grid on which rounded values lie, and the unrounded value at which failure begins.
        self._step = self._offset = 0.0

    @torch.no_grad()
    def fit(self, x: Array, y: Array, is_noisy: bool = False, limits: Array | None = None) -> Posterior:
        """Fit the inputs `x`, shape (n, d), and the values `y`, shape (n,), and return the posterior.

        The hyperparameters are optimised only when the runs have grown enough (see `schedule`), a new run is
        surprising, or `is_noisy` has changed. With `is_noisy`, the nugget is taken to be noise of the model, and is
        left out of σ.

        If `limits`, shape (n,), is given, then only infinite values are censored: +inf means that the value lies above
        its limit, and -inf that it lies below. Otherwise the censored values are inferred from `y`.
        """
        if is_noisy != self.is_noisy:
            self.is_noisy, self._restarted_at = is_noisy, 0
        self._limits, signs = limits, _signs(y)
        is_surprised = not self._form.ridge and self.is_surprised(x, y)
        data = self._prepare(x, y)
        # A process with a ridge is restarted by `fit_ridge` instead.
        restart = is_surprised or (len(x) >= SEARCH_GROWTH * self._restarted_at and not self._form.ridge)
        self._set_noise(data, signs)
        if restart or len(x) >= REFIT_GROWTH * self._refitted_at:
            # The equivalent values of censored runs and the hyperparameters depend on each other, so a restart
            # alternates between them for a few rounds.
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
        """Fit a process with a ridge, with a new search for the ridge's directions.

        The search starts from the hyperparameters of `plain`, which must have been fitted to the same `x` and `y`,
        combined with each of the `projections`, shape (d, 2).
        """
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
        """The data of the last fit, scaled and with equivalent values for the censored runs."""
        assert self._last is not None
        return self._last

    def misfit(self) -> float:
        """Return the negative log posterior density of the last fit, for the values in the units given to `fit`.

        Up to a constant, it can therefore be compared between fits that scale the same values differently.
        """
        loss = self.search.loss(self.search.position, self.data, with_gradient=False)[0]
        return loss + int(self.data.exact.sum()) * float(np.log(self._unit))

    def is_surprised(self, x: Array, y: Array) -> bool:
        """Return whether the last fit predicts a new run so badly that its hyperparameters are a poor starting point.

        `x` and `y` hold all runs, of which those beyond the last fit's are new.
        """
        if self._last is None or self._limits is not None or len(x) <= len(self._last.y):
            return False
        new = slice(len(self._last.y), None)
        mean, std = self._posterior.predict(x[new])
        errors = prediction_errors(self._posterior.warp(y[new]), mean)
        return bool((errors > _SURPRISING_ERROR * np.hypot(std, self._posterior.scatter)).any())

    def _prepare(self, x: Array, y: Array) -> Data:
        """Return the data for a fit, and reset the search unless the inputs extend those of the last fit."""
        rows, dim, earlier = self._form.rows(x), x.shape[1] - self._form.guides, None
        last, self._last = self._last, None
        if last is not None and torch.equal(last.x[:, :dim], rows[: len(last.x), :dim]):
            earlier = last
        else:
            self.search = Search(self._form.new_kernel(dim), is_warped=True)
            self._restarted_at = self._refitted_at = 0
        return self._data_of(rows, y, earlier)

    def _data_of(self, rows: Tensor, y: Array, earlier: Data | None) -> Data:
        """Detect rounding and censoring, and scale the values to order 1.

        A run that was already censored in the `earlier` data keeps its equivalent value as a first guess.
        """
        form, has_limits = self._form, self._limits is not None
        self._step, self._offset = rounding(y) if form.is_margin and not has_limits else (0.0, 0.0)
        if has_limits:
            censored = np.isinf(y)
        elif form.is_margin or form.saturates:
            censored = Saturation.of(y).censored | form.signs_only
        else:
            censored = np.zeros(len(y), dtype=bool)
        self._censoring_limits = limits_of(y, censored) if self._limits is None else self._limits
        # Within one step of the threshold, the sign of a rounded value says more than the value does.
        beside_zero = np.abs(y - self._offset) < self._step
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
        """Update `data` in place with the noise of rounded values and the equivalent values of censored runs."""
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
        """Build the posterior at the present hyperparameters, and remember it and its data for the next fit."""
        kept, limits = data, self._limits
        if limits is not None:
            # Most runs lie far from a component's limits, and prediction is faster without them.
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
