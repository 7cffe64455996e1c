"""Rejection-sampling HMC: fly freely, and refuse an end point outside the level."""

import math
from dataclasses import dataclass

import numpy as np
from torch import Tensor

from alhmc.checks import number
from alhmc.samplers.dynamics import ExactFlow, dynamics_for
from alhmc.samplers.kernel import Chains, Kernel, Transition, adapted_angle, values_where
from alhmc.samplers.mass import MassLearner
from alhmc.samplers.space import LimitState, Space, metropolis

# With more inputs than this, a level's samples cannot show a narrow direction.
_LARGEST_LEARNT = 250


@dataclass(frozen=True, kw_only=True)
class RSHMC(Kernel):
    """Configure rejection-sampling Hamiltonian Monte Carlo, the default `kernel` of subset simulation.

    A trajectory ignores the limit state, and its end point is rejected if it lies outside the current level. The kernel
    needs no gradient of g.

    Parameters
    ----------
    persistence : float, default 0
        The share of the momentum that is kept from one step to the next, strictly between -1 and 1.
    learn_mass : bool, default True
        Whether to learn a mass matrix from past proposals. This applies to 2 to 250 random inputs given by marginals.

    Examples
    --------
    The exact β of this problem is 3.

    >>> import alhmc
    >>> inputs = {"R": alhmc.normal(mean=25, std=4), "S": alhmc.normal(mean=10, std=3)}
    >>> problem = alhmc.Problem(inputs, lambda R, S: R - S, named=True, vectorized=True)
    >>> result = alhmc.subset_simulation(problem, kernel=alhmc.RSHMC(persistence=0.5), seed=1)
    >>> 2.6 < result.beta < 3.4
    True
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
        self._dynamics = dynamics_for(space, fine=limit_state.is_costly)
        self._learns = settings.learn_mass and space.is_normal and 1 < space.dim <= _LARGEST_LEARNT
        self._mass = MassLearner(space.dim) if self._learns else None
        self.angle = math.pi / 4

    def observe(self, z: Tensor, g: Tensor) -> None:
        if self._learns:
            self._mass = MassLearner(z.shape[1])
            self._mass.note(z.numpy(), g.numpy(), np.zeros(len(z), dtype=bool))

    def prepare(self, level: int, seeds: Tensor, rng: np.random.Generator) -> None:
        self._dynamics.prepare(level, seeds, rng)
        if level == 0:
            self.angle = math.pi / 4
        if self._mass is not None and isinstance(self._dynamics, ExactFlow):
            self.angle, self._dynamics.rates = self._mass.update(self.angle), self._mass.rates

    def step(self, chains: Chains, threshold: float, rng: np.random.Generator) -> Chains:
        persistence = self._settings.persistence
        start = chains.momentum(persistence, rng)
        z, momentum, log_ratio = self._dynamics.propose(chains.z, start, self.angle, rng)
        g = (
            self._limit_state(z)
            if log_ratio is None
            else values_where(self._limit_state, z, metropolis(log_ratio, rng))
        )
        values = g.numpy()
        accept = values <= threshold
        if self._mass is not None:
            self._mass.note(start.numpy(), values, accept)
        self.acceptance = int(np.count_nonzero(accept)) / len(accept)
        self.angle = adapted_angle(self.angle, self.acceptance, 0.33, 0.37)
        return chains.moved(accept, Chains(z, g, momentum() if persistence else None), start)
