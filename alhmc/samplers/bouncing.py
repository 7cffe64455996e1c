"""Barrier-bouncing HMC: a trajectory that would leave the level is reflected at its boundary.

The hit is sought on a grid of time steps, and the bounce is taken at the last step inside. The move is then
volume preserving whatever the root finder does, and a reverse check makes it reversible.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from alhmc.arrays import Array
from alhmc.checks import choice, number
from alhmc.samplers.dynamics import Path, RandomWalk, dynamics_for, kinetic_energy
from alhmc.samplers.kernel import Chains, Kernel, Transition, adapted_angle, values_where
from alhmc.samplers.linear import LinearBouncing
from alhmc.samplers.space import LimitState, Space, metropolis

# After this many secant or Newton steps the search bisects.
_GUESSES = 5


@dataclass(frozen=True, kw_only=True)
class BBHMC(Kernel):
    """Configure barrier-bouncing Hamiltonian Monte Carlo as the `kernel` of subset simulation.

    A trajectory that would leave the current level is reflected at its boundary. The kernel does not take evidence.

    Parameters
    ----------
    hit : {"auto", "secant", "newton", "linear"}, default "auto"
        How the time of hitting the boundary is found. "newton" needs a gradient, and "secant" does not. "auto" is
        "newton" if the problem has a gradient, and "secant" otherwise. "linear" declares that g is linear in normal
        inputs, and uses the closed form; active learning refuses it.
    persistence : float, default 0
        The share of the momentum that is kept from one step to the next, strictly between -1 and 1.

    Examples
    --------
    The exact β of this problem is 3.

    >>> import alhmc
    >>> inputs = {"R": alhmc.normal(mean=25, std=4), "S": alhmc.normal(mean=10, std=3)}
    >>> problem = alhmc.Problem(inputs, lambda R, S: R - S, named=True, vectorized=True)
    >>> result = alhmc.subset_simulation(problem, kernel=alhmc.BBHMC(hit="secant"), seed=1)
    >>> 2.6 < result.beta < 3.4
    True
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


class _Hit(NamedTuple):
    """For each flight, the step at which it bounces, with g and its gradient there."""

    step: Array
    g: Array
    normal: Array

    def take(self, rows: Array) -> "_Hit":
        return _Hit(self.step[rows], self.g[rows], self.normal[rows])


class _Bouncing(Transition):
    def __init__(self, settings: BBHMC, space: Space, limit_state: LimitState) -> None:
        dynamics = dynamics_for(space)
        if isinstance(dynamics, RandomWalk):
            raise ValueError("kernel: 'bb-hmc' needs a log_prob that torch can differentiate; 'rs-hmc' does not")
        self._dynamics, self._limit_state, self._dim = dynamics, limit_state, space.dim
        self._shape = None if space.preconditioner is None else space.preconditioner.numpy()
        self._persistence = settings.persistence
        self._newton = settings.hit != "secant" and limit_state.has_gradient
        self.angle = math.pi / 4

    def prepare(self, level: int, seeds: Tensor, rng: np.random.Generator) -> None:
        if level == 0:
            self.angle = math.pi / 4
        self._dynamics.prepare(level, seeds, rng)

    def step(self, chains: Chains, threshold: float, rng: np.random.Generator) -> Chains:
        start = chains.momentum(self._persistence, rng)
        self._threshold, (self._steps, self._step) = threshold, self._dynamics.grid(self.angle)
        everyone = np.arange(len(start))
        path = self._path(chains.z.numpy(), start.numpy())
        z, p, log_density = path(everyone, np.full(len(start), self._steps))
        g = self._values(z, np.isfinite(log_density))
        rows = np.flatnonzero((g > threshold) & np.isfinite(log_density))
        if len(rows):
            z[rows], p[rows], log_density[rows], g[rows] = self._bounce(path, rows, chains.g.numpy()[rows], g[rows])
        end = Chains(torch.from_numpy(z), torch.from_numpy(g), torch.from_numpy(p))
        gain = torch.from_numpy(log_density - path(everyone, 0 * everyone)[2])
        accept = (end.g <= threshold) & metropolis(
            gain - kinetic_energy(torch.from_numpy(p)) + kinetic_energy(start), rng
        )
        self.acceptance = float(accept.double().mean())
        self.angle = adapted_angle(self.angle, self.acceptance, 0.65, 0.8)
        return chains.moved(accept.numpy(), end, start if self._persistence else None)

    def _bounce(self, path: Path, rows: Array, g_start: Array, g_end: Array) -> tuple[Array, Array, Array, Array]:
        """Position, momentum, log density and g at the end of the reflected flights; g is infinite if invalid."""
        hit = self._find_hit(path, rows, g_start, g_end)
        z, p, _ = path(rows, hit.step)
        rest = _Hit(self._steps - hit.step, hit.g, hit.normal)
        z, p, log_density = self._path(z, self._reflected(p, hit.normal))(np.arange(len(rows)), rest.step)
        g = self._values(z, (hit.step > 0) & np.isfinite(log_density))
        inside = np.flatnonzero(g <= self._threshold)
        if len(inside):
            g[inside[~self._reverses(z[inside], p[inside], g[inside], rest.take(inside))]] = math.inf
        return z, p, log_density, g

    def _reverses(self, z: Array, p: Array, g: Array, hit: _Hit) -> Array:
        """Whether the flight back would leave the level too, and bounce at the same place."""
        back = self._path(z, -p)
        far, _, log_density = back(np.arange(len(z)), np.full(len(z), self._steps))
        g_far = self._values(far, np.isfinite(log_density))
        rows = np.flatnonzero((g_far > self._threshold) & np.isfinite(log_density))
        reverses = np.zeros(len(z), dtype=bool)
        reverses[rows] = self._find_hit(back, rows, g[rows], g_far[rows], hit.take(rows)).step == hit.step[rows]
        return reverses

    def _reflected(self, p: Array, normal: Array) -> Array:
        normal = normal if self._shape is None else normal @ self._shape
        with np.errstate(all="ignore"):
            ratio = np.einsum("ij,ij->i", p, normal) / np.einsum("ij,ij->i", normal, normal)
            return np.where(np.isfinite(ratio)[:, None], p - 2 * ratio[:, None] * normal, -p)  # with no normal, go back

    def _find_hit(self, path: Path, rows: Array, g_start: Array, g_end: Array, known: _Hit | None = None) -> _Hit:
        """A step inside the level whose next is outside; step 0 if there is none.

        A `known` hit is not run again, and a search whose bracket has lost it is given up.
        """
        threshold, count = self._threshold, len(rows)
        low, high = (
            _Hit(np.zeros(count, dtype=int), g_start.copy(), np.zeros((count, self._dim))),
            np.full(count, self._steps),
        )
        last, g_last = high.copy(), g_end.copy()
        with np.errstate(all="ignore"):
            guess = self._steps * (threshold - g_start) / (g_end - g_start)
        for attempt in range(self._steps):
            searching = high - low.step > 1
            at = np.flatnonzero(
                searching if known is None else searching & (low.step <= known.step) & (known.step < high)
            )
            if not len(at):
                break
            trusted = (guess > low.step - 1) & (guess < high + 1) & (attempt < _GUESSES)
            index = (
                np.where(trusted, guess.round(), (low.step + high) // 2).clip(low.step + 1, high - 1)[at].astype(int)
            )
            z, p, _ = path(rows[at], index)
            g, gradient = self._look(z, index, None if known is None else known.take(at))
            with np.errstate(all="ignore"):
                if self._newton:
                    slope = self._step * np.einsum(
                        "ij,ij->i", gradient, p if self._shape is None else p @ self._shape.T
                    )
                else:
                    slope = (g - g_last[at]) / (index - last[at])
                guess[at], last[at], g_last[at] = index + (threshold - g) / slope, index, g
            inside = g <= threshold
            low.step[at[inside]], low.g[at[inside]], low.normal[at[inside]] = index[inside], g[inside], gradient[inside]
            high[at[~inside]] = index[~inside]
        return _Hit(np.where(high - low.step == 1, low.step, 0), low.g, low.normal)

    def _look(self, z: Array, index: Array, known: _Hit | None) -> tuple[Array, Array]:
        g, gradient, new = np.full(len(z), math.inf), np.zeros_like(z), np.isfinite(z.sum(axis=1))
        if known is not None:
            seen = index == known.step
            g[seen], gradient[seen], new = known.g[seen], known.normal[seen], new & ~seen
        if new.any() and self._limit_state.has_gradient:
            g[new], gradient[new] = (part.numpy() for part in self._limit_state.with_gradient(torch.from_numpy(z[new])))
        elif new.any():
            g[new] = self._limit_state(torch.from_numpy(z[new])).numpy()
        return g, gradient

    def _path(self, z: Array, p: Array) -> Path:
        return self._dynamics.path(z, p, self._steps, self._step)

    def _values(self, z: Array, wanted: Array) -> Array:
        return values_where(self._limit_state, torch.from_numpy(z), torch.from_numpy(wanted)).numpy()
