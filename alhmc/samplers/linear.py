"""Barrier bouncing in closed form, for a limit state that is a plane in standard normal space."""

import math

import numpy as np
import torch
from torch import Tensor

from alhmc.samplers.kernel import Chains, Transition
from alhmc.samplers.space import LimitState, Space, normal_like

_FLIGHTS = 8
# Allows for a solver's printed digits.
_FLATNESS = 1e-4


def fly(depth: Tensor, speed: Tensor, wall: float, time: float) -> tuple[Tensor, Tensor]:
    """A unit oscillator that bounces to stay above `wall`. It is at amplitude·cos(phase); a hit negates the phase."""
    amplitude, phase = torch.hypot(depth, speed), torch.atan2(-speed, depth)
    reach = torch.acos((wall / amplitude).clamp(-1, 1)).clamp(min=1e-12)
    phase = torch.remainder(phase + time + reach, 2 * reach) - reach
    return amplitude * phase.cos(), -amplitude * phase.sin()


class LinearBouncing(Transition):
    """Any number of bounces at the cost of one call, which gives g at the end of the flight."""

    def __init__(self, space: Space, limit_state: LimitState, persistence: float) -> None:
        if not space.is_normal:
            raise ValueError("kernel: hit='linear' needs Inputs with marginals, not a joint density")
        self._limit_state, self._persistence = limit_state, persistence

    def observe(self, z: Tensor, g: Tensor) -> None:
        finite = g.abs() < 1e300
        z, g = z[finite], g[finite]
        if len(z) > z.shape[1] + 1:
            centred = z - z.mean(0)
            slope = torch.linalg.solve(centred.T @ centred, centred.T @ g)
        elif self._limit_state.has_gradient:
            slope = self._limit_state.with_gradient(z[:1])[1][0]
        else:
            raise ValueError("kernel: hit='linear' needs a gradient, or more samples than inputs, to find the plane")
        offsets = g - z @ slope
        if not offsets.std() <= _FLATNESS * slope.norm():
            raise ValueError("kernel: hit='linear' was declared, but g is not linear in standard normal space")
        self._offset, self._steepness, self._inward = float(offsets.mean()), float(slope.norm()), -slope / slope.norm()

    def step(self, chains: Chains, threshold: float, rng: np.random.Generator) -> Chains:
        start = chains.momentum(self._persistence, rng)
        wall = (self._offset - threshold) / self._steepness
        # Along the plane a quarter turn swaps position and momentum. Across it flights cost no call, so there
        # are several: each can raise the depth only by the kinetic energy of one fresh momentum.
        depth, speed = chains.z @ self._inward, start @ self._inward
        z, p = start - torch.outer(speed, self._inward), torch.outer(depth, self._inward) - chains.z
        for flight in range(_FLIGHTS):
            depth, speed = fly(depth, normal_like(speed, rng) if flight else speed, wall, math.pi / 2)
        z, p = z + torch.outer(depth, self._inward), p + torch.outer(speed, self._inward)
        g = self._limit_state(z)
        accept = g <= threshold
        self.acceptance = float(accept.double().mean())
        return chains.moved(accept.numpy(), Chains(z, g, p), start if self._persistence else None)
