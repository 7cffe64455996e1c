"""Subset simulation given evidence. A descent of its own finds the first level (Straub and Papaioannou, 2015).

A precise measurement leaves a thin sheet of the inputs, in which chains stand still until their kernel knows its shape.
So they stay in the first level until they move across it, and the same kernel then goes on towards failure.
"""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from alhmc.arrays import Array
from alhmc.diagnosis.updating import IMPOSSIBLE
from alhmc.estimators.evidence import WithinEvidence
from alhmc.estimators.levels import Level, SubsetSimulation
from alhmc.samplers.kernel import Chains, Kernel, OfEachChain, Transition, bind
from alhmc.samplers.space import Space

STUCK = (
    "the chains hardly move within the evidence",
    "The evidence leaves too thin a part of the inputs for this kernel. Use active_learning, or raise samples.",
)
_RAREST = 1e-13
# Two independent points lie twice the variance apart, in the mean square. Chains mix if so many steps go as far.
_MIXING_STEPS, _MOST_ROUNDS = 15, 15


class ChainsWithinEvidence(Transition, OfEachChain):
    """For one run. Each step draws the scores of the measurements anew and holds them, which is a slice sampler."""

    has_gradient, is_costly = False, True

    def __init__(self, within: WithinEvidence, space: Space, kernel: Kernel, samples: int, p0: float) -> None:
        self._within, self._space, self._kernel, self._sizes = within, space, kernel, (samples, p0)
        self._transition, self._levels = bind(kernel, space, self), 0
        self._is_in_first_level, self._scores = True, np.empty((0, 0))
        #: The mean square of each step in this level.
        self._steps: list[float] = []
        self.are_stuck = False
        within.forget_visits()

    def first_level(self, rng: np.random.Generator) -> tuple[Tensor, Array, Array]:
        """Samples of the inputs given the evidence, g there, and each one's ancestor."""
        wide, distance = self._within.space, _Distance(self._within)
        descent = SubsetSimulation(wide, distance, bind(self._kernel, wide, distance), rng, *self._sizes)
        if (found := descent.first_within(_RAREST)) is None:
            raise ValueError(IMPOSSIBLE)
        self._is_in_first_level = True
        level = replace(found, z=found.z[:, : self._space.dim].contiguous())
        if len(level.g) < descent.samples:
            staying = SubsetSimulation(self._space, self, self, rng, *self._sizes)
            level = staying.filled(level)
            level = level if level.mass >= descent.p0 else self._mixed(staying, level)
        self._is_in_first_level = False
        return level.z, self._within.take_as_first_level(level.z.numpy(), level.ancestors), level.ancestors

    def _mixed(self, staying: SubsetSimulation, level: Level) -> Level:
        """A descent leaves few families, but chains that mix forget theirs."""
        for _ in range(_MOST_ROUNDS):
            variance = float(level.z[-staying.chains :].var(dim=0).mean())
            do_mix = _MIXING_STEPS * np.mean(self._steps) > 2 * variance
            level = staying.moved_on(level)
            if do_mix:
                return replace(level, ancestors=np.arange(len(level.g)) % staying.chains)
        self.are_stuck = True
        return level

    def prepare(self, level: int, seeds: Tensor, rng: np.random.Generator) -> None:
        self._transition.prepare(self._levels, seeds, rng)
        self._levels, self._steps = self._levels + 1, []

    def step(self, chains: Chains, threshold: float, rng: np.random.Generator) -> Chains:
        self._scores = self._within.accepting_scores(chains.z.numpy(), rng)
        moved = self._transition.step(chains, threshold, rng)
        self.acceptance = self._transition.acceptance
        self._steps.append(float((moved.z - chains.z).square().mean()))
        return moved

    def __call__(self, z: Tensor) -> Tensor:
        return self.of_chains(z, torch.ones(len(z), dtype=torch.bool))

    def of_chains(self, z: Tensor, chains: Tensor) -> Tensor:
        """Even a point with an infinite g belongs to the first level, so there the distance stands in for it."""
        wide = np.hstack([z.numpy(), self._scores[chains.numpy()]])
        return torch.from_numpy(self._within.distances(wide) if self._is_in_first_level else self._within.values(wide))

    def with_gradient(self, z: Tensor) -> tuple[Tensor, Tensor]:
        raise AssertionError("no kernel that takes evidence asks for it")


class _Distance:
    has_gradient, is_costly = False, True

    def __init__(self, within: WithinEvidence) -> None:
        self._within = within

    def __call__(self, z: Tensor) -> Tensor:
        return torch.from_numpy(self._within.distances(z.numpy()))

    def with_gradient(self, z: Tensor) -> tuple[Tensor, Tensor]:
        raise AssertionError("no kernel that takes evidence asks for it")
