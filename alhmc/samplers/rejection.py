"""Rejection-sampling HMC: fly freely, and refuse an end point outside the level."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from alhmc.checks import number
from alhmc.samplers.dynamics import ExactFlow, dynamics_for
from alhmc.samplers.kernel import Chains, Kernel, Transition, adapted_angle, values_where
from alhmc.samplers.space import LimitState, Space, metropolis

_SEEDS_PER_DIMENSION = 10


@dataclass(frozen=True, kw_only=True)
class RSHMC(Kernel):
    """Rejection-sampling HMC, the default kernel.

    persistence: the share of the momentum that is kept from one step to the next (partial refreshment).
    learn_mass: in standard normal space, shape the flow after the seeds of each level, if they are enough.
    """

    persistence: float = 0.0
    learn_mass: bool = True

    def __post_init__(self) -> None:
        number("persistence", self.persistence, above=-1, below=1)

    def _bind(self, space: Space, limit_state: LimitState) -> Transition:
        return _Rejection(self, space, limit_state)


class _Rejection(Transition):
    def __init__(self, settings: RSHMC, space: Space, limit_state: LimitState) -> None:
        self._settings, self._limit_state = settings, limit_state
        self._dynamics = dynamics_for(space)
        self.angle = math.pi / 4

    def prepare(self, level: int, seeds: Tensor, rng: np.random.Generator) -> None:
        if level == 0:
            self.angle = math.pi / 4
        self._dynamics.prepare(level, seeds, rng)
        count, dim = seeds.shape
        if isinstance(self._dynamics, ExactFlow) and self._settings.learn_mass and 1 < dim <= count / _SEEDS_PER_DIMENSION:
            variances, axes = np.linalg.eigh(np.cov(seeds.numpy().T))
            spreads = np.sqrt(variances.clip(1e-12, 1.0))
            self._dynamics.axes = torch.from_numpy(axes)
            self._dynamics.spreads = torch.from_numpy((spreads / spreads[0]).clip(max=30))

    def step(self, chains: Chains, threshold: float, rng: np.random.Generator) -> Chains:
        persistence = self._settings.persistence
        start = chains.momentum(persistence, rng)
        z, p, log_ratio = self._dynamics.propose(chains.z, start, self.angle, rng)
        g = self._limit_state(z) if log_ratio is None else values_where(self._limit_state, z, metropolis(log_ratio, rng))
        accept = g <= threshold
        self.acceptance = np.count_nonzero(accept.numpy()) / len(z)
        self.angle = adapted_angle(self.angle, self.acceptance, 0.35, 0.45)
        return chains.moved(accept, Chains(z, g, p), start if persistence else None)
