"""Parallel HMC chains on the target: where they start, their annealed burn-in, and their samples."""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from alhmc.arrays import Array
from alhmc.estimators.astpa.target import Points, Target
from alhmc.samplers.adaptation import DualAveraging, InverseHessian
from alhmc.samplers.dynamics import kinetic_energy, leapfrog_step
from alhmc.samplers.mixture import farthest_points
from alhmc.samplers.space import metropolis, normal_like

_ACCEPTANCE, _LARGEST_STEP = 0.65, 1.0
_TRAJECTORY, _JITTER = 1.0, 0.1
_MOST_STEPS = 6
_LEAST_SIGMA = 1e-3
# The share of the chains that σ is tuned to keep in the failure domain.
_FAILING = 0.45


def choose_starts(target: Target, scouts: Tensor, g: Tensor, count: int, rng: np.random.Generator) -> Tensor:
    """Some chains start at the centre and follow the gradient; the rest at far-apart scouts that failed.

    Only a scout can find a mode of which g gives no hint from the centre.
    """
    failed = np.flatnonzero(g.numpy() <= 0)
    likeliest = failed[target.space.log_density(scouts[failed]).argsort(descending=True).numpy()]
    promising = np.r_[likeliest[: 4 * count], np.argsort(g.numpy())[len(failed) :][: max(count - len(failed), 0)]]
    directions = torch.nn.functional.normalize(scouts[promising], dim=1).numpy()
    chosen = [0, *farthest_points(directions, count * 2 // 3 - 1, directions[:1])] if len(promising) else []
    central = torch.from_numpy(rng.standard_normal((count - len(chosen), scouts.shape[1])))
    starts = torch.cat([central * (0.5 if target.space.is_normal else 0.05), scouts[promising[chosen]]])
    return starts + 0.01 * normal_like(starts, rng)  # a scout has been run already


class Sampler:
    def __init__(self, target: Target, starts: Tensor, quasi_newton: bool, rng: np.random.Generator) -> None:
        self._target, self._rng = target, rng
        self.points = target.evaluate(starts)
        count, dim = starts.shape
        self._shape = target.space.preconditioner
        first = np.eye(dim) if self._shape is None else (self._shape @ self._shape.T).numpy()
        self._hessian = InverseHessian(first) if quasi_newton else None
        self._steps = np.full(count, 0.3 / dim**0.25)
        self._acceptances: list[Array] = []

    @property
    def acceptance(self) -> float:
        return float(np.mean(self._acceptances)) if self._acceptances else 0.0

    def burn_in(self, gradients: int, sigma: float | None, report: Callable[[], None]) -> list[Points]:
        """Spend about `gradients` evaluations in each chain. σ falls from 1 to `sigma`, or as far as needed."""
        target, spent, states = self._target, 0, []
        tuner = DualAveraging(self._steps, _ACCEPTANCE, _LARGEST_STEP)
        milestones, failing = [0.2, 0.4, 0.6, 0.8], 0.0
        while spent < gradients:
            progress = spent / gradients
            annealed = min(progress / 0.6, 1.0)
            target.shift = annealed
            if sigma is not None:
                target.sigma = sigma**annealed
            steps = min(self._leapfrog_steps(tuner.current), 2 if progress < 0.6 else 3, gradients - spent)
            tuner.update(self._transition(tuner.current, steps, learn=True))
            spent += steps
            states.append(self.points)
            failing += 0.5 * (float((self.points.g <= 0).double().mean()) - failing)
            if sigma is None and progress < 0.85:
                change = (failing - _FAILING) * steps * max(7 / gradients, 0.06)
                target.sigma = min(max(target.sigma * math.exp(change), _LEAST_SIGMA), 1.0)
            if self._hessian is not None and (
                self.points.z.shape[1] <= 30 or len(states) % math.ceil(self.points.z.shape[1] / 60) == 0
            ):
                self._shape = torch.from_numpy(self._hessian.factor(widest=1.0))
            if milestones and progress >= milestones[0]:
                self._steps = tuner.final
                if milestones.pop(0) >= 0.6:
                    self._replace_stragglers(states[-5:])
                tuner = DualAveraging(self._steps, _ACCEPTANCE, _LARGEST_STEP)
                report()
        target.shift, target.sigma = 1.0, sigma or target.sigma
        self._steps, self._acceptances = tuner.final, []
        return states

    def sample(self, gradients: int) -> list[Points]:
        """States of all chains, with nothing adapted any more."""
        states, spent = [], 0
        while spent < gradients:
            steps = min(self._leapfrog_steps(self._steps), gradients - spent)
            self._transition(self._steps, steps, learn=False)
            states.append(self.points)
            spent += steps
        return states

    def _leapfrog_steps(self, step_sizes: Array) -> int:
        length = _TRAJECTORY * self._rng.uniform(1 - _JITTER, 1 + _JITTER)
        return int(np.clip(round(length / np.median(step_sizes)), 1, _MOST_STEPS))

    def _transition(self, step_sizes: Array, steps: int, learn: bool) -> Array:
        """One trajectory for every chain; returns their probabilities of acceptance."""
        target, start = self._target, self.points
        reached = start

        def density(z: Tensor) -> tuple[Tensor, Tensor]:
            nonlocal reached
            reached = target.evaluate(z)
            return target.log_density(reached)

        step = torch.from_numpy(step_sizes * self._rng.uniform(1 - 2 * _JITTER, 1 + 2 * _JITTER, len(step_sizes)))[
            :, None
        ]
        z, p = start.z, normal_like(start.z, self._rng)
        log_density, gradient = target.log_density(start)
        before, secants = log_density - kinetic_energy(p), []
        for _ in range(steps):
            earlier = z, gradient
            z, p, log_density, gradient = leapfrog_step(density, z, p, gradient, step, self._shape)
            secants.append((z - earlier[0], earlier[1] - gradient))
        log_ratio = (log_density - kinetic_energy(p) - before).nan_to_num(-math.inf)
        accept = metropolis(log_ratio, self._rng)
        if learn and self._hessian is not None:
            for moves, changes in secants:  # a refused trajectory has seen curvature where the target has no mass
                self._hessian.update(moves[accept].numpy(), changes[accept].numpy())
        self.points = reached.where(accept, start)
        self._acceptances.append(log_ratio.clamp(max=0).exp().numpy())
        return self._acceptances[-1]

    def _replace_stragglers(self, recent: list[Points]) -> None:
        """Move chains that are caught far from failure, or far out in the tail, onto others."""
        target = self._target
        best = torch.stack([target.log_density(points)[0] for points in recent]).amax(0)
        nearest = torch.stack([target.log_likelihood(points.g)[0] for points in recent]).amax(0)
        dim = self.points.z.shape[1]
        sound = np.flatnonzero(((nearest > nearest.max() - 12) & (best > best.max() - 10 - 3 * math.sqrt(dim))).numpy())
        if len(sound):
            rows = np.arange(len(best))
            rows = np.where(np.isin(rows, sound), rows, self._rng.choice(sound, len(rows)))
            self.points, self._steps = self.points.take(torch.from_numpy(rows)), self._steps[rows]
