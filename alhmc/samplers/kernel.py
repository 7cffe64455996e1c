"""What the Markov kernels of subset simulation share."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from alhmc.arrays import Array
from alhmc.samplers.space import LimitState, Space, normal_like


class Chains(NamedTuple):
    """The states of all chains: latent points, their limit-state values, and momenta to carry over."""

    z: Tensor
    g: Tensor
    p: Tensor | None = None

    def momentum(self, persistence: float, rng: np.random.Generator) -> Tensor:
        fresh = normal_like(self.z, rng)
        if self.p is None:
            return fresh
        return persistence * self.p + math.sqrt(1 - persistence**2) * fresh

    def moved(self, accept: Array, to: "Chains", start_momentum: Tensor | None = None) -> "Chains":
        """Take `to` where accepted. A refused chain turns round, or carried momentum would bias it."""
        p = None
        if start_momentum is not None and to.p is not None:
            p = torch.where(torch.from_numpy(accept[:, None]), to.p, -start_momentum)
        # On so few numbers numpy costs half of torch.
        z, g = np.where(accept[:, None], to.z.numpy(), self.z.numpy()), np.where(accept, to.g.numpy(), self.g.numpy())
        return Chains(torch.from_numpy(z), torch.from_numpy(g), p)


class Transition(ABC):
    """A kernel at work: it leaves the density truncated to g <= threshold unchanged."""

    acceptance = math.nan

    def observe(self, z: Tensor, g: Tensor) -> None:  # noqa: B027
        """See the whole first level, before any chain moves."""

    def prepare(self, level: int, seeds: Tensor, rng: np.random.Generator) -> None:  # noqa: B027
        """Tune to the seeds of a level."""

    @abstractmethod
    def step(self, chains: Chains, threshold: float, rng: np.random.Generator) -> Chains: ...


class Kernel(ABC):
    """The settings of a kernel, as users pass them."""

    @abstractmethod
    def _bind(self, space: Space, limit_state: LimitState) -> Transition: ...


def bind(kernel: Kernel, space: Space, limit_state: LimitState) -> Transition:
    """Put a kernel to work on one limit state."""
    return kernel._bind(space, limit_state)


def adapted_angle(angle: float, acceptance: float, low: float, high: float) -> float:
    """The trajectory length that steers the acceptance rate towards [low, high]."""
    excess = acceptance - (low if acceptance < low else high if acceptance > high else acceptance)
    return math.asin(min(1.0, math.sin(angle) * math.exp(excess)))


class OfEachChain(ABC):
    """A limit state that differs from chain to chain."""

    @abstractmethod
    def of_chains(self, z: Tensor, chains: Tensor) -> Tensor:
        """At a point for each chain that the mask `chains` marks."""


def values_where(limit_state: LimitState, z: Tensor, wanted: Tensor) -> Tensor:
    """g at the wanted rows and infinity elsewhere: a proposal that is refused anyway costs no call."""
    g = torch.full((len(z),), math.inf, dtype=torch.float64)
    if wanted.any():
        rows = z[wanted]
        g[wanted] = limit_state.of_chains(rows, wanted) if isinstance(limit_state, OfEachChain) else limit_state(rows)
    return g
