"""The search for the maximum a posteriori hyperparameters of the kernel and of the warp.

The search takes damped Newton steps, and approximates the Hessian by the average information matrix (Gilmour, Thompson
and Cullis, 1995).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import torch
from scipy import linalg
from torch import Tensor

from surrogates.gp import fast_loss
from surrogates.gp.hyperparameters import LENGTHS, ROUGH, ridge_index
from surrogates.gp.kernel import Kernel, Start
from surrogates.protocol import TINY, Array
from surrogates.values.warping import WARP_PRIORS, Warp, warp_starts

# The loss at a position that is out of bounds, or at which the likelihood cannot be computed.
_UNUSABLE = 1e10
# The bound on each entry of a position, in standard deviations of its prior.
_FARTHEST = 12
# The largest numbers of Newton steps for following the last optimum and for finding a new one. A descent stops earlier
# when a step gains less than _LEAST_GAIN nats.
_STEPS_TO_FOLLOW, _STEPS_TO_FIND, _LEAST_GAIN = 4, 20, 0.1
# The damping changes by this factor after each trial of a step, and a step gets this many trials.
_DAMPING, _TRIALS = 5.0, 6


@dataclass
class Data:
    """The n runs in the form in which the search takes them."""

    #: The rows from `Form.rows`, shape (n, width).
    x: Tensor
    #: The values, scaled to order 1, shape (n, responses). A censored run holds its equivalent value, which is already
    #: in warped units, so the warp is not applied to it.
    y: Tensor
    #: Which runs are uncensored, shape (n,).
    exact: Tensor
    #: The noise variance of each run beyond the nugget, from rounding or censoring, shape (n,).
    noise: Tensor
    #: The indices of the censored runs that add nothing to what the other runs imply.
    redundant: Array = field(default_factory=lambda: np.zeros(0, dtype=int))


class _Point(NamedTuple):
    """A position of the search, with the loss there."""

    position: Array
    #: The negative log posterior density.
    loss: float
    #: Computes the gradient and the approximate Hessian of the loss. It is None where the loss is unusable.
    derivatives: Callable[[], tuple[Array, Array]] | None = None


class Search:
    """The state of the hyperparameter search for one process. Each search continues from where the last one ended.

    `position` holds the kernel's hyperparameters, followed by the warp's two if the values are warped. Each is measured
    from the mean of its prior in standard deviations, which makes the problem well scaled.
    """

    def __init__(self, kernel: Kernel, is_warped: bool) -> None:
        self.kernel, self._is_warped, self._kernel_size = kernel, is_warped, len(kernel.priors[0])
        priors = [kernel.priors, WARP_PRIORS] if is_warped else [kernel.priors]
        self._mean, self._spread = (np.concatenate(parts) for parts in zip(*priors, strict=True))
        self.position, self.least_knee = np.zeros(len(self._mean)), 0.0

    @property
    def kernel_values(self) -> Array:
        """The kernel's hyperparameters at the present position, in their own units."""
        return self._values(self.position)[: self._kernel_size]

    @property
    def warp(self) -> Warp:
        """The warp at the present position."""
        log_knee, asymmetry = self._values(self.position)[self._kernel_size :].tolist()
        return Warp(log_knee, asymmetry, self.least_knee)

    def targets(self, data: Data) -> tuple[Tensor, Tensor]:
        """Return the values to condition on, shape (n, responses), and the scale by which they were divided.

        The uncensored values are warped, and scaled to a root mean square of 1. The censored ones are unchanged.
        """
        if not (self._is_warped and data.exact.any()):
            return data.y, torch.ones((), dtype=torch.float64)
        is_whole = bool(data.exact.all())
        warped = self.warp.forward(data.y if is_whole else data.y[data.exact])[0]
        scale = warped.square().mean().clamp(min=TINY).sqrt()
        return warped / scale if is_whole else data.y.index_put((data.exact,), warped / scale), scale

    def covariance(self, data: Data) -> Array:
        """Return the covariance of the runs, shape (n, n), with the nugget but without `data.noise`."""
        covariance = self.kernel.covariance(self.kernel_values, data.x.numpy())
        return np.asarray(covariance.matrix + covariance.noise_floor * np.eye(len(data.x)))

    def loss(self, position: Array, data: Data, with_gradient: bool = True) -> tuple[float, Array]:
        """Return the negative log posterior density at `position`, and its gradient.

        Without `with_gradient`, or where the loss is unusable, `position` is returned in place of the gradient.
        """
        point = self._evaluate(position, data)
        return point.loss, point.derivatives()[0] if with_gradient and point.derivatives else position

    def _evaluate(self, position: Array, data: Data) -> _Point:
        if not np.abs(position).max() <= _FARTHEST:
            return _Point(position, _UNUSABLE)
        of_kernel, of_warp = np.split(self._values(position), [self._kernel_size])
        covariance = self.kernel.covariance(of_kernel, data.x.numpy())
        y, exact, log_jacobian = data.y.numpy().copy(), data.exact.numpy(), 0.0
        y_slopes, jacobian_slopes = np.zeros((len(of_warp), len(y))), np.zeros(len(of_warp))
        if self._is_warped and exact.any():
            y[exact, 0], log_jacobian, y_slopes[:, exact], jacobian_slopes = fast_loss.warped(
                of_warp, self.least_knee, y[exact, 0]
            )
        fit = fast_loss.gaussian_fit(covariance.matrix + np.diag(data.noise.numpy() + covariance.noise_floor), y)
        if fit is None or not math.isfinite(fit.loss - log_jacobian):
            return _Point(position, _UNUSABLE)

        def derivatives() -> tuple[Array, Array]:
            by_kernel, by_warp = covariance.gradient(fit.by_matrix()), y_slopes @ fit.weights[:, 0] - jacobian_slopes
            curvature = np.eye(len(position))
            for weights in fit.leading_weights():
                moves = np.column_stack([covariance.derivatives_times(weights) / math.sqrt(2), -y_slopes.T])
                whitened = fit.whitened(moves * self._spread)
                curvature += whitened.T @ whitened
            return np.r_[by_kernel, by_warp] * self._spread + position, curvature

        loss = fit.loss - log_jacobian - covariance.log_prior + 0.5 * float(position @ position)
        return _Point(position, loss, derivatives)

    def maximise(self, data: Data, restart: bool) -> None:
        """Move `position` towards the posterior mode. With `restart`, also descend from fresh starting points."""
        if restart:
            self._descend_from_each(self._starts(data), data)
        else:
            self.position = self._descend(self.position, data, _STEPS_TO_FOLLOW).position

    def find_ridge(self, data: Data, plain: "Search", projections: list[Array]) -> None:
        """Search for the hyperparameters of a kernel with a ridge, and keep the best optimum found.

        One descent starts from the last optimum. Another starts from the optimum of the `plain` search with each of the
        `projections`, shape (d, 2). A column of length 1 is scaled to the size that the prior expects.
        """
        starts = []
        for projection in projections:
            index = ridge_index(len(projection))
            start = np.r_[
                plain.position[:index], 0.0, projection.ravel() * len(projection) ** 0.5, plain.position[index:]
            ]
            # Start with a small rough part and long length scales, so that the ridge must explain the nonlinearity.
            start[[ROUGH, LENGTHS]] = min(start[ROUGH], -0.5), max(start[LENGTHS], 0.5)
            starts.append(start)
        self._descend_from_each(starts, data)

    def _descend_from_each(self, starts: list[Array], data: Data) -> None:
        """Descend from the present position and from each start, and move to the best result."""
        found = [self._descend(start, data, _STEPS_TO_FIND) for start in (self.position, *starts)]
        self.position = min(found, key=lambda point: point.loss).position

    def _values(self, position: Array) -> Array:
        return np.asarray(self._mean + self._spread * position)

    def _starts(self, data: Data) -> list[Array]:
        """Return the best starting position in each of the kernel's groups, combined with the best initial warp."""

        def position_of(start: Start, warp: Array) -> Array:
            position = np.r_[np.zeros(self._kernel_size), warp]
            position[list(start)] = list(start.values())
            return np.asarray(position)

        warps = [np.zeros(len(self.position) - self._kernel_size)]
        if self._is_warped and data.exact.any():
            warps = list(warp_starts(data.y[data.exact].numpy()))
        groups = [[position_of(start, warp) for start in group for warp in warps] for group in self.kernel.starts]
        return [min(group, key=lambda position: self._evaluate(position, data).loss) for group in groups]

    def _descend(self, start: Array, data: Data, steps: int) -> _Point:
        """Take at most `steps` Newton steps with Levenberg-Marquardt damping, and return the point reached."""
        point, damping = self._evaluate(start, data), 1 / _DAMPING
        for _ in range(steps):
            if point.derivatives is None:
                break
            gradient, curvature = point.derivatives()
            # The loss has no curvature in a log variance that is far too large. This term keeps the step in it below
            # one standard deviation of the prior.
            curvature += np.diag(np.abs(gradient))
            scaling = np.diag(1 + 0.01 * curvature.diagonal())
            for _ in range(_TRIALS):
                step = _solved(curvature + damping * scaling, gradient)
                if (trial := self._evaluate(point.position - step, data)).loss < point.loss:
                    break
                damping = _DAMPING * damping + 1
            else:
                break
            gain, point, damping = point.loss - trial.loss, trial, damping / _DAMPING
            if gain < _LEAST_GAIN:
                break
        return point


def _solved(matrix: Array, vector: Array) -> Array:
    """Solve a positive definite system. The result is NaN if the matrix is not definite, as after an overflow."""
    _, solution, failed = linalg.lapack.dposv(matrix, vector)
    return np.full(len(vector), np.nan) if failed else np.asarray(solution)
