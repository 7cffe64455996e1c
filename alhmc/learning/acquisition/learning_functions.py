"""Learning functions, which score how much a run at each candidate would improve the surrogate."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy import special

from alhmc.arrays import Array

# The fraction of its variance that a point keeps once it has been chosen.
_SPENT = 1e-3
_LEAST_VARIANCE = 1e-12


@dataclass(frozen=True)
class Candidates:
    """The n candidates for a run. `z` has shape (n, d), `covariance` (n, n), and the other arrays (n,)."""

    z: Array
    #: μ/σ and σ of the governing component, before any run of this round.
    first_u: Array
    first_std: Array
    #: Each candidate's share of the probability that may be misclassified.
    shares: Array
    #: The fraction of a candidate's variance that a run there would remove. It is less if the run gives only a sign.
    yields: Array
    #: The covariance of the prediction errors, in units of `first_std`, given the runs that have been chosen.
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
        """Return the candidates as they would be if a run at this row gave the predicted value.

        This is the Kriging believer (Ginsbourger, Le Riche and Carraro, 2010).
        """
        told = np.outer(self.covariance[:, row], self.covariance[row]) / (self.variance_left[row] + _SPENT)
        # The covariance of a user's surrogate is a guess, and may be indefinite.
        return replace(self, covariance=(self.covariance - told).clip(-1.0, 1.0))


class LearningFunction(Protocol):
    def scores(self, candidates: Candidates) -> Array:
        """Return the score of each candidate, shape (n,). The candidate with the highest score is run."""


class VarianceReduction:
    """Stepwise uncertainty reduction (Bect and others, 2012).

    The score is the relative reduction of the predictive σ that a run would bring, summed over all candidates and
    weighted by their shares.
    """

    def scores(self, candidates: Candidates) -> Array:
        left = candidates.variance_left
        explained = candidates.yields[:, None] * (candidates.covariance**2 / np.outer(left, left)).clip(max=1.0)
        return np.asarray((1 - np.sqrt(1 - explained)) @ (candidates.shares * np.sqrt(left)))


class U:
    """The U function, which prefers the smallest |μ|/σ (Echard, Gayton and Lemaire, 2011)."""

    def scores(self, candidates: Candidates) -> Array:
        return np.asarray(-np.abs(candidates.u))


class ExpectedFeasibility:
    """The expected feasibility function, E[max(2σ - |g|, 0)] (Bichon and others, 2008)."""

    def scores(self, candidates: Candidates) -> Array:
        distance = np.abs(candidates.u).clip(max=30)
        return np.asarray(candidates.std * (_excess(2 - distance) - 2 * _excess(-distance) + _excess(-2 - distance)))


def _excess(level: Array) -> Array:
    """E[max(level - Z, 0)] for a standard normal Z."""
    return np.asarray(level * special.ndtr(level) + np.exp(-0.5 * level**2) / np.sqrt(2 * np.pi))


#: The learning function for each value of the option `criterion`.
LEARNING_FUNCTIONS: dict[str, LearningFunction] = {
    "impact": VarianceReduction(),
    "u": U(),
    "eff": ExpectedFeasibility(),
}
