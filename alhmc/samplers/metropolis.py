"""Component-wise Metropolis, the baseline of subset simulation (Au and Beck, 2001)."""

from dataclasses import dataclass

import numpy as np
import torch

from alhmc.checks import number
from alhmc.samplers.kernel import Chains, Kernel, Transition, values_where
from alhmc.samplers.space import LimitState, Space, metropolis


@dataclass(frozen=True, kw_only=True)
class CWMH(Kernel):
    """Configure component-wise Metropolis-Hastings as the `kernel` of subset simulation.

    Parameters
    ----------
    width : float, default 2
        The full width of the uniform proposal for each component, in standard deviations.

    Examples
    --------
    The exact β of this problem is 3.

    >>> import alhmc
    >>> inputs = {"R": alhmc.normal(mean=25, std=4), "S": alhmc.normal(mean=10, std=3)}
    >>> problem = alhmc.Problem(inputs, lambda R, S: R - S, named=True, vectorized=True)
    >>> result = alhmc.subset_simulation(problem, kernel=alhmc.CWMH(width=1.5), seed=1)
    >>> 2.6 < result.beta < 3.4
    True
    """

    width: float = 2.0

    def __post_init__(self) -> None:
        number("width", self.width, above=0)

    def _bind(self, space: Space, limit_state: LimitState) -> Transition:
        return _ComponentWise(self.width, space, limit_state)


class _ComponentWise(Transition):
    def __init__(self, width: float, space: Space, limit_state: LimitState) -> None:
        self._width, self._space, self._limit_state = width, space, limit_state

    def step(self, chains: Chains, threshold: float, rng: np.random.Generator) -> Chains:
        shifted = chains.z + torch.from_numpy(rng.uniform(-self._width / 2, self._width / 2, chains.z.shape))
        if self._space.is_normal:
            log_ratio = 0.5 * (chains.z**2 - shifted**2)
            z = torch.where(metropolis(log_ratio.flatten(), rng).reshape(shifted.shape), shifted, chains.z)
        else:
            z, log_density = chains.z, self._space.log_density(chains.z)
            dim = z.shape[1]
            orders = rng.permuted(np.tile(np.arange(dim), (len(z), 1)), axis=1)  # a fixed order is not reversible
            for columns in torch.from_numpy(orders).T:
                trial = torch.where(columns[:, None] == torch.arange(dim), shifted, z)
                trial_density = self._space.log_density(trial)
                keep = metropolis(trial_density - log_density, rng)
                z, log_density = torch.where(keep[:, None], trial, z), torch.where(keep, trial_density, log_density)
        g = values_where(self._limit_state, z, (z != chains.z).any(1))
        accept = g <= threshold
        self.acceptance = float(accept.double().mean())
        return chains.moved(accept.numpy(), Chains(z, g))
