"""The posterior of a Gaussian process's parameters, and the search for its peak."""

import math
import warnings
from dataclasses import dataclass

import gpytorch
import numpy as np
import torch
from scipy import optimize
from torch import Tensor

from surrogates.kernel import LENGTHS, NUGGET, ROUGH, SMOOTH, TwoScaleKernel
from surrogates.protocol import Array
from surrogates.warping import Warp

# Relative to the largest prior variance; below this the Cholesky factor loses its digits.
_JITTER = 1e-13
_UNUSABLE = 1e10


@dataclass
class Data:
    x: Tensor
    #: (n, responses), of order 1. Where `exact` is False it holds the equivalent value, which is not warped.
    y: Tensor
    exact: Tensor
    noise: Tensor


class Posterior:
    """Parameters are handled in units of their priors, which makes the search well scaled."""

    def __init__(self, dim: int, warped: bool) -> None:
        self.kernel, self.warp = TwoScaleKernel(dim), Warp() if warped else None
        modules: list[gpytorch.Module] = [self.kernel] if self.warp is None else [self.kernel, self.warp]
        self._parameters = [next(module.parameters()) for module in modules]
        self._mean = torch.cat([module.prior.loc for module in modules]).numpy()
        self._spread = torch.cat([module.prior.scale for module in modules]).numpy()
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
        return self.kernel.nugget() + _JITTER * len(variances) * variances.max()

    def loss(self, position: Array, data: Data, with_gradient: bool = True) -> tuple[float, Array]:
        """The negative log posterior and its gradient."""
        if np.abs(position).max() > 12:
            return _UNUSABLE, position
        self.move_to(position)
        with torch.set_grad_enabled(with_gradient):
            covariance = self.covariance(data)
            y, _, log_jacobian = self.targets(data)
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
            outputs, slopes = [*outputs, y, log_jacobian], [*slopes, weights, -torch.ones_like(log_jacobian)]
        gradients = torch.autograd.grad(outputs, self._parameters, slopes, materialize_grads=True)
        gradient = torch.cat(gradients).numpy() * self._spread + position
        return (total, gradient) if np.isfinite(gradient).all() else (_UNUSABLE, position)

    def move_to(self, position: Array) -> None:
        values = torch.from_numpy(self._mean + self._spread * position)
        for parameter, part in zip(self._parameters, values.split([len(p) for p in self._parameters]), strict=True):
            parameter.data = part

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
