"""A Gaussian process after its data. It never changes; another fit gives another.

It predicts from a cached Cholesky factor, since GPyTorch's own prediction builds the covariance of all test points.
"""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from surrogates.gp.calibration import interpolate, local_variances, sign_variance_factor
from surrogates.gp.fast_kernel import Embedding, FastKernel
from surrogates.gp.form import Form
from surrogates.gp.hyperparameters import JITTER
from surrogates.gp.kernel import FrozenKernel
from surrogates.gp.ridge_uncertainty import RidgeUncertainty
from surrogates.gp.search import Data
from surrogates.protocol import Array
from surrogates.values.censoring import UNCENSORED
from surrogates.values.units import Units

_CHUNK_ELEMENTS, _SMALLEST_CHUNK = 40_000, 256
# The share of a noisy model's nugget that is still counted in σ, since it may hide structure.
_NOISE_LEFT = 0.01
_LARGEST_NOISE = 1e3


@dataclass(frozen=True)
class Posterior:
    form: Form
    kernel: FrozenKernel
    runs: Embedding
    #: The inverse of the Cholesky factor, transposed; and the inverse covariance times the values.
    whitener: Tensor
    weights: Tensor
    #: The variance of the nugget, and the part of it that `predict` includes.
    noise: float
    variance_floor: float
    #: A run gives its value within this range, and beyond it only its side.
    window: tuple[float, float] = UNCENSORED
    #: Of a single response.
    units: Units | None = None
    #: For each run, the factor on the variance around it.
    local_variances: Tensor | None = None
    #: Which runs are safe and which are censored, if there are censored ones and both signs.
    signs: tuple[Tensor, Tensor] | None = None
    #: How badly the other runs predict each run's sign, in nats.
    sign_loss: float = 0.0
    ridge_doubt: RidgeUncertainty | None = None

    def predict(self, x: Array) -> tuple[Array, Array]:
        """The mean and σ, in the units of `warp`."""
        mean, std = self.predict_columns(x)
        return mean[:, 0], std

    @torch.inference_mode()
    def predict_columns(self, x: Array) -> tuple[Array, Array]:
        """The mean of each response, and the σ that they share."""
        size = max(_CHUNK_ELEMENTS // len(self.weights), _SMALLEST_CHUNK)
        chunks = [self._predict(self.form.rows(x[start : start + size])) for start in range(0, max(len(x), 1), size)]
        mean, std = chunks[0] if len(chunks) == 1 else (torch.cat(part) for part in zip(*chunks, strict=True))
        return mean.numpy(), std.numpy()

    @property
    def left_out_errors(self) -> Array:
        """(runs, responses): how far the other runs are off at each, in σ (Dubrule, 1983)."""
        return (self.weights / self.whitener.square().sum(1, keepdim=True).sqrt()).numpy()

    def correlation(self, x: Array) -> Array:
        embedded = self.kernel.embed(rows := self.form.rows(x))
        explained = self.kernel.between(embedded, self.runs) @ self.whitener
        covariance = (self.kernel.between(embedded, embedded) - explained @ explained.T).numpy()
        if self.ridge_doubt is not None:
            ridge_factor = self.ridge_doubt.factor(rows, embedded, explained).numpy()
            covariance += ridge_factor @ ridge_factor.T
        std = np.sqrt(covariance.diagonal().clip(min=0) + self.variance_floor)
        correlation = (covariance / np.outer(std, std)).clip(-1, 1)
        np.fill_diagonal(correlation, 1.0)
        return np.asarray(correlation)

    def warp(self, y: Array) -> Array:
        return y if self.units is None else self.units.warp(y)

    def unwarp(self, warped: Array) -> Array:
        return warped if self.units is None else self.units.unwarp(warped)

    @property
    def scatter(self) -> float:
        """The standard deviation of the noise that `predict` leaves out, in its units."""
        return float(np.sqrt(self.noise - self.variance_floor))

    @property
    def nugget(self) -> float:
        """The standard deviation of all that changes from one point to the very next, in the units of `predict`."""
        return float(np.sqrt(self.noise))

    def _predict(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        embedded = self.kernel.embed(rows)
        squared = self.kernel.squared_distances(embedded, self.runs)
        factors = [] if self.local_variances is None else [interpolate(squared, self.local_variances)]
        if self.signs is not None:
            factors.append(sign_variance_factor(squared, *self.signs))
        cross = self.kernel.between(embedded, self.runs, squared)
        variance, explained = self.kernel.variance(embedded), cross @ self.whitener
        if self.ridge_doubt is not None:
            variance.add_(self.ridge_doubt.factor(rows, embedded, explained).square_().sum(1))
        variance.sub_(explained.square_().sum(1))
        variance.clamp_(min=0).add_(self.variance_floor)
        for factor in factors:
            variance.mul_(factor)
        return cross @ self.weights, variance.sqrt_()


def conditioned(form: Form, kernel: FrozenKernel, data: Data, is_noisy: bool) -> Posterior:
    """On `data` whose values are of order 1."""
    runs = kernel.embed(data.x)
    factor, noise = _factorised(kernel.between(runs, runs), data.noise, kernel.nugget)
    identity = torch.eye(len(data.y), dtype=torch.float64)
    whitener = torch.linalg.solve_triangular(factor, identity, upper=False).T.contiguous()
    weights, floor = torch.cholesky_solve(data.y, factor), _NOISE_LEFT * noise if is_noisy else noise
    posterior = Posterior(form, kernel, runs, whitener, weights, noise, floor)
    if form.ridge and isinstance(kernel, FastKernel):
        return replace(posterior, ridge_doubt=RidgeUncertainty(kernel, data.x, whitener, weights))
    return posterior


def calibrated(plain: Posterior, data: Data, signs: Array, limits: Array | None, is_noisy: bool) -> Posterior:
    """A single response, with what its leave-one-out errors show. A piece of a piecewise model has `limits`."""
    exact, weights, noise = data.exact, plain.weights, plain.noise
    precision = plain.whitener.square().sum(1, keepdim=True)
    local = None if is_noisy else local_variances(plain.runs[0], torch.from_numpy(plain.left_out_errors[:, 0]), exact)
    variance = (1 / precision[:, 0] - data.noise).clamp(min=noise)
    variance = variance if local is None else variance * local
    margins = torch.from_numpy(signs) * (data.y - weights / precision)[:, 0] / variance.sqrt()
    if limits is not None:
        margins = margins[exact | torch.from_numpy(signs * limits >= 0)]
    safe = torch.from_numpy(signs > 0)
    has_both = limits is None and not exact.all() and safe.any() and not safe.all()
    sign_loss = -float(torch.special.log_ndtr(margins.clamp(min=-3)).sum())
    uncensored = data.y[exact].numpy()
    low = uncensored.min(initial=0.0) if (~exact & ~safe).any() or not exact.any() else -np.inf
    high = uncensored.max(initial=0.0) if (~exact & safe).any() or not exact.any() else np.inf
    sides = (safe, ~exact) if has_both else None
    return replace(plain, window=(low, high), local_variances=local, signs=sides, sign_loss=sign_loss)


def _factorised(covariance: Tensor, own_noise: Tensor, nugget: float) -> tuple[Tensor, float]:
    """The Cholesky factor, and the variance that had to be added to every run."""
    noise = nugget + JITTER * len(covariance) * float(covariance.diagonal().max())
    while True:
        factor, failed = torch.linalg.cholesky_ex(covariance + torch.diag(own_noise + noise))
        if not failed:
            return factor, noise
        if not noise < _LARGEST_NOISE:
            raise np.linalg.LinAlgError("the covariance matrix cannot be factorised")
        noise *= 10


def prediction_errors(warped: Array, mean: Array) -> Array:
    """How far each prediction was off; for a censored value, how far it was on the wrong side."""
    return np.where(np.isinf(warped), (-np.sign(warped) * mean).clip(min=0), np.abs(warped - mean))
