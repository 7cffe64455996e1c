"""The search for the hyperparameters, of the kernel and of the warp, that are likeliest after the data."""

import math
import warnings
from dataclasses import dataclass, field

import numpy as np
import torch
from scipy import optimize
from torch import Tensor

from surrogates.gp import fast_loss
from surrogates.gp.hyperparameters import LENGTHS, ROUGH, ridge_index
from surrogates.gp.kernel import Kernel, Start
from surrogates.gp.warping import WARP_PRIORS, Warp, warp_starts
from surrogates.protocol import TINY, Array

_UNUSABLE = 1e10
# In standard deviations of the priors.
_FARTHEST = 12
# A ridge's search starts with a length scale of about two standard deviations across it.
_RIDGE_START = 0.5
# Of BFGS: to follow the last optimum, and to find another. The best one that runs out gets as many again.
_ITERATIONS_TO_FOLLOW, _ITERATIONS_TO_FIND = 4, 16
_OUT_OF_ITERATIONS = 1


@dataclass
class Data:
    x: Tensor
    #: (n, responses), of order 1. Where `exact` is False it holds a censored value's equivalent, which is not warped.
    y: Tensor
    exact: Tensor
    noise: Tensor
    #: Censored rows that add nothing to the others.
    needless: Array = field(default_factory=lambda: np.zeros(0, dtype=int))


class Search:
    """Its position is in units of the priors, which makes it well scaled. Each search goes on from the last."""

    def __init__(self, kernel: Kernel, is_warped: bool) -> None:
        self.kernel, self._is_warped, self._kernel_size = kernel, is_warped, len(kernel.priors[0])
        priors = [kernel.priors, WARP_PRIORS] if is_warped else [kernel.priors]
        self._mean, self._spread = (np.concatenate(parts) for parts in zip(*priors, strict=True))
        self.position, self.least_knee = np.zeros(len(self._mean)), 0.0
        self._inverse_hessian: Array | None = None

    @property
    def kernel_values(self) -> Array:
        return self._values(self.position)[: self._kernel_size]

    @property
    def warp(self) -> Warp | None:
        if not self._is_warped:
            return None
        log_knee, lean = self._values(self.position)[self._kernel_size :].tolist()
        return Warp(log_knee, lean, self.least_knee)

    def targets(self, data: Data) -> tuple[Tensor, Tensor]:
        """The warped values scaled to order 1, and their scale."""
        if (warp := self.warp) is None or not data.exact.any():
            return data.y, torch.ones((), dtype=torch.float64)
        is_whole = bool(data.exact.all())
        warped = warp.forward(data.y if is_whole else data.y[data.exact])[0]
        scale = warped.square().mean().clamp(min=TINY).sqrt()
        return warped / scale if is_whole else data.y.index_put((data.exact,), warped / scale), scale

    def covariance(self, data: Data) -> Array:
        """Of the observations, less the noise that each has of its own."""
        covariance = self.kernel.covariance(self.kernel_values, data.x.numpy())
        return np.asarray(covariance.matrix + covariance.noise_floor * np.eye(len(data.x)))

    def loss(self, position: Array, data: Data, with_gradient: bool = True) -> tuple[float, Array]:
        """The negative log posterior and its gradient."""
        if np.abs(position).max() > _FARTHEST:
            return _UNUSABLE, position
        of_kernel, of_warp = np.split(self._values(position), [self._kernel_size])
        covariance = self.kernel.covariance(of_kernel, data.x.numpy())
        y, exact, log_jacobian = data.y.numpy().copy(), data.exact.numpy(), 0.0
        y_slopes, jacobian_slopes = np.zeros((len(of_warp), int(exact.sum()))), np.zeros(len(of_warp))
        if self._is_warped and exact.any():
            y[exact, 0], log_jacobian, y_slopes, jacobian_slopes = fast_loss.warped(
                of_warp, self.least_knee, y[exact, 0]
            )
        matrix = covariance.matrix + np.diag(data.noise.numpy() + covariance.noise_floor)
        if (found := fast_loss.gaussian_loss(matrix, y, with_gradient)) is None:
            return _UNUSABLE, position
        value, by_y, by_matrix = found
        total = float(value - log_jacobian - covariance.log_prior + 0.5 * position @ position)
        if not (with_gradient and math.isfinite(total)):
            return total if math.isfinite(total) else _UNUSABLE, position
        gradient = np.concatenate([covariance.gradient(by_matrix), y_slopes @ by_y[exact, 0] - jacobian_slopes])
        gradient = gradient * self._spread + position
        return (total, gradient) if np.isfinite(gradient).all() else (_UNUSABLE, position)

    def maximise(self, data: Data, restart: bool) -> None:
        """Go on from the last optimum with its curvature; with `restart`, also try other explanations."""
        if restart:
            self._try(self._starts(data), data)
        else:
            self._move_to(self._descend(self.position, self._inverse_hessian, data, _ITERATIONS_TO_FOLLOW))

    def find_ridge(self, data: Data, plain: "Search", projections: list[Array]) -> None:
        """Go on from the last optimum, and start anew from that of the plain kernel with each (d, 2) projection."""
        starts = []
        for projection in projections:
            index = ridge_index(len(projection))
            start = np.r_[plain.position[:index], 0.0, np.zeros(projection.size), plain.position[index:]]
            entries = slice(index + 1, index + 1 + projection.size)
            start[entries] = _RIDGE_START * projection.ravel() / self._spread[entries]
            start[[ROUGH, LENGTHS]] = min(start[ROUGH], -0.5), max(start[LENGTHS], 0.5)  # the rest is to be smooth
            starts.append(start)
        self._try(starts, data)

    def _try(self, starts: list[Array], data: Data) -> None:
        found = [self._descend(self.position, self._inverse_hessian, data, _ITERATIONS_TO_FIND)]
        found += [self._descend(start, None, data, _ITERATIONS_TO_FIND) for start in starts]
        if (best := min(found, key=lambda one: one.fun)).status == _OUT_OF_ITERATIONS:
            best = self._descend(best.x, best.hess_inv, data, _ITERATIONS_TO_FIND)
        self._move_to(best)

    def _values(self, position: Array) -> Array:
        return np.asarray(self._mean + self._spread * position)

    def _move_to(self, best: optimize.OptimizeResult) -> None:
        if best.fun < _UNUSABLE:
            self.position, self._inverse_hessian = best.x, best.hess_inv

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
        return [min(group, key=lambda position: self.loss(position, data, with_gradient=False)[0]) for group in groups]

    def _descend(
        self, start: Array, inverse_hessian: Array | None, data: Data, iterations: int
    ) -> optimize.OptimizeResult:
        first = np.eye(len(start)) / math.sqrt(len(data.y) * 10)
        if inverse_hessian is not None:
            values, axes = np.linalg.eigh(inverse_hessian)
            first = axes * values.clip(1e-7, 1.0) @ axes.T
        options = {"maxiter": iterations, "gtol": 0.3, "c2": 0.95, "hess_inv0": (first + first.T) / 2}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a failed line search ends at its best point, which will do
            return optimize.minimize(self.loss, start, args=(data,), jac=True, method="BFGS", options=options)
