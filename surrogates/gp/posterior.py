"""A Gaussian process after its data. It never changes; another fit gives another.

It predicts from a cached Cholesky factor, since GPyTorch's own prediction builds the covariance of all test points.
"""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from surrogates.gp.calibration import interpolate, local_variances, sign_assurance
from surrogates.gp.fast_kernel import Embedding
from surrogates.gp.form import Form
from surrogates.gp.hyperparameters import JITTER
from surrogates.gp.kernel import FrozenKernel
from surrogates.gp.search import Data
from surrogates.gp.units import ColumnUnits, Units
from surrogates.protocol import Array

_CHUNK_ELEMENTS, _SMALLEST_CHUNK = 40_000, 256
# The share of a noisy model's nugget that is still counted in σ, since it may hide structure.
_NOISE_LEFT = 0.01
_LARGEST_NOISE = 1e3


@dataclass(frozen=True)
class Posterior:
    form: Form
    units: Units
    kernel: FrozenKernel
    runs: Embedding
    #: The inverse of the Cholesky factor, transposed; and the inverse covariance times the values.
    whitener: Tensor
    weights: Tensor
    #: The variance of the nugget, and the part of it that `predict` includes.
    noise: float
    variance_floor: float
    is_wholly_censored: bool
    #: For several responses, the factor on σ of each.
    spreads: Array | None = None
    #: For each run, the factor on the variance around it.
    local_variances: Tensor | None = None
    #: Which runs are safe and which are censored, if there are censored ones and both signs.
    signs: tuple[Tensor, Tensor] | None = None
    #: How badly the other runs predict each run's sign, in nats.
    sign_loss: float = 0.0

    @torch.inference_mode()
    def predict(self, x: Array) -> tuple[Array, Array]:
        """The mean and σ, in the units of `warp`."""
        size = max(_CHUNK_ELEMENTS // len(self.weights), _SMALLEST_CHUNK)
        chunks = [self._predict(self.form.rows(x[start : start + size])) for start in range(0, max(len(x), 1), size)]
        mean, std = chunks[0] if len(chunks) == 1 else (torch.cat(part) for part in zip(*chunks, strict=True))
        if self.spreads is None:
            return mean.numpy()[:, 0], std.numpy()
        return mean.numpy(), np.outer(std.numpy(), self.spreads)

    def correlation(self, x: Array) -> Array:
        embedded = self.kernel.embed(self.form.rows(x))
        explained = self.kernel.between(embedded, self.runs) @ self.whitener
        covariance = (self.kernel.between(embedded, embedded) - explained @ explained.T).numpy()
        std = np.sqrt(covariance.diagonal().clip(min=0) + self.variance_floor)
        correlation = (covariance / np.outer(std, std)).clip(-1, 1)
        np.fill_diagonal(correlation, 1.0)
        return np.asarray(correlation)

    def warp(self, y: Array) -> Array:
        return self.units.warp(y)

    def unwarp(self, warped: Array) -> Array:
        return self.units.unwarp(warped)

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
            factors.append(sign_assurance(squared, *self.signs))
        cross = self.kernel.between(embedded, self.runs, squared)
        variance = self.kernel.variance(embedded).sub_((cross @ self.whitener).square_().sum(1))
        variance.clamp_(min=0).add_(self.variance_floor)
        for factor in factors:
            variance.mul_(factor)
        return cross @ self.weights, variance.sqrt_()


def conditioned(
    form: Form, units: Units, kernel: FrozenKernel, data: Data, signs: Array, limits: Array | None, is_noisy: bool
) -> Posterior:
    """On `data` whose values are in `units` already. `limits` are those of censored values, if they are not 0."""
    runs, exact = kernel.embed(data.x), data.exact
    factor, noise = _factorised(kernel.between(runs, runs), data.noise, kernel.nugget)
    identity = torch.eye(len(data.y), dtype=torch.float64)
    whitener = torch.linalg.solve_triangular(factor, identity, upper=False).T.contiguous()
    weights, floor = torch.cholesky_solve(data.y, factor), _NOISE_LEFT * noise if is_noisy else noise
    plain = Posterior(form, units, kernel, runs, whitener, weights, noise, floor, not exact.any())

    # Leave-one-out errors, in closed form (Dubrule, 1983).
    precision = whitener.square().sum(1, keepdim=True)
    errors = weights / precision.sqrt()
    if isinstance(units, ColumnUnits):
        return replace(plain, spreads=errors.square().mean(0).sqrt().numpy().clip(min=0.1))
    local = None if is_noisy else local_variances(runs[0], errors[:, 0], exact)
    variance = (1 / precision[:, 0] - data.noise).clamp(min=noise)
    variance = variance if local is None else variance * local
    margins = torch.from_numpy(signs) * (data.y - weights / precision)[:, 0] / variance.sqrt()
    if limits is not None:
        margins = margins[exact | torch.from_numpy(signs * limits >= 0)]
    safe = torch.from_numpy(signs > 0)
    has_both = limits is None and not exact.all() and safe.any() and not safe.all()
    sign_loss = -float(torch.special.log_ndtr(margins.clamp(min=-3)).sum())
    return replace(plain, local_variances=local, signs=(safe, ~exact) if has_both else None, sign_loss=sign_loss)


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
