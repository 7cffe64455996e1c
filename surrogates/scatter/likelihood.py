"""The likelihood of runs that scatter: warp(y) = mean + scale · shape(ε), with ε standard normal.

The shape is that of Jones and Pewsey (2009), with a skew and a weight of the tails.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from surrogates.protocol import TINY, Array

#: What all runs share, after each one's own mean and log scale.
SHARED = range(4)
LOG_KNEE, ASYMMETRY, SKEW, LOG_TAILS = SHARED
_STEP = 1e-3
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(4)


def shaped(scores: Array, shared: Array) -> Array:
    """From ε to the scatter, in scales."""
    return np.asarray(np.sinh((np.arcsinh(scores) + shared[SKEW]) / np.exp(shared[LOG_TAILS])))


def scores_of(residuals: Array, shared: Array) -> Array:
    """The inverse."""
    return np.asarray(np.sinh(np.exp(shared[LOG_TAILS]) * np.arcsinh(residuals) - shared[SKEW]))


@dataclass(frozen=True)
class Likelihood:
    #: Of order 1. A censored value stands at the limit beyond which it lies.
    y: Array
    #: 0 for a graded value; else -1 or 1, for the side of its limit on which it lies.
    sides: Array
    least_knee: float
    #: The σ with which the mean is known at each run.
    mean_stds: Array

    def warped(self, y: Array, shared: Array) -> tuple[Array, Array]:
        """As `Warp` has it, scaled to order 1 on the graded runs; and the log of the slopes."""
        rate = np.cosh(shared[ASYMMETRY]) / (np.exp(shared[LOG_KNEE]) + self.least_knee)
        inner, of_runs = (values * rate + np.sinh(shared[ASYMMETRY]) for values in (y, self.y[self.sides == 0]))
        size = np.sqrt(np.mean((np.arcsinh(of_runs) - shared[ASYMMETRY]) ** 2)) + TINY if len(of_runs) else 1.0
        return (np.arcsinh(inner) - shared[ASYMMETRY]) / size, np.log(rate / size) - 0.5 * np.log1p(inner**2)

    def log_densities(self, mean: Array, log_scale: Array, shared: Array) -> Array:
        """Averaged over the doubt of the mean, as variational Bayes has it.

        Else the mean would go through many of the runs, and the rest be taken for a heavy tail.
        """
        warped, log_slopes = self.warped(self.y, shared)
        residuals = (warped - mean - np.outer(_NODES, self.mean_stds)) / np.exp(log_scale)
        scores = scores_of(residuals, shared)
        log_jacobian = shared[LOG_TAILS] + 0.5 * (np.log1p(scores**2) - np.log1p(residuals**2))
        uncensored = -0.5 * scores**2 + log_jacobian - log_scale + log_slopes
        censored = self.sides != 0
        uncensored[:, censored] = special.log_ndtr(-self.sides[censored] * scores[:, censored])
        return np.asarray(_WEIGHTS @ uncensored / _WEIGHTS.sum())

    def derivatives(self, mean: Array, log_scale: Array, shared: Array) -> tuple[Array, Array]:
        """The (6, n) slopes and (6, 6, n) curvatures of each run's log density, by the arguments in their order."""
        scale = np.exp(log_scale)

        def moved(step: Array) -> Array:
            return self.log_densities(mean + step[0] * scale, log_scale + step[1], shared + step[2:])

        slopes, curvatures = _differences(moved, 2 + len(SHARED))
        slopes[0] /= scale
        curvatures[0] /= scale
        curvatures[:, 0] /= scale
        return slopes, curvatures


def _differences(function: Callable[[Array], Array], count: int) -> tuple[Array, Array]:
    steps, centre = _STEP * np.eye(count), function(np.zeros(count))
    up, down = (np.array([function(side * step) for step in steps]) for side in (1, -1))
    along = up + down - 2 * centre
    curvatures = np.empty((count, count, len(centre)))
    for i, j in zip(*np.triu_indices(count, 1), strict=True):
        both = function(steps[i] + steps[j]) + function(-steps[i] - steps[j]) - 2 * centre
        curvatures[i, j] = curvatures[j, i] = (both - along[i] - along[j]) / 2
    curvatures[np.diag_indices(count)] = along
    return (up - down) / (2 * _STEP), curvatures / _STEP**2
