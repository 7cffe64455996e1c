"""The three-fold estimate: the probabilities of μ - kσ <= 0, μ <= 0 and μ + kσ <= 0."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from alhmc.arrays import Array, effective_size
from alhmc.learning.integration import Pool
from alhmc.learning.metamodel import Margin, Metamodel

K = 2.0
Integrate = Callable[[Margin, Array, np.random.Generator], Pool]


@dataclass
class ThreeFold:
    """The domains are nested, so one pool of the widest gives all three, ordered and with their noise shared."""

    pool: Pool
    #: μ/σ at each point of the pool, the response that decides it, and σ.
    safety: Array
    governing: Array
    std: Array

    @classmethod
    def of(cls, metamodel: Metamodel, integrate: Integrate, hints: Array, rng: np.random.Generator, k: float = K) -> "ThreeFold":
        wide = cls._within(metamodel, integrate(Margin(lambda z: metamodel.margin(z, k)), hints, rng))
        if not len(wide.safety) or wide.pf > 0.05 * wide.pool.probability:
            return wide
        # The middle domain is a speck in the widest, so it gets a run of its own.
        hints = np.vstack([hints, wide.pool.z[wide.safety <= 0][:200]])
        inner = cls._within(metamodel, integrate(Margin(lambda z: metamodel.margin(z, 0.0)), hints, rng))
        if not len(inner.safety):
            return wide
        rim = wide.safety > 0
        z, weights = np.vstack([wide.pool.z[rim], inner.pool.z]), np.r_[wide.pool.weights[rim], inner.pool.weights]
        joined = (np.r_[getattr(wide, name)[rim], getattr(inner, name)] for name in ("safety", "governing", "std"))
        return cls(Pool(z, weights, inner.pool.cov, inner.pool.size), *joined)

    @classmethod
    def _within(cls, metamodel: Metamodel, pool: Pool) -> "ThreeFold":
        return cls(pool, *metamodel.safety(pool.z))

    def probability(self, k: float, among: Array | bool = True) -> float:
        return min(float(self.pool.weights @ ((self.safety <= k) & among)), 1.0)

    @property
    def pf(self) -> float:
        return self.probability(0.0)

    @property
    def bounds(self) -> tuple[float, float]:
        return min(self.probability(-K), self.pf), max(self.probability(K), self.pf)

    @property
    def cov(self) -> float:
        """Of pf: the pool's own, and what thinning the pool to the middle domain adds."""
        if not self.pf:
            return math.inf
        thinning = 1 / effective_size(self.pool.weights[self.safety <= 0]) - 1 / effective_size(self.pool.weights)
        return math.sqrt(self.pool.cov**2 + min(max(thinning, 0.0), 20 * self.pool.cov**2))

    def gap(self, among: Array | bool = True) -> float:
        """(P⁺ - P⁻) / P⁰."""
        return (self.probability(K, among) - self.probability(-K, among)) / self.pf if self.pf else math.inf
