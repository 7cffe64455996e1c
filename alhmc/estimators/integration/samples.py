"""Weighted points of a domain, and samples that are kept to weigh it again as it changes."""

import math
from dataclasses import dataclass

import numpy as np

from alhmc.arrays import Array, effective_size, resample


@dataclass
class WeightedSamples:
    """Points of a domain, whose weights sum to its probability."""

    z: Array
    weights: Array
    #: The c.o.v. of that sum.
    cov: float
    #: How many independent samples the points are worth.
    size: float

    @property
    def probability(self) -> float:
        return min(float(self.weights.sum()), 1.0)

    @classmethod
    def empty(cls, dim: int) -> "WeightedSamples":
        return cls(np.empty((0, dim)), np.empty(0), math.inf, 0.0)

    @classmethod
    def mean_of(cls, parts: list["WeightedSamples"]) -> "WeightedSamples":
        error = math.hypot(*(part.cov * part.probability for part in parts if part.probability))
        total = sum(part.probability for part in parts)
        weights = np.concatenate([part.weights for part in parts]) / len(parts)
        return cls(
            np.vstack([p.z for p in parts]), weights, error / total if total else math.inf, sum(p.size for p in parts)
        )

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return self.z[resample(self.weights, count, rng)] if len(self.z) else self.z


@dataclass
class ImportanceSample:
    """Points whose weights give the probability of any domain that they cover."""

    z: Array
    weights: Array
    #: The c.o.v. that does not come from the weights, and the most independent samples that they can be worth.
    cov: float
    size: float = math.inf

    def within(self, margins: Array) -> WeightedSamples:
        inside = (margins <= 0) & (self.weights > 0)
        size = effective_size(self.weights[inside])
        cov = math.sqrt(max(1 / size - 1 / len(self.z), 0.0) + self.cov**2) if size else math.inf
        return WeightedSamples(self.z[inside], self.weights[inside], cov, min(size, self.size))
