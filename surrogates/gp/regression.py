"""One exact Gaussian process: its data, when its parameters are refitted, and prediction from a cached factor."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from surrogates.gp.calibration import interpolate, local_variances, sign_assurance
from surrogates.gp.censoring import equivalent_values, is_censored
from surrogates.gp.kernel import TwoScaleKernel
from surrogates.gp.likelihood import Data, Posterior
from surrogates.gp.rounding import rounding
from surrogates.gp.user_kernel import UserKernel
from surrogates.protocol import Array

_CHUNK_ELEMENTS = 40_000
_RESTART_GROWTH, _RESTART_GROWTH_AFTER_SHOCK, _REFIT_GROWTH = 1.5, 1.15, 1.08
_SHOCK = 6.0
# The share of a noisy model's nugget that is still taken for doubt, since it may hide structure.
_NOISE_LEFT = 0.01
_LARGEST = 1e100
# A mode that has given fewer values than this for each slope of its trend is not warped.
_VALUES_PER_SLOPE = 0.5


@dataclass(frozen=True)
class Form:
    """What kind of process it is."""

    features: Callable[[Array], Array] | None = None
    #: Only a margin has values of which the sign alone counts.
    is_margin: bool = True
    signs_only: bool = False
    ridge: bool = False
    #: A GPyTorch kernel in the place of ours.
    kernel: Any = None
    #: The inputs end in this many columns that serve only the trend, and may change from fit to fit.
    guides: int = 0


class Regression:
    def __init__(self, form: Form) -> None:
        self._form = form
        self._data: Data | None = None
        self._unit: Array = np.ones(())
        self._limits: Array | None = None
        #: The last single point that was predicted, with its mean and standard deviation.
        self._latest: tuple[Array, Array, Array] | None = None
        self._restarted_at = self._refitted_at = self._ndim = 0
        #: The nugget is the model's own noise, which is no doubt about its mean.
        self.is_noisy = False

    def fit(self, x: Array, y: Array, tune: bool = True, limits: Array | None = None) -> None:
        """Without `tune`, parameters that there are stay as they are.

        With `limits`, an infinite y says only that the value lay beyond its limit, on that side.
        """
        self._limits = limits
        data, shocked = self._prepare(x, y, tune)
        growth = _RESTART_GROWTH_AFTER_SHOCK if shocked else _RESTART_GROWTH
        restart = len(x) >= growth * self._restarted_at and not self._form.ridge  # whose restarts are `fit_ridge`
        signs = np.where(y > 0, 1.0, -1.0)
        with torch.no_grad():
            self._set_noise(data, signs)
            is_due = restart or shocked or len(x) >= _REFIT_GROWTH * self._refitted_at
            if is_due and (tune or not self._refitted_at):
                # Equivalent values and parameters depend on each other, so a cold start takes a few rounds.
                for again in range(3 if restart and not data.exact.all() else 1):
                    self._posterior.maximise(data, restart and not again)
                    self._set_noise(data, signs)
                self._refitted_at, self._restarted_at = len(x), len(x) if restart else self._restarted_at
            self._factorise(data, signs)
        self._data = data

    def fit_ridge(self, x: Array, y: Array, plain: "Regression", directions: list[Array]) -> None:
        """Search for the ridge, starting from a `plain` process of the same data and from these projections."""
        data, signs = self._prepare(x, y, tune=False)[0], np.where(y > 0, 1.0, -1.0)
        if not self._refitted_at:
            self._unit = plain._unit
            data = self._single(data.x, y, plain._data)
        with torch.no_grad():
            self._set_noise(data, signs)
            self._posterior.find_ridge(data, plain._posterior, directions)
            self._set_noise(data, signs)
            self._factorise(data, signs)
        self._data, self._refitted_at = data, len(x)

    def start_afresh(self) -> None:
        """At the next fit, try other explanations of the data too."""
        self._restarted_at = 0

    def _prepare(self, x: Array, y: Array, tune: bool) -> tuple[Data, bool]:
        """The data, and whether the last fit was far off at those that are new."""
        rows, earlier, form = self._rows(x), self._data, self._form
        dim = x.shape[1] - form.guides
        if earlier is not None and not (
            y.ndim == self._ndim and torch.equal(earlier.x[:, :dim], rows[: len(earlier.x), :dim])
        ):
            earlier = None
        shocked = tune and earlier is not None and self._is_shocked(x[len(earlier.x) :], y[len(earlier.x) :])
        if earlier is None:
            kernel = TwoScaleKernel(dim, form.ridge) if form.kernel is None else UserKernel(form.kernel, dim)
            self._posterior, self._ndim = Posterior(kernel, warped=y.ndim == 1), y.ndim
            self._restarted_at = self._refitted_at = 0
        self._data = None  # a fit that fails leaves nothing to build on
        return self._columns(rows, y) if y.ndim == 2 else self._single(rows, y, earlier), shocked

    def predict(self, x: Array) -> tuple[Array, Array]:
        if len(x) != 1:
            return self._predict_in_chunks(x)
        # Each new run is asked about several times over: for its surprise, its score and its mode.
        if self._latest is None or not np.array_equal(self._latest[0], x):
            self._latest = x.copy(), *self._predict_in_chunks(x)
        return self._latest[1].copy(), self._latest[2].copy()

    @torch.inference_mode()
    def _predict_in_chunks(self, x: Array) -> tuple[Array, Array]:
        size = max(_CHUNK_ELEMENTS // len(self._weights), 256)
        chunks = [self._predict(self._rows(x[start : start + size])) for start in range(0, max(len(x), 1), size)]
        mean, std = chunks[0] if len(chunks) == 1 else (torch.cat(part) for part in zip(*chunks, strict=True))
        if self._ndim == 1:
            return mean.numpy()[:, 0], std.numpy()
        return mean.numpy(), np.outer(std.numpy(), self._spreads)

    def warp(self, y: Array) -> Array:
        if self._posterior.warp is None:
            return np.asarray(y / self._unit)
        with torch.no_grad():
            warped = (self._posterior.warp.forward(torch.from_numpy(self._scaled(y)))[0] / self._scale).numpy()
        flat = np.isin(y, self._saturated) | np.isinf(y) | self._form.signs_only
        return np.where(flat, np.where(y > 0, np.inf, -np.inf), warped)

    def unwarp(self, warped: Array) -> Array:
        if self._posterior.warp is None:
            return np.asarray(warped * self._unit)
        return np.asarray(self._posterior.warp.inverse(warped * float(self._scale)) * self._unit + self._offset)

    @property
    def is_wholly_censored(self) -> bool:
        return self._data is not None and not self._data.exact.any()

    @property
    def scatter(self) -> float:
        """The standard deviation of the noise that `predict` leaves out, in its units."""
        return float(np.sqrt(self._noise - self._doubt_floor))

    @property
    def nugget(self) -> float:
        """The standard deviation of all that changes from one point to the very next, in the units of `predict`."""
        return float(np.sqrt(self._noise))

    def misfit(self) -> float:
        """The negative log posterior density of the last fit's values, in the units in which they were given."""
        assert self._data is not None
        loss = self._posterior.loss(self._posterior.position, self._data, with_gradient=False)[0]
        return loss + int(self._data.exact.sum()) * float(np.log(self._unit))

    def correlation(self, x: Array) -> Array:
        embedded = self._kernel.embed(self._rows(x))
        explained = self._kernel.between(embedded, self._train) @ self._whitener
        covariance = (self._kernel.between(embedded, embedded) - explained @ explained.T).numpy()
        std = np.sqrt(covariance.diagonal().clip(min=0) + self._doubt_floor)
        correlation = (covariance / np.outer(std, std)).clip(-1, 1)
        np.fill_diagonal(correlation, 1.0)
        return np.asarray(correlation)

    def _predict(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        embedded = self._kernel.embed(rows)
        squared = self._kernel.squared_distances(embedded, self._train)
        factors = [] if self._local is None else [interpolate(squared, self._local)]
        if self._sides is not None:
            factors.append(sign_assurance(squared, self._sides, self._flat))
        cross = self._kernel.between(embedded, self._train, squared)
        variance = self._kernel.variance(embedded).sub_((cross @ self._whitener).square_().sum(1))
        variance.clamp_(min=0).add_(self._doubt_floor)
        for factor in factors:
            variance.mul_(factor)
        return cross @ self._weights, variance.sqrt_()

    def _rows(self, x: Array) -> Tensor:
        x = np.array(x, dtype=float)
        features, dim = self._form.features, x.shape[1] - self._form.guides
        return torch.from_numpy(x if features is None else np.hstack([x, features(x[:, :dim])]))

    def _scaled(self, y: Array) -> Array:
        return np.asarray(((y - self._offset) / self._unit).clip(-_LARGEST, _LARGEST))

    def _is_shocked(self, x: Array, y: Array) -> bool:
        x, y = (x, y) if self._limits is None else (x[np.isfinite(y)], y[np.isfinite(y)])
        mean, std = self.predict(x)
        return bool((prediction_errors(self.warp(y), mean) > _SHOCK * np.hypot(std, self.scatter)).any())

    def _columns(self, rows: Tensor, y: Array) -> Data:
        largest = np.abs(np.where(np.isfinite(y), y, 0.0)).max(axis=0)
        largest[largest == 0] = 1.0
        y = y.clip(-largest, largest)
        self._unit = np.maximum(y.std(axis=0), 0.03 * largest)
        exact = torch.ones(len(y), dtype=torch.bool)
        return Data(rows, torch.from_numpy(y / self._unit), exact, torch.zeros(len(y), dtype=torch.float64))

    def _single(self, rows: Tensor, y: Array, earlier: Data | None) -> Data:
        assert self._posterior.warp is not None
        self._step, self._offset = rounding(y) if self._form.is_margin and self._limits is None else (0.0, 0.0)
        flat = is_censored(y) | self._form.signs_only if self._form.is_margin else np.zeros(len(y), dtype=bool)
        flat = flat if self._limits is None else np.isinf(y)
        beside_zero = np.abs(y - self._offset) < self._step  # the sign places these better than the value
        flat |= beside_zero
        self._saturated = np.unique(y[flat])
        if earlier is None or not earlier.exact.any():
            sizes = np.abs(y[~flat & (y != 0)])
            self._unit = np.array(np.quantile(sizes, 0.4) if len(sizes) else 1.0)
        values, noise = np.where(flat, np.where(y > 0, 1.0, -1.0), self._scaled(y)), 10.0 * flat
        if self._limits is not None and (~flat).sum() < _VALUES_PER_SLOPE * rows.shape[1]:
            self._posterior.warp.keep_linear(values[~flat])
        else:
            self._posterior.warp.limit_knee(values[~flat])
        if earlier is not None:
            known = np.flatnonzero(flat[: len(earlier.y)] & ~earlier.exact.numpy())
            values[known], noise[known] = earlier.y.numpy()[known, 0], earlier.noise.numpy()[known]
        return Data(rows, torch.from_numpy(values[:, None]), torch.from_numpy(~flat), torch.from_numpy(noise))

    def _set_noise(self, data: Data, signs: Array) -> None:
        """Rounding noise for printed values, and equivalent values where only the sign is known."""
        rows = np.flatnonzero(~data.exact.numpy())
        if self._posterior.warp is None or not (len(rows) or self._step):
            return
        targets, scale, _ = self._posterior.targets(data)
        slopes = self._posterior.warp.forward(data.y[data.exact, 0])[1].exp() / scale
        data.noise[data.exact] = (slopes * float(self._step / self._unit)).square() / 12
        if len(rows):
            covariance = self._posterior.covariance(data).numpy()
            limits = np.zeros(len(rows))
            if self._limits is not None:
                limits = (
                    self._posterior.warp.forward(torch.from_numpy(self._scaled(self._limits[rows])))[0] / scale
                ).numpy()
            y, noise = targets.numpy()[:, 0], data.noise.numpy()
            y, noise, needless = equivalent_values(covariance, y, noise, rows, signs[rows], limits)
            data.needless = rows[needless]
            data.y[rows, 0], data.noise = torch.from_numpy(y[rows]), torch.from_numpy(noise)

    def _factorise(self, data: Data, signs: Array) -> None:
        """Cache what prediction needs. GPyTorch's own would build the covariance of all test points."""
        limits, self._latest = self._limits, None
        if limits is not None:  # most runs lie far from a mode's limits, and prediction is faster without them
            kept = np.setdiff1d(np.arange(len(signs)), data.needless)
            data = Data(data.x[kept], data.y[kept], data.exact[kept], data.noise[kept])
            signs, limits = signs[kept], limits[kept]
        self._kernel = self._posterior.kernel.frozen(data.x.shape[1])
        self._train = self._kernel.embed(data.x)
        covariance = self._kernel.between(self._train, self._train)
        self._noise = float(self._posterior.noise_floor(covariance.diagonal()))
        y, self._scale, _ = self._posterior.targets(data)
        while True:
            factor, failed = torch.linalg.cholesky_ex(covariance + torch.diag(data.noise + self._noise))
            if not failed:
                break
            if not self._noise < 1e3:
                raise np.linalg.LinAlgError("the covariance matrix cannot be factorised")
            self._noise *= 10
        identity = torch.eye(len(y), dtype=torch.float64)
        self._whitener = torch.linalg.solve_triangular(factor, identity, upper=False).T.contiguous()
        self._weights = torch.cholesky_solve(y, factor)
        self._doubt_floor = _NOISE_LEFT * self._noise if self.is_noisy else self._noise
        self._leave_one_out(data, y, signs, limits)
        safe, self._flat = torch.from_numpy(signs > 0), ~data.exact
        has_both = self._limits is None and self._flat.any() and safe.any() and not safe.all()
        self._sides = (safe, ~safe) if has_both else None

    def _leave_one_out(self, data: Data, y: Tensor, signs: Array, limits: Array | None) -> None:
        precision = self._whitener.square().sum(1, keepdim=True)
        errors = self._weights / precision.sqrt()
        self._spreads = errors.square().mean(0).sqrt().numpy().clip(min=0.1)
        self._local = None
        if self._ndim == 1:
            self._local = None if self.is_noisy else local_variances(self._train[0], errors[:, 0], data.exact)
            variance = (1 / precision[:, 0] - data.noise).clamp(min=self._noise)
            variance = variance if self._local is None else variance * self._local
            margins = torch.from_numpy(signs) * (y - self._weights / precision)[:, 0] / variance.sqrt()
            if limits is not None:
                margins = margins[data.exact | torch.from_numpy(signs * limits >= 0)]
            #: How badly the other runs predict each run's sign, in nats.
            self.sign_loss = -float(torch.special.log_ndtr(margins.clamp(min=-3)).sum())


def prediction_errors(warped: Array, mean: Array) -> Array:
    """How far each prediction was off; where only the sign is known, how far it was on the wrong side."""
    return np.where(np.isinf(warped), (-np.sign(warped) * mean).clip(min=0), np.abs(warped - mean))
