"""Barrier-bouncing HMC: a trajectory that would leave the level is reflected at its boundary.

The hit is sought on a grid of time steps, and the bounce is taken at the last step inside. The move is then
volume preserving whatever the root finder does, and a reverse check makes it reversible.
"""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from alhmc.checks import choice, number
from alhmc.samplers.dynamics import Path, RandomWalk, dynamics_for, kinetic_energy
from alhmc.samplers.kernel import Chains, Kernel, Transition, adapted_angle, values_where
from alhmc.samplers.linear import LinearBouncing
from alhmc.samplers.space import LimitState, Space, metropolis


@dataclass(frozen=True, kw_only=True)
class BBHMC(Kernel):
    """Barrier-bouncing HMC.

    hit: how the hitting time is found. "secant"; "newton", which needs a gradient; "auto", Newton if there is
        one; or "linear", which declares the limit state linear in normal inputs and uses the closed form.
    persistence: the share of the momentum that is kept from one step to the next (partial refreshment).
    """

    hit: str = "auto"
    persistence: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "hit", choice("hit", self.hit, ("auto", "secant", "newton", "linear")))
        number("persistence", self.persistence, above=-1, below=1)

    def _bind(self, space: Space, limit_state: LimitState) -> Transition:
        if self.hit == "linear":
            return LinearBouncing(space, limit_state, self.persistence)
        if self.hit == "newton" and not limit_state.has_gradient:
            raise ValueError("kernel: hit='newton' needs a Problem with a gradient; 'secant' does not")
        return _Bouncing(self, space, limit_state)


class _Bouncing(Transition):
    def __init__(self, settings: BBHMC, space: Space, limit_state: LimitState) -> None:
        dynamics = dynamics_for(space)
        if isinstance(dynamics, RandomWalk):
            raise ValueError("kernel: 'bb-hmc' needs a log_prob that torch can differentiate; 'rs-hmc' does not")
        self._dynamics, self._limit_state, self._shape = dynamics, limit_state, space.preconditioner
        self._persistence = settings.persistence
        self._newton = settings.hit != "secant" and limit_state.has_gradient
        self.angle = math.pi / 4

    def prepare(self, level: int, seeds: Tensor, rng: np.random.Generator) -> None:
        if level == 0:
            self.angle = math.pi / 4
        self._dynamics.prepare(level, seeds, rng)

    def step(self, chains: Chains, threshold: float, rng: np.random.Generator) -> Chains:
        start = chains.momentum(self._persistence, rng)
        steps, step = self._dynamics.grid(self.angle)
        everyone = torch.arange(len(start))
        path = self._dynamics.path(chains.z, start, steps, step)
        z, p, log_density = path(everyone, torch.full_like(everyone, steps))
        g = values_where(self._limit_state, z, log_density.isfinite())
        accept = g <= threshold
        rows = everyone[~accept & log_density.isfinite()]
        if len(rows):
            bounced = self._bounce(path, rows, chains.g[rows], g[rows], threshold, steps, step)
            rows, z_after, g_after, p_after, density_after = bounced
            z[rows], g[rows], p[rows], log_density[rows], accept[rows] = z_after, g_after, p_after, density_after, True
        before = path(everyone, torch.zeros_like(everyone))[2] - kinetic_energy(start)
        accept &= metropolis(log_density - kinetic_energy(p) - before, rng)
        self.acceptance = float(accept.double().mean())
        self.angle = adapted_angle(self.angle, self.acceptance, 0.65, 0.8)
        return chains.moved(accept, Chains(z, g, p), start if self._persistence else None)

    def _bounce(
        self, path: Path, rows: Tensor, g_start: Tensor, g_end: Tensor, threshold: float, steps: int, step: float
    ) -> tuple[Tensor, Tensor, Tensor, Tensor, Tensor]:
        """The rows whose bounce is valid, with their position, g, momentum and log density at the end."""
        hit, g_hit, normal = self._find_hit(path, rows, g_start, g_end, threshold, steps)
        z, p, _ = path(rows, hit)
        local = torch.arange(len(rows))
        z, p, log_density = self._dynamics.path(z, self._reflected(p, normal), steps, step)(local, steps - hit)
        g = values_where(self._limit_state, z, (hit > 0) & log_density.isfinite())
        valid = g <= threshold
        if valid.any():
            valid = self._reverses(z, p, g, valid, steps - hit, g_hit, normal, threshold, steps, step)
        return rows[valid], z[valid], g[valid], p[valid], log_density[valid]

    def _reverses(
        self,
        z: Tensor,
        p: Tensor,
        g: Tensor,
        valid: Tensor,
        hit: Tensor,
        g_hit: Tensor,
        normal: Tensor,
        threshold: float,
        steps: int,
        step: float,
    ) -> Tensor:
        """Whether the flight back would leave the level too, and bounce at the same place."""
        rows = torch.arange(len(z))
        back = self._dynamics.path(z, -p, steps, step)
        z_far, _, log_density = back(rows, torch.full_like(rows, steps))
        valid = valid & log_density.isfinite()
        g_far = values_where(self._limit_state, z_far, valid)
        rows = rows[valid & (g_far > threshold)]
        known = hit[rows], g_hit[rows], normal[rows]
        found = self._find_hit(back, rows, g[rows], g_far[rows], threshold, steps, known)[0]
        valid = torch.zeros_like(valid)
        valid[rows] = found == hit[rows]
        return valid

    def _reflected(self, p: Tensor, normal: Tensor) -> Tensor:
        normal = normal if self._shape is None else normal @ self._shape
        squared = (normal * normal).sum(1, keepdim=True)
        mirrored = p - 2 * normal * (p * normal).sum(1, keepdim=True) / squared
        return torch.where((squared > 0) & squared.isfinite(), mirrored, -p)  # with no normal, go back

    def _find_hit(
        self,
        path: Path,
        rows: Tensor,
        g_low: Tensor,
        g_high: Tensor,
        threshold: float,
        steps: int,
        known: tuple[Tensor, Tensor, Tensor] | None = None,
    ) -> tuple[Tensor, Tensor, Tensor]:
        """A step inside the level whose next is outside, with g and its gradient there.

        `known` is one such triple for each row: it is not run again, and a search that has lost it is given up.
        """
        low, high = torch.zeros_like(rows), torch.full_like(rows, steps)
        g_low, g_high = g_low.clone(), g_high.clone()
        normal = torch.zeros_like(path(rows, low)[0])
        guess = steps * (threshold - g_low) / (g_high - g_low)
        last, g_last = high.clone(), g_high.clone()
        for attempt in range(steps):
            searching = high - low > 1
            if known is not None:
                searching &= (low <= known[0]) & (known[0] < high)
            if not searching.any():
                break
            at = torch.nonzero(searching)[:, 0]
            trusted = (guess > low - 1) & (guess < high + 1) & (attempt < 5)
            index = torch.where(trusted, guess.round(), (low + high) / 2).long().clamp(low + 1, high - 1)[at]
            z, p, _ = path(rows[at], index)
            g, gradient = self._look(z, index, known and (known[0][at], known[1][at], known[2][at]))
            if self._newton:
                velocity = p if self._shape is None else p @ self._shape.T
                slope = (gradient * velocity).sum(1) * self._dynamics.grid(self.angle)[1]
            else:
                slope = (g - g_last[at]) / (index - last[at])
            guess[at], last[at], g_last[at] = index + (threshold - g) / slope, index, g
            inside = g <= threshold
            low[at[inside]], g_low[at[inside]], normal[at[inside]] = index[inside], g[inside], gradient[inside]
            high[at[~inside]] = index[~inside]
        return torch.where(high - low == 1, low, 0), g_low, normal

    def _look(self, z: Tensor, index: Tensor, known: tuple[Tensor, Tensor, Tensor] | None) -> tuple[Tensor, Tensor]:
        g, gradient = torch.full((len(z),), math.inf, dtype=torch.float64), torch.zeros_like(z)
        new = z.isfinite().all(1)
        if known is not None:
            seen = index == known[0]
            g[seen], gradient[seen] = known[1][seen], known[2][seen]
            new &= ~seen
        if new.any() and self._limit_state.has_gradient:
            g[new], gradient[new] = self._limit_state.with_gradient(z[new])
        elif new.any():
            g[new] = self._limit_state(z[new])
        return g, gradient
