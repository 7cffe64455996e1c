"""The negative log marginal likelihood of the warped process of `definition`, with analytic gradients.

The search evaluates this loss thousands of times on small matrices, where the overhead of autograd would take nine
tenths of the time.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from surrogates.gp.fast_kernel import LEAST_EXPONENT
from surrogates.gp.hyperparameters import (
    CONSTANT,
    FEATURES,
    JITTER,
    LENGTHS,
    LINEAR,
    NUGGET,
    RIDGE_RANK,
    ROUGH,
    SHORTER,
    SMOOTH,
    Hyperparameters,
    ridge_index,
)
from surrogates.protocol import TINY, Array

# With many responses, the approximate Hessian uses only this many of their principal components.
_LEADING = 2


class FastCovariance:
    """The `Covariance` of the default kernel for the rows `x`, shape (n, width)."""

    log_prior = 0.0

    def __init__(self, parameters: Hyperparameters, x: Array) -> None:
        logs, dim = parameters.logs, parameters.dim
        self._parameters, self._variables = parameters, x[:, :dim]
        self._trends = [
            part * math.exp(log / 2) / math.sqrt(dim)
            for part, log in zip((x[:, :dim], x[:, dim:], x[:, :dim] ** 2), logs[:SMOOTH], strict=True)
        ]
        # Each linear part carries its share of the constant term, as in `Hyperparameters.constant`.
        linear_parts = [LINEAR, FEATURES] if x.shape[1] > dim else [LINEAR]
        for part in linear_parts:
            intercept = np.full((len(x), 1), math.sqrt(CONSTANT * math.exp(logs[part])))
            self._trends[part] = np.hstack([self._trends[part], intercept])
        self._scaled = self._variables * np.exp(-parameters.log_lengths)
        self._squared = _squared_distances(self._scaled)
        self._smooth = np.exp(logs[SMOOTH] - np.minimum(0.5 * self._squared, -LEAST_EXPONENT))
        self._rough, self._rough_slope = _matern(self._squared, logs[ROUGH], math.exp(2 * logs[SHORTER]))
        trend = np.concatenate(self._trends, axis=1)
        self.matrix = trend @ trend.T + self._smooth + self._rough + CONSTANT
        if parameters.has_ridge:
            self._projected = self._variables @ parameters.projection
            self._ridge, self._ridge_slope = _matern(
                _squared_distances(self._projected), parameters.log_ridge_variance, 1.0
            )
            self.matrix += self._ridge
        self.noise_floor = math.exp(logs[NUGGET]) + JITTER * len(x) * self.matrix.diagonal().max()

    def gradient(self, slopes: Array) -> Array:
        logs, ridge = self._parameters.logs, ridge_index(self._parameters.dim)
        gradient = np.empty(len(logs))
        gradient[:SMOOTH] = [np.vdot(trend, slopes @ trend) for trend in self._trends]
        gradient[SMOOTH], gradient[ROUGH] = np.vdot(slopes, self._smooth), np.vdot(slopes, self._rough)
        gradient[NUGGET] = math.exp(logs[NUGGET]) * slopes.trace()
        by_rough_distance = slopes * self._rough_slope
        gradient[SHORTER] = 2 * np.vdot(by_rough_distance, self._squared)
        by_scaled = _by_points(by_rough_distance - 0.5 * slopes * self._smooth, self._scaled)
        gradient[LENGTHS + 1 : ridge] = -(by_scaled * self._scaled).sum(axis=0)
        gradient[LENGTHS] = gradient[LENGTHS + 1 : ridge].sum()
        if self._parameters.has_ridge:
            gradient[ridge] = np.vdot(slopes, self._ridge)
            gradient[ridge + 1 :] = (
                self._variables.T @ _by_points(slopes * self._ridge_slope, self._projected)
            ).ravel()
        return gradient

    def derivatives_times(self, weights: Array) -> Array:
        logs, ridge = self._parameters.logs, ridge_index(self._parameters.dim)
        columns = np.empty((len(weights), len(logs)))
        for part, trend in enumerate(self._trends):
            columns[:, part] = trend @ (weights @ trend)
        columns[:, SMOOTH], columns[:, ROUGH] = self._smooth @ weights, self._rough @ weights
        columns[:, NUGGET] = math.exp(logs[NUGGET]) * weights
        columns[:, SHORTER] = 2 * (self._rough_slope * self._squared) @ weights
        by_distance = (self._rough_slope - 0.5 * self._smooth) * weights
        columns[:, LENGTHS + 1 : ridge] = -2 * _summed_products(by_distance, self._scaled, self._scaled)
        columns[:, LENGTHS] = columns[:, LENGTHS + 1 : ridge].sum(axis=1)
        if self._parameters.has_ridge:
            columns[:, ridge] = self._ridge @ weights
            inputs, projected = (
                self._variables.repeat(RIDGE_RANK, axis=1),
                np.tile(self._projected, self._parameters.dim),
            )
            columns[:, ridge + 1 :] = 2 * _summed_products(self._ridge_slope * weights, inputs, projected)
        return columns


def _summed_products(pairs: Array, a: Array, b: Array) -> Array:
    """Return Σⱼ pairsᵢⱼ (aᵢ - aⱼ)(bᵢ - bⱼ) for each column. `pairs` has shape (n, n), and the others (n, k)."""
    return np.asarray(a * b * pairs.sum(axis=1, keepdims=True) - a * (pairs @ b) - b * (pairs @ a) + pairs @ (a * b))


def _squared_distances(points: Array) -> Array:
    products = points @ points.T
    norms = products.diagonal()
    return np.asarray(np.maximum(norms[:, None] + norms - 2 * products, 0.0))


def _matern(squared: Array, log_variance: float, factor: float) -> tuple[Array, Array]:
    """Return the Matérn 5/2 covariance at `factor * squared`, and its derivative with respect to `squared`."""
    distance = np.sqrt(5 * factor * squared)
    decay = np.exp(log_variance - np.minimum(distance, -LEAST_EXPONENT))
    linear = decay * (1 + distance)
    return linear + decay * squared * (5 * factor / 3), linear * (-5 * factor / 6)


def _by_points(by_squared_distances: Array, points: Array) -> Array:
    """Convert a symmetric gradient with respect to squared distances, shape (n, n), to one for the points, (n, k)."""
    return np.asarray(4 * (by_squared_distances.sum(axis=1)[:, None] * points - by_squared_distances @ points))


def warped(shape: Array, least_knee: float, g: Array) -> tuple[Array, float, Array, Array]:
    """Warp the values `g`, shape (n,), as `Warp` does, and scale them to a root mean square of 1.

    `shape` holds the log knee and the asymmetry. Returns the values, shape (n,), the log Jacobian of the whole
    transform, and the derivatives of these two with respect to `shape`, of shapes (2, n) and (2,).
    """
    knee, asymmetry = math.exp(shape[0]), shape[1]
    rate = math.cosh(asymmetry) / (knee + least_knee)
    inner = g * rate + math.sinh(asymmetry)
    stretch = 1 + inner * inner
    values = np.arcsinh(inner) - asymmetry
    scale = math.sqrt(max(values @ values / len(g), TINY))
    log_jacobian = len(g) * math.log(rate / scale) - 0.5 * np.log(stretch).sum()

    of_log_rate = np.array([-knee / (knee + least_knee), math.tanh(asymmetry)])
    of_inner = np.outer(of_log_rate * rate, g) + np.array([[0.0], [math.cosh(asymmetry)]])
    of_values = of_inner / np.sqrt(stretch) - np.array([[0.0], [1.0]])
    of_log_scale = of_values @ values / (len(g) * scale**2)
    of_log_jacobian = len(g) * (of_log_rate - of_log_scale) - of_inner @ (inner / stretch)
    return values / scale, log_jacobian, (of_values - np.outer(of_log_scale, values)) / scale, of_log_jacobian


class GaussianFit(NamedTuple):
    """The likelihood of values y, shape (n, responses), under a zero-mean normal distribution with covariance K."""

    #: The negative log likelihood without its constant term, averaged over the responses.
    loss: float
    #: K⁻¹y, shape (n, responses). Each column is also the gradient of its response's loss with respect to the values.
    weights: Array
    #: The lower Cholesky factor L of K, shape (n, n).
    factor: Array

    def by_matrix(self) -> Array:
        """Return the derivative of the loss with respect to the entries of K, shape (n, n)."""
        half = lapack.dpotri(self.factor, lower=True)[0]
        inverse = half + half.T - np.diag(half.diagonal())
        return np.asarray(0.5 * (inverse - self.weights @ self.weights.T / self.weights.shape[1]))

    def whitened(self, columns: Array) -> Array:
        """Return L⁻¹ times `columns`, shape (n, k)."""
        return np.asarray(lapack.dtrtrs(self.factor, columns, lower=True)[0])

    def leading_weights(self) -> Array:
        """Return at most `_LEADING` rows of length n that summarise the weights of all responses.

        The sum of the rows' outer products approximates the mean outer product of the columns of `weights`.
        """
        if self.weights.shape[1] <= _LEADING:
            return np.asarray(self.weights.T / math.sqrt(self.weights.shape[1]))
        values, axes = np.linalg.eigh(self.weights @ self.weights.T / self.weights.shape[1])
        leading = values[-_LEADING:].clip(min=TINY)
        return np.asarray((axes[:, -_LEADING:] * np.sqrt(leading * abs(values.sum()) / leading.sum())).T)


def gaussian_fit(matrix: Array, y: Array) -> GaussianFit | None:
    """Return the likelihood of `y` under the covariance `matrix`, or None if that is not positive definite.

    `matrix` has shape (n, n) and may be overwritten. `y` has shape (n, responses).
    """
    factor, failed = lapack.dpotrf(matrix, lower=True, overwrite_a=True)
    if failed:
        return None
    weights = lapack.dpotrs(factor, y, lower=True)[0]
    return GaussianFit(float(0.5 * np.vdot(weights, y) / y.shape[1] + np.log(factor.diagonal()).sum()), weights, factor)
