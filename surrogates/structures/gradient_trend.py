"""The reconstruction of a function, up to a constant, from its gradients alone.

The derivatives along some inputs may not be observed. The function is then known up to a function of those inputs.
"""

from dataclasses import dataclass

import numpy as np
import torch
from scipy import linalg
from scipy.spatial.distance import cdist

from surrogates.protocol import TINY, Array
from surrogates.schedule import SEARCH_GROWTH
from surrogates.structures.polynomial import Polynomial

# The covariance matrix of the gradients has n·min(n, d) rows. Only as many of the latest runs enter it as keep it
# within this size.
_MOST_ROWS = 700
# The length scales that are tried, in multiples of the root mean square distance between the runs.
_LENGTHS = (0.25, 0.5, 1.0, 2.0, 5.0)
_NUGGETS = (1e-7, 1e-4, 1e-2)


@dataclass(frozen=True)
class Trend:
    """The sum of a polynomial and of a squared-exponential process that is fitted to its residual gradients."""

    polynomial: Polynomial
    #: The inputs of the m runs to which the process was fitted, shape (m, d).
    runs: Array
    weights: Array
    #: The length scale of the process.
    length: float

    def __call__(self, x: Array) -> Array:
        """Return the trend's values, shape (n,), at the points `x`, shape (n, d)."""
        squared = (x * x).sum(axis=1)[:, None] + (self.runs**2).sum(axis=1) - 2 * x @ self.runs.T
        along = x @ self.weights.T - (self.runs * self.weights).sum(axis=1)
        return np.asarray(self.polynomial(x) + (np.exp(-0.5 * squared / self.length**2) * along).sum(axis=1))


class GradientRegression:
    """Fits a `Trend` repeatedly as runs are added, and keeps its length scale and nugget between fits."""

    def __init__(self) -> None:
        self._tuned_at, self._length, self._nugget = 0, 1.0, _NUGGETS[0]

    def fit(self, x: Array, gradients: Array) -> tuple[Trend, Array]:
        """Fit a trend to the `gradients` at the points `x`, both of shape (n, d).

        A column of NaN is a derivative that is not observed, and the process is conditioned only on the others.
        Returns the trend and its leave-one-out value at each run, shape (n,). The run's gradient is left out of the
        process only, and not out of the polynomial.
        """
        polynomial = Polynomial(x, gradients)
        residuals = polynomial.residuals
        size = max(count for count in range(1, len(x) + 1) if count * min(count, x.shape[1]) <= _MOST_ROWS)
        runs, is_observed = x[-size:], ~np.isnan(gradients).all(axis=0)
        observed, residuals = (np.compress(is_observed, part, axis=1) for part in (runs, residuals[-size:]))
        # The components of the gradients that are orthogonal to the span of the runs say nothing about the values
        # within that span, so they are solved for separately.
        axes = np.linalg.svd(observed - observed.mean(axis=0), full_matrices=False)[2]
        points, within = np.hstack([observed @ axes.T, runs[:, ~is_observed]]), residuals @ axes.T
        if len(x) >= SEARCH_GROWTH * self._tuned_at:
            self._tune(points, within)
            self._tuned_at = len(x)
        inverse, weights, kernel = self._solve(points, within, self._length, self._nugget)
        orthogonal = linalg.solve(kernel + self._nugget * np.eye(size), residuals - within @ axes, assume_a="pos")
        by_input = np.zeros(runs.shape)
        by_input[:, is_observed] = weights @ axes + orthogonal
        trend = Trend(polynomial, runs, by_input, self._length)
        values = trend(x)
        # Leaving out run i changes the weights by the i-th block column of the inverse times its own error.
        influence = (kernel[:, :, None] * (points[:, None] - points)[:, :, : len(axes)]).reshape(size, -1)
        shifts = (influence @ inverse).reshape(size, size, -1)[np.arange(size), np.arange(size)]
        values[-size:] -= (shifts * _left_out_errors(inverse, weights)).sum(axis=1)
        return trend, values

    def _tune(self, points: Array, gradients: Array) -> None:
        """Choose the length scale and then the nugget from their grids, by the gradients' leave-one-out errors."""
        typical = np.sqrt(cdist(points, points, "sqeuclidean").mean()) + 1e-12

        def error(length: float, nugget: float) -> float:
            inverse, weights, _ = self._solve(points, gradients, length, nugget)
            return float(np.log((_left_out_errors(inverse, weights) ** 2).sum(axis=1) + TINY).mean())

        self._length = min((typical * length for length in _LENGTHS), key=lambda length: error(length, _NUGGETS[1]))
        self._nugget = min(_NUGGETS, key=lambda nugget: error(self._length, nugget))

    @staticmethod
    def _solve(points: Array, gradients: Array, length: float, nugget: float) -> tuple[Array, Array, Array]:
        """Condition the process on the `gradients`, shape (m, r), along the first r coordinates of the `points`.

        Returns the inverse of the gradients' covariance matrix, shape (m·r, m·r), the weights, shape (m, r), and the
        kernel matrix of the points, shape (m, m).
        """
        size, dim = gradients.shape
        differences = (points[:, None] - points) / length
        kernel = np.exp(-0.5 * (differences**2).sum(axis=2))
        along = differences[:, :, :dim]
        blocks = kernel[:, :, None, None] * (np.eye(dim) - along[:, :, :, None] * along[:, :, None, :])
        matrix = blocks.transpose(0, 2, 1, 3).reshape(size * dim, -1) + nugget * np.eye(size * dim)
        inverse = torch.cholesky_inverse(torch.linalg.cholesky(torch.from_numpy(matrix))).numpy()
        return inverse, (inverse @ gradients.ravel()).reshape(size, dim), kernel


def _left_out_errors(inverse: Array, weights: Array) -> Array:
    """Return the error of each run's gradient when it is predicted from the other runs, shape (m, r)."""
    size, dim = weights.shape
    own_blocks = inverse.reshape(size, dim, size, dim)[np.arange(size), :, np.arange(size)]
    return np.asarray(np.linalg.solve(own_blocks, weights[:, :, None])[:, :, 0])
