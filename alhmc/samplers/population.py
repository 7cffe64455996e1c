"""Many parallel chains that stand in for a density's missing sampler."""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from alhmc.samplers.dynamics import Density, kinetic_energy, leapfrog_step
from alhmc.samplers.mixture import Mixture
from alhmc.samplers.space import metropolis, normal_like

_LEAPFROG_STEPS = 10
_MOST_ROUNDS = 60
_LOG_SCALES = 100.0


def adapted_preconditioner(z: Tensor, gradient: Tensor | None) -> Tensor:
    """A factor of the inverse mass matrix: the covariance, drawn towards the local curvature.

    The geometric mean of the two keeps far-apart modes from passing for one wide mode.
    """
    count, dim = z.shape
    scale = z.std(0).clamp(min=1e-300)

    def covariance(rows: Tensor) -> Tensor:
        full = torch.cov(rows.T).reshape(dim, dim)
        shrinkage = min(1.0, (2 * dim / count) ** 2)
        return (1 - shrinkage) * full + (shrinkage + 1e-10) * torch.diag(full.diagonal())

    def power(matrix: Tensor, exponent: float) -> Tensor:
        values, axes = torch.linalg.eigh(matrix)
        return axes * values.clamp(min=1e-12) ** exponent @ axes.T

    spread = covariance(z / scale)
    if gradient is not None:
        root = power(spread, 0.5)
        # No density is flatter than its own spread says, except against a wall that autograd cannot see.
        values, axes = torch.linalg.eigh(root @ covariance(gradient.nan_to_num(0, 0, 0) * scale) @ root)
        spread = root @ (axes * values.clamp(1.0, 1e12) ** -0.5 @ axes.T) @ root
    return scale[:, None] * power(spread, 0.5)


class Population:
    """HMC chains, or random walks if `with_gradient` is None, that also jump between the modes they found."""

    def __init__(
        self,
        log_density: Callable[[Tensor], Tensor],
        with_gradient: Density | None,
        starts: Tensor,
        rng: np.random.Generator,
    ) -> None:
        self._log_density, self._with_gradient = log_density, with_gradient
        dim = starts.shape[1]
        self._shape = torch.diag(self._local_scales(starts))
        self._step = 0.5 / dim**0.25
        self._jumps: Mixture | None = None
        self.z = starts[torch.arange(max(400, 8 * dim)) % len(starts)]
        self._settle(rng, groups=torch.arange(len(self.z)) % len(starts))
        self._scout(rng)
        for _ in range(3):
            self._fit_jumps()
            self.advance(8, rng)
        self.settled = self._settle(rng)

    def advance(self, transitions: int, rng: np.random.Generator, adapt: bool = False) -> Tensor:
        for _ in range(transitions):
            acceptance = self._move(rng)
            if adapt:
                self._step *= math.exp(1.5 * (acceptance - (0.8 if self._with_gradient else 0.35)))
            if self._jumps is not None:
                self._jump(self._jumps, rng)
        return self.z

    def _move(self, rng: np.random.Generator) -> float:
        def random_step() -> Tensor:
            return self._step * torch.from_numpy(np.exp(rng.uniform(-1.2, 0.5, (len(self.z), 1))))

        if self._with_gradient is None:
            for _ in range(_LEAPFROG_STEPS):
                z = self.z + random_step() * normal_like(self.z, rng) @ self._shape.T
                acceptance = self._accept(z, self._log_density(z) - self._log_density(self.z), rng)
            return acceptance
        z, p, step = self.z, normal_like(self.z, rng), random_step()
        log_density, gradient = self._with_gradient(z)
        before = log_density - kinetic_energy(p)
        for _ in range(_LEAPFROG_STEPS):
            z, p, log_density, gradient = leapfrog_step(self._with_gradient, z, p, gradient, step, self._shape)
        return self._accept(z, log_density - kinetic_energy(p) - before, rng)

    def _jump(self, mixture: Mixture, rng: np.random.Generator) -> None:
        """An independence proposal. It is what gives separated modes their right shares."""

        def log_weight(unit: Tensor) -> Tensor:
            return self._log_density(self._centre + self._scale * unit) - torch.from_numpy(
                mixture.log_density(unit.numpy())
            )

        unit = torch.from_numpy(mixture.sample(len(self.z), rng))
        log_ratio = log_weight(unit) - log_weight((self.z - self._centre) / self._scale)
        self._accept(self._centre + self._scale * unit, log_ratio, rng)

    def _accept(self, z: Tensor, log_ratio: Tensor, rng: np.random.Generator) -> float:
        accept = metropolis(log_ratio, rng)
        self.z = torch.where(accept[:, None], z, self.z)
        return float(accept.double().mean())

    def _fit_jumps(self) -> None:
        self._centre, self._scale = self.z.mean(0), self._shape.norm(dim=1)
        unit = ((self.z - self._centre) / self._scale).numpy()
        self._jumps = Mixture(unit, int(np.clip(len(unit) // (10 * unit.shape[1]), 2, 12)), unit_prior=False)

    def _settle(self, rng: np.random.Generator, groups: Tensor | None = None) -> bool:
        """Adapt the mass matrix in rounds, until the chains' centre and spread stop drifting."""
        noise = 5 * math.sqrt(2 / len(self.z))
        calm = 0
        for _ in range(_MOST_ROUNDS):
            before = self.z
            self.advance(5, rng, adapt=True)
            spread = self.z.std(0)
            if not (spread > 0).all():
                continue
            within = self.z.clone()
            for group in range(0 if groups is None else int(groups.max()) + 1):
                within[groups == group] -= within[groups == group].mean(0)
            gradient = self._with_gradient(self.z)[1] if self._with_gradient else None
            self._shape = adapted_preconditioner(within if (within.std(0) > 0).all() else self.z, gradient)
            quartiles = [z.quantile(torch.tensor([0.25, 0.5, 0.75], dtype=z.dtype), dim=0) for z in (before, self.z)]
            drift = ((quartiles[1] - quartiles[0]).abs() / spread).max()
            calm = calm + 1 if drift < noise else 0
            if calm == 3:
                return True
        return False

    def _scout(self, rng: np.random.Generator) -> None:
        """Throw half the chains far out, to slide into modes that no start was in."""
        half = len(self.z) // 2
        reach = torch.from_numpy(np.exp(rng.uniform(0.5, 3.0, (half, 1))))
        far = self.z[:half] + reach * normal_like(self.z[:half], rng) * self._shape.norm(dim=1)
        home, lowest = self.z, self._log_density(self.z).min() - 5
        self.z = torch.cat([torch.where(self._log_density(far).isfinite()[:, None], far, home[:half]), home[half:]])
        self.advance(15, rng)
        self.z = torch.where((self._log_density(self.z) > lowest)[:, None], self.z, home)

    def _local_scales(self, starts: Tensor) -> Tensor:
        """For each variable, the step from a start over which the log density bends by about one."""
        start, dim = starts[:1], starts.shape[1]
        centre = self._log_density(start)
        low, high = (
            torch.full((dim,), -_LOG_SCALES, dtype=start.dtype),
            torch.full((dim,), _LOG_SCALES, dtype=start.dtype),
        )
        for _ in range(10):
            middle = (low + high) / 2
            steps = torch.diag(middle.exp())
            bend = (self._log_density(start + steps) + self._log_density(start - steps) - 2 * centre).abs()
            low, high = torch.where(bend < 1, middle, low), torch.where(bend < 1, high, middle)
        if (high == _LOG_SCALES).any():
            raise ValueError(f"log_prob is flat in variable {int(high.argmax()) + 1}, so it is no density; give bounds")
        return low.exp()
