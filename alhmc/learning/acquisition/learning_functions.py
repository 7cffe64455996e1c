"""Learning functions: how much a run at each candidate would teach."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy import special

from alhmc.arrays import Array

# The share of its variance that a point keeps once it has been chosen.
_SPENT = 1e-3
_LEAST_VARIANCE = 1e-12


@dataclass(frozen=True)
class Candidates:
    z: Array
    #: μ/σ and σ of the governing component, before any run of this round.
    first_u: Array
    first_std: Array
    #: Each one's share of the probability that may be misclassified.
    shares: Array
    #: The share of its own variance that a run there would remove, which is less where it gives only a sign.
    yields: Array
    #: Of their errors, relative to `first_std`, given the runs that have been chosen.
    covariance: Array

    @property
    def variance_left(self) -> Array:
        return np.asarray(self.covariance.diagonal().clip(_LEAST_VARIANCE, 1.0))

    @property
    def u(self) -> Array:
        return np.asarray(self.first_u / np.sqrt(self.variance_left))

    @property
    def std(self) -> Array:
        return np.asarray(self.first_std * np.sqrt(self.variance_left))

    def after_run(self, row: int) -> "Candidates":
        """As if it gave the predicted value: the Kriging believer (Ginsbourger, Le Riche and Carraro, 2010)."""
        told = np.outer(self.covariance[:, row], self.covariance[row]) / (self.variance_left[row] + _SPENT)
        # That of a user's surrogate is a guess, and may be indefinite.
        return replace(self, covariance=(self.covariance - told).clip(-1.0, 1.0))


class LearningFunction(Protocol):
    def scores(self, candidates: Candidates) -> Array:
        """The highest is run."""


class VarianceReduction:
    """The fall of σ over all candidates, each by its share: stepwise uncertainty reduction (Bect and others, 2012)."""

    def scores(self, candidates: Candidates) -> Array:
        left = candidates.variance_left
        explained = candidates.yields[:, None] * (candidates.covariance**2 / np.outer(left, left)).clip(max=1.0)
        return np.asarray((1 - np.sqrt(1 - explained)) @ (candidates.shares * np.sqrt(left)))


class U:
    """The least |μ|/σ (Echard, Gayton and Lemaire, 2011)."""

    def scores(self, candidates: Candidates) -> Array:
        return np.asarray(-np.abs(candidates.u))


class ExpectedFeasibility:
    """E[max(2σ - |g|, 0)] (Bichon and others, 2008)."""

    def scores(self, candidates: Candidates) -> Array:
        distance = np.abs(candidates.u).clip(max=30)
        return np.asarray(candidates.std * (_excess(2 - distance) - 2 * _excess(-distance) + _excess(-2 - distance)))


def _excess(level: Array) -> Array:
    """E[max(level - Z, 0)] for a standard normal Z."""
    return np.asarray(level * special.ndtr(level) + np.exp(-0.5 * level**2) / np.sqrt(2 * np.pi))


#: By the value of the option `criterion`.
LEARNING_FUNCTIONS: dict[str, LearningFunction] = {
    "impact": VarianceReduction(),
    "u": U(),
    "eff": ExpectedFeasibility(),
}
