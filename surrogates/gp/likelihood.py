"""The posterior of a Gaussian process's parameters, and the search for its peak."""

import math
import warnings
from dataclasses import dataclass, field

import numpy as np
import torch
from scipy import optimize
from torch import Tensor

from surrogates.gp import fast_loss
from surrogates.gp.kernel import JITTER, LENGTHS, NUGGET, ROUGH, SMOOTH, TwoScaleKernel
from surrogates.gp.user_kernel import USER_NUGGET, UserKernel
from surrogates.gp.warping import Warp
from surrogates.protocol import Array

_UNUSABLE = 1e10
# How far the raw parameters of a user's kernel are expected to move from where they were set.
_USER_SPREAD = 4.0
# A ridge's search starts with a length scale of about two standard deviations across it.
_RIDGE_START, _RIDGE_ITERATIONS = 0.5, 25


@dataclass
class Data:
    x: Tensor
    #: (n, responses), of order 1. Where `exact` is False it holds the equivalent value, which is not warped.
    y: Tensor
    exact: Tensor
    noise: Tensor
    #: Rows that are not exact and add nothing to the others.
    needless: Array = field(default_factory=lambda: np.zeros(0, dtype=int))


class Posterior:
    """Parameters are handled in units of their priors, which makes the search well scaled."""

    def __init__(self, kernel: TwoScaleKernel | UserKernel, warped: bool) -> None:
        self.kernel, self.warp = kernel, Warp() if warped else None
        free = [p for p in kernel.base.parameters() if p.requires_grad] if isinstance(kernel, UserKernel) else []
        parts = [(kernel.logs, kernel.prior.loc, kernel.prior.scale)]
        parts += [(p, p.detach().flatten(), torch.full((p.numel(),), _USER_SPREAD, dtype=p.dtype)) for p in free]
        parts += [] if self.warp is None else [(self.warp.shape, self.warp.prior.loc, self.warp.prior.scale)]
        self._parameters = [parameter for parameter, _, _ in parts]
        self._mean, self._spread = (torch.cat([part[index] for part in parts]).numpy() for index in (1, 2))
        self.position = np.zeros(len(self._mean))
        self._inverse_hessian: Array | None = None

    def targets(self, data: Data) -> tuple[Tensor, Tensor, Tensor]:
        """The warped values scaled to order 1, their scale, and the log Jacobian of both steps."""
        count = int(data.exact.sum())
        if self.warp is None or not count:
            return data.y, torch.ones((), dtype=torch.float64), torch.zeros((), dtype=torch.float64)
        whole = count == len(data.y)
        warped, log_slopes = self.warp.forward(data.y if whole else data.y[data.exact])
        scale = warped.square().mean().clamp(min=1e-60).sqrt()
        y = warped / scale if whole else data.y.index_put((data.exact,), warped / scale)
        return y, scale, log_slopes.sum() - count * scale.log()

    def covariance(self, data: Data) -> Tensor:
        """Of the observations, less the noise of those of which only the sign is known."""
        covariance = self.kernel.forward(data.x, data.x)
        return covariance + torch.diag(self.noise_floor(covariance.detach().diagonal()).expand(len(data.x)))

    def noise_floor(self, variances: Tensor) -> Tensor:
        return self.kernel.nugget() + JITTER * len(variances) * variances.max()

    def loss(self, position: Array, data: Data, with_gradient: bool = True) -> tuple[float, Array]:
        """The negative log posterior and its gradient."""
        if np.abs(position).max() > 12:
            return _UNUSABLE, position
        if isinstance(self.kernel, UserKernel):
            return self.loss_by_autograd(position, data, with_gradient)
        values, size = self._mean + self._spread * position, len(self.kernel.logs)
        covariance = fast_loss.Covariance(values[:size], data.x.numpy(), self.kernel.dim)
        y, exact, log_jacobian = data.y.numpy().copy(), data.exact.numpy(), 0.0
        of_y, of_log_jacobian = np.zeros((len(values) - size, int(exact.sum()))), np.zeros(len(values) - size)
        if self.warp is not None and exact.any():
            y[exact, 0], log_jacobian, of_y, of_log_jacobian = fast_loss.warped(
                values[size:], self.warp.least_knee, y[exact, 0]
            )
        matrix = covariance.matrix + np.diag(data.noise.numpy() + covariance.noise_floor)
        found = fast_loss.gaussian_loss(matrix, y, with_gradient)
        total = math.nan if found is None else float(found[0] - log_jacobian + 0.5 * position @ position)
        if found is None or not (with_gradient and math.isfinite(total)):
            return total if math.isfinite(total) else _UNUSABLE, position
        gradient = np.concatenate([covariance.gradient(found[2]), of_y @ found[1][exact, 0] - of_log_jacobian])
        gradient = gradient * self._spread + position
        return (total, gradient) if np.isfinite(gradient).all() else (_UNUSABLE, position)

    def loss_by_autograd(self, position: Array, data: Data, with_gradient: bool = True) -> tuple[float, Array]:
        self.move_to(position)
        with torch.set_grad_enabled(with_gradient):
            covariance = self.covariance(data)
            y, _, log_jacobian = self.targets(data)
            if isinstance(self.kernel, UserKernel):  # whose own priors enter the loss in the same way
                log_jacobian = log_jacobian + self.kernel.log_prior()
        factor, failed = torch.linalg.cholesky_ex(covariance.detach() + torch.diag(data.noise))
        if failed:
            return _UNUSABLE, position
        weights = torch.cholesky_solve(y.detach(), factor)
        responses = y.shape[1]
        value = 0.5 * (weights * y.detach()).sum() / responses + factor.diagonal().log().sum() - log_jacobian.detach()
        total = float(value) + 0.5 * float(position @ position)
        if not (with_gradient and math.isfinite(total)):
            return total if math.isfinite(total) else _UNUSABLE, position
        # The derivatives by the covariance and by y are known, which spares autograd the factorisation.
        outputs = [covariance]
        slopes = [torch.addmm(torch.cholesky_inverse(factor), weights, weights.T, beta=0.5, alpha=-0.5 / responses)]
        if log_jacobian.requires_grad:
            outputs, slopes = [*outputs, log_jacobian], [*slopes, -torch.ones_like(log_jacobian)]
        if y.requires_grad:
            outputs, slopes = [*outputs, y], [*slopes, weights]
        gradients = torch.autograd.grad(outputs, self._parameters, slopes, materialize_grads=True)
        gradient = torch.cat([part.flatten() for part in gradients]).numpy() * self._spread + position
        return (total, gradient) if np.isfinite(gradient).all() else (_UNUSABLE, position)

    def move_to(self, position: Array) -> None:
        values = torch.from_numpy(self._mean + self._spread * position)
        for parameter, part in zip(self._parameters, values.split([p.numel() for p in self._parameters]), strict=True):
            parameter.data = part.view_as(parameter)

    def maximise(self, data: Data, restart: bool) -> None:
        """Go on from the last optimum with its curvature; with `restart`, also try other explanations."""
        searches = [self._search(self.position, self._inverse_hessian, data, 12 if restart else 4)]
        if restart:
            searches += [self._search(start, None, data, 14) for start in self._starts(data)]
            best = min(searches, key=lambda found: found.fun)
            if best.status == 1:  # out of iterations
                searches.append(self._search(best.x, best.hess_inv, data, 20))
        best = min(searches, key=lambda found: found.fun)
        if best.fun < _UNUSABLE:
            self.position, self._inverse_hessian = best.x, best.hess_inv
        self.move_to(self.position)

    def find_ridge(self, data: Data, plain: "Posterior", directions: list[Array]) -> None:
        """Go on from the last optimum, and start anew from that of the plain kernel with each (d, 2) projection."""
        assert isinstance(self.kernel, TwoScaleKernel)
        index, searches = self.kernel.ridge_index, []
        if self.position.any():
            searches.append(self._search(self.position, self._inverse_hessian, data, _RIDGE_ITERATIONS // 2))
        for projection in directions:
            start = np.r_[plain.position[:index], 0.0, np.zeros(projection.size), plain.position[index:]]
            entries = slice(index + 1, index + 1 + projection.size)
            start[entries] = _RIDGE_START * projection.ravel() / self._spread[entries]
            start[[ROUGH, LENGTHS]] = min(start[ROUGH], -0.5), max(start[LENGTHS], 0.5)  # the rest is to be smooth
            searches.append(self._search(start, None, data, _RIDGE_ITERATIONS))
        best = min(searches, key=lambda found: found.fun)
        if best.status == 1:
            best = self._search(best.x, best.hess_inv, data, _RIDGE_ITERATIONS)
        if best.fun < _UNUSABLE:
            self.position, self._inverse_hessian = best.x, best.hess_inv
        self.move_to(self.position)

    def _starts(self, data: Data) -> list[Array]:
        """The more promising of each pair: smooth or a bare trend; rough; and the ways to warp."""

        def start(changes: dict[int, float], warp: tuple[float, float] | None) -> Array:
            values = self._mean.copy()
            for index, value in changes.items():
                values[index] += value
            if warp is not None:
                values[-2:] = warp
            return (values - self._mean) / self._spread

        warps: list[tuple[float, float] | None] = [None]
        if self.warp is not None and data.exact.any():
            y = data.y[data.exact]
            low, high = math.log(float(-y.min().clamp(max=-1e-3))), math.log(float(y.max().clamp(min=1e-3)))
            warps = [(max(low, high) + 2, 0.0), (-1.0, 0.0), (low - 0.25, 3.0), (high + 0.1, -3.0)]
        smooth: list[dict[int, float]] = [{SMOOTH: 4, ROUGH: -9, NUGGET: -4, LENGTHS: 0.7}, {SMOOTH: -10, ROUGH: -9}]
        rough: list[dict[int, float]] = [{SMOOTH: -2, ROUGH: 2, LENGTHS: -0.3}, {SMOOTH: -4, NUGGET: 9}]
        if isinstance(self.kernel, UserKernel):
            smooth, rough = [{}, {0: 4}], [{USER_NUGGET: 9}]
        groups = [[start(changes, warp) for changes in group for warp in warps] for group in (smooth, rough)]
        return [min(group, key=lambda position: self.loss(position, data, with_gradient=False)[0]) for group in groups]

    def _search(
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
