"""The one subset simulation. It serves the exact model, the surrogate and the iso-density test set."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import torch
from scipy import special
from torch import Tensor

from alhmc.arrays import Array
from alhmc.samplers.kernel import Chains, Transition
from alhmc.samplers.space import LimitState, Space


@dataclass
class Level:
    """Samples of the density truncated to g <= threshold, a domain of probability `mass`."""

    z: Tensor
    g: Array
    #: The family in the first level from which each sample descends.
    ancestors: Array
    mass: float
    threshold: float
    acceptance: float = math.nan

    def points(self, rows: Array) -> Tensor:
        return torch.from_numpy(self.z.numpy().take(rows, axis=0))


@dataclass
class SubsetSimulation:
    space: Space
    limit_state: LimitState
    transition: Transition
    rng: np.random.Generator
    samples: int = 1000
    p0: float = 0.1
    #: How many times its size a level may grow to while it looks for the way off a plateau of g.
    most_blocks: int = 1
    #: Gives the first level, g there and its families, where that is not a sample of the space.
    first_level: Callable[[np.random.Generator], tuple[Tensor, Array, Array]] | None = None

    @property
    def level_size(self) -> int:
        """A level after the first holds only new states: its seeds would tie it to the level before."""
        return self.samples - round(self.samples * self.p0)

    @property
    def chains(self) -> int:
        return max(round(self.level_size * self.p0), 1)

    def levels(self, target: float = 0.0) -> Iterator[Level]:
        """Each level in turn, until one has reached g <= target or there is no way down."""
        z, g, families = self._draw()
        self.transition.observe(z, torch.from_numpy(g))
        self.family_sizes = np.bincount(families)
        yield from self.descend(Level(z, g, families, 1.0, math.inf), target)

    def first_within(self, rarest: float) -> Level | None:
        """The samples of the last level that lie in the domain g <= 0; None if that is not reached."""
        for level in self.levels():
            if level.mass < rarest:
                return None
        if not len(inside := np.flatnonzero(level.g <= 0)):
            return None
        mass = level.mass * len(inside) / len(level.g)
        return Level(level.points(inside), level.g[inside], level.ancestors[inside], mass, 0.0)

    def filled(self, part: Level) -> Level:
        """A whole level from some samples of it."""
        return self._run_within(part, self._seeds(np.arange(len(part.g)), max(self.chains, len(part.g))))

    def moved_on(self, level: Level) -> Level:
        """The same level after its chains have run as far again."""
        return self._run_within(level, self._ends(level))

    def _run_within(self, level: Level, seeds: Array) -> Level:
        self.transition.prepare(1, level.points(seeds), self.rng)
        return Level(*self._run_chains(level, seeds, level.threshold), level.mass, level.threshold)

    def _seeds(self, inside: Array, count: int) -> Array:
        return self.rng.permutation(inside).take(np.arange(count), mode="wrap")

    def _ends(self, level: Level) -> Array:
        return np.arange(len(level.g) - self.chains, len(level.g))

    def _draw(self) -> tuple[Tensor, Array, Array]:
        if self.first_level:
            return self.first_level(self.rng)
        z, families = self.space.sample(self.samples, self.rng)
        return z, self.limit_state(z).numpy(), families

    def descend(self, level: Level, target: float, depth: int = 0) -> Iterator[Level]:
        while True:
            threshold, inside = self._next_domain(level, target)
            while len(inside) < self.chains / 3 and len(level.g) < self.most_blocks * self.samples:
                yield level  # so that a caller whose budget ends here has the level so far
                self._grow(level)
                threshold, inside = self._next_domain(level, target)
            yield level
            if threshold == target or not len(inside):
                return
            mass = level.mass * len(inside) / len(level.g)
            seeds = self._seeds(inside, self.chains if depth else max(self.chains, len(inside)))
            self.transition.prepare(depth, level.points(seeds), self.rng)
            level = Level(*self._run_chains(level, seeds, threshold), mass, threshold)
            level.acceptance, depth = self._acceptance, depth + 1

    def _next_domain(self, level: Level, target: float) -> tuple[float, Array]:
        """The next threshold and the samples within it.

        The domain ends just short of the first sample left out, and its probability is what is counted in it.
        Ties then cost no bias, and neither does the choice of the threshold from the samples themselves.
        """
        rank = self.chains if level.mass < 1 else self.samples - self.level_size
        first_out = np.partition(level.g, rank)[rank]
        threshold = max(math.nextafter(first_out, -math.inf), target)
        return threshold, np.flatnonzero(level.g <= threshold)

    def _run_chains(self, level: Level, seeds: Array, threshold: float) -> tuple[Tensor, Array, Array]:
        chains = Chains(level.points(seeds), torch.from_numpy(level.g[seeds]))
        states, rates = [], []
        for left in range(self.level_size, 0, -len(seeds)):
            if left < len(seeds):
                chains = Chains(chains.z[:left], chains.g[:left], None if chains.p is None else chains.p[:left])
            chains = self.transition.step(chains, threshold, self.rng)
            states.append(chains)
            rates.append(self.transition.acceptance)
        self._acceptance = sum(rates) / len(rates)
        g = torch.cat([state.g for state in states]).numpy()
        return torch.cat([state.z for state in states]), g, level.ancestors[seeds].take(np.arange(len(g)) % len(seeds))

    def _grow(self, level: Level) -> None:
        if level.threshold == math.inf:
            z, g, ancestors = self._draw()
            if (
                self.first_level or ancestors[-1] == self.samples - 1
            ):  # new independent draws, not more of the same chains
                ancestors = ancestors + len(self.family_sizes)
            self.family_sizes = np.bincount(np.r_[level.ancestors, ancestors])
        else:
            z, g, ancestors = self._run_chains(level, self._ends(level), level.threshold)
        level.z, level.g, level.ancestors = (
            torch.cat([level.z, z]),
            np.r_[level.g, g],
            np.r_[level.ancestors, ancestors],
        )


@dataclass
class Genealogy:
    """An estimate split by first-level family. Families are independent, so their scatter gives its error."""

    contributions: Array
    #: Each family's share of the first level.
    shares: Array

    @classmethod
    def of(cls, level: Level, counted: Array, family_sizes: Array) -> "Genealogy":
        hits = np.bincount(level.ancestors[counted], minlength=len(family_sizes))
        return cls(hits * (level.mass / len(level.g)), family_sizes / family_sizes.sum())

    @classmethod
    def pooled(cls, runs: list["Genealogy"]) -> "Genealogy":
        return cls(
            *(np.concatenate([getattr(run, part) for run in runs]) / len(runs) for part in ("contributions", "shares"))
        )

    @property
    def probability(self) -> float:
        return min(float(self.contributions.sum()), 1.0)

    @property
    def cov(self) -> float:
        total = self.contributions.sum()
        return float(np.linalg.norm(self.contributions / total - self.shares)) if total else math.inf

    @property
    def ancestors(self) -> float:
        """The effective number of families behind the estimate."""
        total = self.contributions.sum()
        return float(1 / ((self.contributions / total) ** 2).sum()) if total else 0.0

    @property
    def interval(self) -> tuple[float, float]:
        if not self.probability:
            return 0.0, 1.0
        factor = math.exp(special.stdtrit(max(self.ancestors - 1, 2.0), 0.975) * self.cov)
        return self.probability / factor, min(self.probability * factor, 1.0)
