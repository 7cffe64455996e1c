"""The search for the hyperparameters, of the kernel and of the warp, that are likeliest after the data.

It takes damped Newton steps, with the average information for the Hessian (Gilmour, Thompson and Cullis, 1995).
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

_UNUSABLE = 1e10
# In standard deviations of the priors.
_FARTHEST = 12
# To follow the last optimum, and to find another. A descent ends sooner at a step that gains under so many nats.
_STEPS_TO_FOLLOW, _STEPS_TO_FIND, _LEAST_GAIN = 4, 20, 0.1
# The damping changes by this factor, and a step is tried so often.
_DAMPING, _TRIALS = 5.0, 6


@dataclass
class Data:
    x: Tensor
    #: (n, responses), of order 1. Where `exact` is False it holds a censored value's equivalent, which is not warped.
    y: Tensor
    exact: Tensor
    noise: Tensor
    #: Censored rows that add nothing to the others.
    redundant: Array = field(default_factory=lambda: np.zeros(0, dtype=int))


class _Point(NamedTuple):
    position: Array
    #: The negative log posterior.
    loss: float
    #: Gives its gradient and its curvature; None where the loss is unusable.
    derivatives: Callable[[], tuple[Array, Array]] | None = None


class Search:
    """Its position is in units of the priors, which makes it well scaled. Each search goes on from the last."""

    def __init__(self, kernel: Kernel, is_warped: bool) -> None:
        self.kernel, self._is_warped, self._kernel_size = kernel, is_warped, len(kernel.priors[0])
        priors = [kernel.priors, WARP_PRIORS] if is_warped else [kernel.priors]
        self._mean, self._spread = (np.concatenate(parts) for parts in zip(*priors, strict=True))
        self.position, self.least_knee = np.zeros(len(self._mean)), 0.0

    @property
    def kernel_values(self) -> Array:
        return self._values(self.position)[: self._kernel_size]

    @property
    def warp(self) -> Warp:
        log_knee, asymmetry = self._values(self.position)[self._kernel_size :].tolist()
        return Warp(log_knee, asymmetry, self.least_knee)

    def targets(self, data: Data) -> tuple[Tensor, Tensor]:
        """The warped values scaled to order 1, and their scale."""
        if not (self._is_warped and data.exact.any()):
            return data.y, torch.ones((), dtype=torch.float64)
        is_whole = bool(data.exact.all())
        warped = self.warp.forward(data.y if is_whole else data.y[data.exact])[0]
        scale = warped.square().mean().clamp(min=TINY).sqrt()
        return warped / scale if is_whole else data.y.index_put((data.exact,), warped / scale), scale

    def covariance(self, data: Data) -> Array:
        """Of the observations, less the noise that each has of its own."""
        covariance = self.kernel.covariance(self.kernel_values, data.x.numpy())
        return np.asarray(covariance.matrix + covariance.noise_floor * np.eye(len(data.x)))

    def loss(self, position: Array, data: Data, with_gradient: bool = True) -> tuple[float, Array]:
        """The negative log posterior and its gradient."""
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
        """Go on from the last optimum; with `restart`, also try other explanations."""
        if restart:
            self._descend_from_each(self._starts(data), data)
        else:
            self.position = self._descend(self.position, data, _STEPS_TO_FOLLOW).position

    def find_ridge(self, data: Data, plain: "Search", projections: list[Array]) -> None:
        """Go on from the last optimum, and start anew from that of the plain kernel with each (d, 2) projection.

        A column of length 1 is of the size that the prior expects.
        """
        starts = []
        for projection in projections:
            index = ridge_index(len(projection))
            start = np.r_[
                plain.position[:index], 0.0, projection.ravel() * len(projection) ** 0.5, plain.position[index:]
            ]
            start[[ROUGH, LENGTHS]] = min(start[ROUGH], -0.5), max(start[LENGTHS], 0.5)  # the rest is to be smooth
            starts.append(start)
        self._descend_from_each(starts, data)

    def _descend_from_each(self, starts: list[Array], data: Data) -> None:
        found = [self._descend(start, data, _STEPS_TO_FIND) for start in (self.position, *starts)]
        self.position = min(found, key=lambda point: point.loss).position

    def _values(self, position: Array) -> Array:
        return np.asarray(self._mean + self._spread * position)

    def _starts(self, data: Data) -> list[Array]:
        """Of each of the kernel's groups, with each way to warp, the most promising."""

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
        point, damping = self._evaluate(start, data), 1 / _DAMPING
        for _ in range(steps):
            if point.derivatives is None:
                break
            gradient, curvature = point.derivatives()
            # A variance that is far too large has no curvature, and this keeps its step under one deviation.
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
    """NaN if the matrix is not positive definite, as after an overflow."""
    _, solution, failed = linalg.lapack.dposv(matrix, vector)
    return np.full(len(vector), np.nan) if failed else np.asarray(solution)
