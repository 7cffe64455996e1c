"""A Gaussian process for limit states: it is asked for the sign of g, and for how sure it is of it."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from surrogates.kernel import FrozenKernel
from surrogates.likelihood import Data, Posterior
from surrogates.protocol import Array
from surrogates.signs import equivalent_values, only_sign_known

_CHUNK_ELEMENTS = 60_000
_RESTART_GROWTH, _REFIT_GROWTH = 1.35, 1.03
_SHOCK = 6.0


class GaussianProcess:
    """The default surrogate. Inputs should be standardised.

    It models a sign-preserving warp of y, which the data choose, so `predict` is in warped units: see `warp`.
    Where y has saturated (pass/fail output, a plateau, infinity) only its sign is used.
    An (n, m) y is fitted with one kernel and one factorisation for all its columns, unwarped.

    features: maps (n, d) inputs to further (n, k) terms of order 1 for the linear trend.
    """

    def __init__(self, features: Callable[[Array], Array] | None = None) -> None:
        self._features = features
        self._data: Data | None = None
        self._restarted_at = self._refitted_at = 0

    def fit(self, x: Array, y: Array) -> "GaussianProcess":
        """Learn from all the data. If they extend those of the last fit, its parameters are the first guess."""
        x, y = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
        if x.ndim != 2 or y.ndim not in (1, 2) or len(x) != len(y) or not len(x) or np.isnan(y).any():
            raise ValueError(f"fit needs (n, d) inputs and n values without NaN, got shapes {x.shape} and {y.shape}")
        rows, earlier = self._rows(x), self._data
        if earlier is not None and not (y.ndim == self._ndim and torch.equal(earlier.x, rows[: len(earlier.x)])):
            earlier = None
        shocked = earlier is not None and self._is_shocked(x[len(earlier.x) :], y[len(earlier.x) :])
        if earlier is None:
            self._posterior, self._ndim = Posterior(x.shape[1], warped=y.ndim == 1), y.ndim
            self._restarted_at = self._refitted_at = 0
            self._unit: Array | None = None
        self._data = None  # a fit that fails leaves nothing to build on
        data = self._prepare(rows, y, earlier)
        restart = len(x) >= _RESTART_GROWTH * self._restarted_at or (shocked and len(x) >= 1.1 * self._restarted_at)
        signs = np.where(y > 0, 1.0, -1.0)
        with torch.no_grad():
            self._match_signs(data, signs)
            if restart or shocked or len(x) >= _REFIT_GROWTH * self._refitted_at:
                self._posterior.maximise(data, restart)
                self._match_signs(data, signs)
                self._refitted_at, self._restarted_at = len(x), len(x) if restart else self._restarted_at
            self._factorise(data)
        self._data = data
        return self

    def predict(self, x: Array) -> tuple[Array, Array]:
        """The mean and standard deviation of `warp(y)`, which has the sign of y."""
        size = max(_CHUNK_ELEMENTS // len(self._weights), 256)
        chunks = [self._predict(self._rows(x[start : start + size])) for start in range(0, max(len(x), 1), size)]
        mean, std = chunks[0] if len(chunks) == 1 else (torch.cat(part) for part in zip(*chunks, strict=True))
        if self._ndim == 1:
            return mean.numpy()[:, 0], std.numpy()
        return mean.numpy(), np.outer(std.numpy(), self._spreads)

    def warp(self, y: Array) -> Array:
        """Values in the units of `predict`; one of which only the sign counts becomes infinite."""
        scaled = np.clip(y / self._unit, -1e100, 1e100)
        if self._posterior.warp is None:
            return np.asarray(scaled)
        with torch.no_grad():
            warped = (self._posterior.warp.forward(torch.from_numpy(scaled))[0] / self._scale).numpy()
        return np.where(np.isin(y, self._saturated) | np.isinf(y), np.where(y > 0, np.inf, -np.inf), warped)

    def correlation(self, x: Array) -> Array:
        """The (n, n) correlation of the errors of `predict` at these inputs."""
        embedded = self._kernel.embed(self._rows(x))
        explained = self._kernel.between(embedded, self._train) @ self._whitener
        covariance = (self._kernel.between(embedded, embedded) - explained @ explained.T).numpy()
        std = np.sqrt(covariance.diagonal().clip(min=0) + self._noise)
        correlation = (covariance / np.outer(std, std)).clip(-1, 1)
        np.fill_diagonal(correlation, 1.0)
        return np.asarray(correlation)

    def _predict(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        embedded = self._kernel.embed(rows)
        cross = self._kernel.between(embedded, self._train)
        explained = (cross @ self._whitener).square_().sum(1)
        return cross @ self._weights, self._kernel.variance(embedded).sub_(explained).clamp_(min=0).add_(self._noise).sqrt_()

    def _rows(self, x: Array) -> Tensor:
        x = np.asarray(x, dtype=float)
        return torch.from_numpy(x.copy() if self._features is None else np.hstack([x, self._features(x)]))

    def _is_shocked(self, x: Array, y: Array) -> bool:
        mean, std = self.predict(x)
        warped = self.warp(y)
        error = np.where(np.isinf(warped), (-np.sign(warped) * mean).clip(min=0), np.abs(warped - mean))
        return bool((error > _SHOCK * std).any())

    def _prepare(self, rows: Tensor, y: Array, earlier: Data | None) -> Data:
        noise = np.zeros(len(y))
        if y.ndim == 2:
            finite = np.where(np.isfinite(y), y, 0.0)
            y = y.clip(-np.abs(finite).max(axis=0), np.abs(finite).max(axis=0))
            size = np.maximum(y.std(axis=0), 0.03 * np.abs(y).max(axis=0))
            self._unit = np.where(size > 0, size, 1.0)
            return Data(rows, torch.from_numpy(y / self._unit), torch.ones(len(y), dtype=torch.bool), torch.from_numpy(noise))
        flat = only_sign_known(y)
        self._saturated = np.unique(y[flat])
        sizes = np.abs(y[~flat & (y != 0)])
        if self._unit is None or not earlier or not earlier.exact.any():
            self._unit = np.array(np.quantile(sizes, 0.4) if len(sizes) else 1.0)
        values = np.where(flat, np.where(y > 0, 1.0, -1.0), np.clip(y / self._unit, -1e100, 1e100))
        noise[flat] = 10.0
        if earlier is not None:
            known = np.flatnonzero(flat[: len(earlier.y)] & ~earlier.exact.numpy())
            values[known], noise[known] = earlier.y.numpy()[known, 0], earlier.noise.numpy()[known]
        return Data(rows, torch.from_numpy(values[:, None]), torch.from_numpy(~flat), torch.from_numpy(noise))

    def _match_signs(self, data: Data, signs: Array) -> None:
        rows = np.flatnonzero(~data.exact.numpy())
        if len(rows):
            covariance, y = self._posterior.covariance(data).numpy(), self._posterior.targets(data)[0].numpy()[:, 0]
            y, noise = equivalent_values(covariance, y, data.noise.numpy(), rows, signs[rows])
            data.y[rows, 0], data.noise = torch.from_numpy(y[rows]), torch.from_numpy(noise)

    def _factorise(self, data: Data) -> None:
        """Cache what prediction needs. GPyTorch's own would build the covariance of all test points."""
        self._kernel = FrozenKernel(self._posterior.kernel, data.x.shape[1])
        self._train = self._kernel.embed(data.x)
        covariance = self._posterior.covariance(data)
        self._noise = float((covariance.diagonal() - self._kernel.variance(self._train)).max())
        y, self._scale, _ = self._posterior.targets(data)
        identity = torch.eye(len(y), dtype=torch.float64)
        while True:
            factor, failed = torch.linalg.cholesky_ex(covariance + torch.diag(data.noise))
            if not failed:
                break
            if not self._noise < 1e3:
                raise np.linalg.LinAlgError("the covariance matrix cannot be factorised")
            covariance, self._noise = covariance + 9 * self._noise * identity, 10 * self._noise
        self._whitener = torch.linalg.solve_triangular(factor, identity, upper=False).T.contiguous()
        self._weights = torch.cholesky_solve(y, factor)
        self._spreads = self._column_spreads()

    def _column_spreads(self) -> Array:
        """Each column's error relative to the shared kernel's, from its leave-one-out residuals."""
        precision = self._whitener.square().sum(1, keepdim=True)
        return np.asarray((self._weights.square() / precision).mean(0).sqrt().numpy().clip(min=0.1))
