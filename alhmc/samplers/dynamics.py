"""Hamiltonian dynamics for a batch of chains.

Momenta are always unit normal; the mass matrix is part of the flow. Durations are angles, with 2π for one (mean)
period, so that one adaptation rule serves every space. `prepare` tunes to a level's seeds without model calls.
"""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from alhmc.arrays import Array
from alhmc.samplers.mass import Rates
from alhmc.samplers.space import Space, normal_like

Density = Callable[[Tensor], tuple[Tensor, Tensor]]
#: Position, momentum on demand, and the log Metropolis ratio, which is None where energy is conserved exactly.
Proposal = tuple[Tensor, Callable[[], Tensor], Tensor | None]
#: Position, momentum and log density of the given chains, each after its own number of steps.
Path = Callable[[Array, Array], tuple[Array, Array, Array]]

_MOST_STEPS = 40
_ENERGY_ACCEPTANCE = 0.9


def leapfrog_step(
    density: Density, z: Tensor, p: Tensor, gradient: Tensor, step: Tensor | float, preconditioner: Tensor | None
) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """One step: the new position, momentum, log density and its gradient."""
    p = p + 0.5 * step * (gradient if preconditioner is None else gradient @ preconditioner)
    z = z + step * (p if preconditioner is None else p @ preconditioner.T)
    log_density, gradient = density(z)
    return (
        z,
        p + 0.5 * step * (gradient if preconditioner is None else gradient @ preconditioner),
        log_density,
        gradient,
    )


def kinetic_energy(p: Tensor) -> Tensor:
    return 0.5 * (p * p).sum(1)


class ExactFlow:
    """The rotation that solves Hamilton's equations for a standard normal density.

    With `rates`, each principal axis turns at its own rate, as under a mass matrix.
    """

    rates: Rates | None = None

    def prepare(self, level: int, z: Tensor, rng: np.random.Generator) -> None:
        pass

    def propose(self, z: Tensor, p: Tensor, angle: float, rng: np.random.Generator) -> Proposal:
        if self.rates is None:
            cos, sin = math.cos(angle), math.sin(angle)
            return torch.add(z * cos, p, alpha=sin), lambda: torch.add(p * cos, z, alpha=-sin), None
        axes, (sines, sin) = self.rates.axes, self.rates.sines(angle)
        cosines, cos = np.sqrt(1 - sines * sines), math.sqrt(1 - sin * sin)

        def turn(a: Array, b: Array) -> Tensor:
            if len(sines) == len(axes):
                return torch.from_numpy(a.dot((axes * cosines).dot(axes.T)) + b.dot((axes * sines).dot(axes.T)))
            return torch.from_numpy(
                a * cos + b * sin + (a @ axes * (cosines - cos) + b @ axes * (sines - sin)) @ axes.T
            )

        return turn(z.numpy(), p.numpy()), lambda: turn(p.numpy(), -z.numpy()), None

    def grid(self, angle: float) -> tuple[int, float]:
        """The number and the length of the steps on which a barrier is looked for."""
        return 24, angle / 24

    def path(self, z: Array, p: Array, steps: int, step: float) -> Path:
        def at(rows: Array, index: Array) -> tuple[Array, Array, Array]:
            cos, sin = np.cos(index * step)[:, None], np.sin(index * step)[:, None]
            start, momentum = z[rows], p[rows]
            position = start * cos + momentum * sin
            return position, momentum * cos - start * sin, -0.5 * np.einsum("ij,ij->i", position, position)

        return at


class Leapfrog:
    """Numerical flow in any differentiable density.

    With `fine`, steps are half as long as the seeds need. The few chains in a stiff tail then move too, and they
    are the ancestors of the next level.
    """

    def __init__(self, space: Space, fine: bool = False) -> None:
        self._density_of_arrays = space.density_of_arrays
        self._refinement = 2 if fine else 1
        self._density, self.preconditioner = space.log_density_and_gradient, space.preconditioner
        self.step, self.period = 0.3 / space.dim**0.25, 2 * math.pi
        self._tuned: dict[int, tuple[float, float]] = {}

    def prepare(self, level: int, z: Tensor, rng: np.random.Generator) -> None:
        if level not in self._tuned:
            z = z[rng.integers(len(z), size=128)]
            self._tune_step(z, rng)
            self.period = self.mean_period(z, normal_like(z, rng))
            self._tuned[level] = self.step, self.period
        self.step, self.period = self._tuned[level]

    def propose(self, z: Tensor, p: Tensor, angle: float, rng: np.random.Generator) -> Proposal:
        # Each chain has its own step, so that one in a stiff corner is not stuck there.
        steps, step = self._steps(angle, fewest=1)
        z, p, log_ratio = self.integrate(z, p, steps, step * torch.from_numpy(rng.uniform(0.6, 1.4, (len(z), 1))))
        return z, lambda: p, log_ratio

    def integrate(self, z: Tensor, p: Tensor, steps: int, step: Tensor | float) -> tuple[Tensor, Tensor, Tensor]:
        if self._density_of_arrays is not None and self.preconditioner is not None:
            return self._integrate_arrays(z, p, steps, step)
        log_density, gradient = self._density(z)
        before = log_density - kinetic_energy(p)
        for _ in range(steps):
            z, p, log_density, gradient = leapfrog_step(self._density, z, p, gradient, step, self.preconditioner)
        return z, p, (log_density - kinetic_energy(p) - before).nan_to_num(-math.inf)

    def _integrate_arrays(
        self, start: Tensor, momentum: Tensor, steps: int, step: Tensor | float
    ) -> tuple[Tensor, Tensor, Tensor]:
        """The same in numpy and with the half steps joined: on so few numbers the time is all overhead."""
        assert self._density_of_arrays is not None
        density, shape, length = self._density_of_arrays, np.asarray(self.preconditioner), np.asarray(step)
        z, p = start.numpy(), momentum.numpy()
        with np.errstate(all="ignore"):
            before, gradient = density(z)
            for index in range(steps):
                p = p + (length if index else 0.5 * length) * gradient.dot(shape)
                z = z + length * p.dot(shape.T)
                after, gradient = density(z)
            end = torch.from_numpy(p + 0.5 * length * gradient.dot(shape))
            log_ratio = torch.from_numpy(after - before) - kinetic_energy(end) + kinetic_energy(momentum)
        return torch.from_numpy(z), end, log_ratio.nan_to_num(-math.inf)

    def grid(self, angle: float) -> tuple[int, float]:
        return self._steps(angle, fewest=8)

    def path(self, start: Array, momentum: Array, steps: int, step: float) -> Path:
        z, p = torch.from_numpy(start), torch.from_numpy(momentum)
        log_density, gradient = self._density(z)
        states = [(z, p, log_density)]
        for _ in range(steps):
            z, p, log_density, gradient = leapfrog_step(self._density, z, p, gradient, step, self.preconditioner)
            states.append((z, p, log_density))
        zs, ps, log_densities = (torch.stack(part).numpy() for part in zip(*states, strict=True))
        return lambda rows, index: (zs[index, rows], ps[index, rows], log_densities[index, rows])

    def mean_period(self, z: Tensor, p: Tensor) -> float:
        """Two particles fly apart from each point; they stop parting after about a quarter period."""
        count = len(z)
        z, p = torch.cat([z, z]), torch.cat([p, -p])
        gradient = self._density(z)[1]
        flying, total_steps = torch.ones(count, dtype=torch.bool), 0
        apart = torch.zeros_like(z[:count])  # in the metric of the mass matrix
        for _ in range(_MOST_STEPS):
            total_steps += int(flying.sum())
            earlier = p
            z, p, _, gradient = leapfrog_step(self._density, z, p, gradient, self.step, self.preconditioner)
            travel = earlier + p
            apart += travel[:count] - travel[count:]
            flying &= ((p[:count] * apart).sum(1) >= 0) | ((p[count:] * apart).sum(1) <= 0)
            if not flying.any():
                break
        return 4 * self.step * total_steps / count

    def _steps(self, angle: float, fewest: int) -> tuple[int, float]:
        duration = angle * self.period / (2 * math.pi)
        longest = self.step / self._refinement
        steps = min(max(math.ceil(duration / longest), fewest), _MOST_STEPS * self._refinement)
        return steps, min(duration / steps, longest)

    def _tune_step(self, z: Tensor, rng: np.random.Generator) -> None:
        for _ in range(12):
            acceptance = float(self.integrate(z, normal_like(z, rng), 5, self.step)[2].clamp(max=0).exp().mean())
            # The energy error grows with the square of the step.
            factor = min(max(math.sqrt((1 - _ENERGY_ACCEPTANCE) / max(1 - acceptance, 1e-6)), 0.4), 1.5)
            self.step = min(self.step * factor, 1.0)
            if 0.8 < factor < 1.25 or self.step == 1.0:
                break


class RandomWalk:
    """Straight flight with a Metropolis test, for a density without a gradient."""

    def __init__(self, space: Space) -> None:
        self._space = space

    def prepare(self, level: int, z: Tensor, rng: np.random.Generator) -> None:
        pass

    def propose(self, z: Tensor, p: Tensor, angle: float, rng: np.random.Generator) -> Proposal:
        shape = self._space.preconditioner
        moved = z + 2.5 * math.sin(angle) * (p if shape is None else p @ shape.T)
        return moved, lambda: p, self._space.log_density(moved) - self._space.log_density(z)


def dynamics_for(space: Space, fine: bool = False) -> ExactFlow | Leapfrog | RandomWalk:
    if space.is_normal:
        return ExactFlow()
    return Leapfrog(space, fine) if space.differentiable else RandomWalk(space)
