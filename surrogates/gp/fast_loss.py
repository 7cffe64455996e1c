"""The negative log marginal likelihood of `definition` and the warp, with its gradient by hand.

The search evaluates it thousands of times on small matrices, where autograd's overhead is nine tenths of the time.
"""

import math

import numpy as np
from scipy.linalg import lapack

from surrogates.gp.fast_kernel import LEAST_EXPONENT
from surrogates.gp.hyperparameters import (
    CONSTANT,
    JITTER,
    LENGTHS,
    NUGGET,
    ROUGH,
    SHORTER,
    SMOOTH,
    Hyperparameters,
    ridge_index,
)
from surrogates.protocol import TINY, Array


class FastCovariance:
    """Of the (n, dim + features) rows `x`."""

    log_prior = 0.0

    def __init__(self, parameters: Hyperparameters, x: Array) -> None:
        logs, dim = parameters.logs, parameters.dim
        self._parameters, self._variables = parameters, x[:, :dim]
        self._trends = [
            part * math.exp(log / 2) / math.sqrt(dim)
            for part, log in zip((x[:, :dim], x[:, dim:], x[:, :dim] ** 2), logs[:SMOOTH], strict=True)
        ]
        self._scaled = self._variables * np.exp(-parameters.log_lengths)
        self._squared = _squared_distances(self._scaled)
        self._smooth = np.exp(logs[SMOOTH] - np.minimum(0.5 * self._squared, -LEAST_EXPONENT))
        self._rough, self._rough_slope = _matern(self._squared, logs[ROUGH], math.exp(2 * logs[SHORTER]))
        trend = np.concatenate(self._trends, axis=1)
        self.matrix = trend @ trend.T + self._smooth + self._rough + CONSTANT
        if parameters.has_ridge:
            self._across = self._variables @ parameters.projection
            self._ridge, self._ridge_slope = _matern(
                _squared_distances(self._across), parameters.log_ridge_variance, 1.0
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
            gradient[ridge + 1 :] = (self._variables.T @ _by_points(slopes * self._ridge_slope, self._across)).ravel()
        return gradient


def _squared_distances(points: Array) -> Array:
    products = points @ points.T
    norms = products.diagonal()
    return np.asarray(np.maximum(norms[:, None] + norms - 2 * products, 0.0))


def _matern(squared: Array, log_variance: float, factor: float) -> tuple[Array, Array]:
    """The Matérn 5/2 covariance at `factor` times the squared distances, and its derivative by them."""
    distance = np.sqrt(5 * factor * squared)
    decay = np.exp(log_variance - np.minimum(distance, -LEAST_EXPONENT))
    linear = decay * (1 + distance)
    return linear + decay * squared * (5 * factor / 3), linear * (-5 * factor / 6)


def _by_points(by_squared_distances: Array, points: Array) -> Array:
    return np.asarray(4 * (by_squared_distances.sum(axis=1)[:, None] * points - by_squared_distances @ points))


def warped(shape: Array, least_knee: float, g: Array) -> tuple[Array, float, Array, Array]:
    """The values scaled to order 1 and the log Jacobian of that, and the derivatives of both by the warp's `shape`."""
    knee, lean = math.exp(shape[0]), shape[1]
    rate = math.cosh(lean) / (knee + least_knee)
    inner = g * rate + math.sinh(lean)
    stretch = 1 + inner * inner
    values = np.arcsinh(inner) - lean
    scale = math.sqrt(max(values @ values / len(g), TINY))
    log_jacobian = len(g) * math.log(rate / scale) - 0.5 * np.log(stretch).sum()

    of_log_rate = np.array([-knee / (knee + least_knee), math.tanh(lean)])
    of_inner = np.outer(of_log_rate * rate, g) + np.array([[0.0], [math.cosh(lean)]])
    of_values = of_inner / np.sqrt(stretch) - np.array([[0.0], [1.0]])
    of_log_scale = of_values @ values / (len(g) * scale**2)
    of_log_jacobian = len(g) * (of_log_rate - of_log_scale) - of_inner @ (inner / stretch)
    return values / scale, log_jacobian, (of_values - np.outer(of_log_scale, values)) / scale, of_log_jacobian


def gaussian_loss(matrix: Array, y: Array, with_slopes: bool) -> tuple[float, Array, Array] | None:
    """For (n, responses) values: the loss per response, and its derivatives by y and by the matrix."""
    factor, failed = lapack.dpotrf(matrix, lower=True, overwrite_a=True)
    if failed:
        return None
    weights = lapack.dpotrs(factor, y, lower=True)[0]
    value = 0.5 * np.vdot(weights, y) / y.shape[1] + np.log(factor.diagonal()).sum()
    if not with_slopes:
        return value, weights, factor
    half = lapack.dpotri(factor, lower=True)[0]
    inverse = half + half.T - np.diag(half.diagonal())
    return value, weights, 0.5 * (inverse - weights @ weights.T / y.shape[1])
