"""The likelihood of runs that scatter: warp(y) = mean + scale · shape(ε), where ε is standard normal.

The shape is the sinh-arcsinh transform of Jones and Pewsey (2009), which has a skewness and a tail weight. Each run has
its own mean and scale. ε is called the normal score of the run.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from surrogates.protocol import TINY, Array

#: The indices of the parameters that all runs share: two of the warp, then two of the shape.
SHARED = range(4)
LOG_KNEE, ASYMMETRY, SKEW, LOG_TAILS = SHARED
# The step of the finite differences.
_STEP = 1e-3
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(4)


def shaped(scores: Array, shared: Array) -> Array:
    """Convert normal scores ε to residuals in units of the scale. `shared` has shape (4,)."""
    return np.asarray(np.sinh((np.arcsinh(scores) + shared[SKEW]) / np.exp(shared[LOG_TAILS])))


def scores_of(residuals: Array, shared: Array) -> Array:
    """Convert residuals in units of the scale to normal scores ε. This is the inverse of `shaped`."""
    return np.asarray(np.sinh(np.exp(shared[LOG_TAILS]) * np.arcsinh(residuals) - shared[SKEW]))


@dataclass(frozen=True)
class Likelihood:
    """The likelihood of n runs, as a function of their means, their log scales and the shared parameters."""

    #: The values, scaled to order 1, shape (n,). A censored value is replaced by the limit beyond which it lies.
    y: Array
    #: 0 for an uncensored value, -1 for one below its limit and 1 for one above it, shape (n,).
    sides: Array
    #: The lower bound on the knee of the warp.
    least_knee: float
    #: The posterior standard deviation of the mean at each run, shape (n,).
    mean_stds: Array

    def warped(self, y: Array, shared: Array) -> tuple[Array, Array]:
        """Return the warped values and the log of the warp's derivative at each, both with the shape of `y`.

        The warp is that of `Warp`, scaled so that the uncensored runs have a root mean square of 1.
        """
        rate = np.cosh(shared[ASYMMETRY]) / (np.exp(shared[LOG_KNEE]) + self.least_knee)
        inner, of_runs = (values * rate + np.sinh(shared[ASYMMETRY]) for values in (y, self.y[self.sides == 0]))
        size = np.sqrt(np.mean((np.arcsinh(of_runs) - shared[ASYMMETRY]) ** 2)) + TINY if len(of_runs) else 1.0
        return (np.arcsinh(inner) - shared[ASYMMETRY]) / size, np.log(rate / size) - 0.5 * np.log1p(inner**2)

    def log_densities(self, mean: Array, log_scale: Array, shared: Array) -> Array:
        """Return the log likelihood of each run, up to a constant. `mean`, `log_scale` and the result have shape (n,).

        The log likelihood is averaged over the uncertainty of the mean, as in variational Bayes. Without that, the
        fitted mean would pass through many of the runs, and the other runs would be taken for a heavy tail.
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
        """Return the gradient, shape (6, n), and the Hessian, shape (6, 6, n), of each run's log likelihood.

        The six variables are the run's mean, its log scale and the four shared parameters.
        """
        scale = np.exp(log_scale)

        def moved(step: Array) -> Array:
            return self.log_densities(mean + step[0] * scale, log_scale + step[1], shared + step[2:])

        slopes, curvatures = _differences(moved, 2 + len(SHARED))
        slopes[0] /= scale
        curvatures[0] /= scale
        curvatures[:, 0] /= scale
        return slopes, curvatures


def _differences(function: Callable[[Array], Array], count: int) -> tuple[Array, Array]:
    """Return the gradient and the Hessian at zero of a function of `count` variables, by central differences."""
    steps, centre = _STEP * np.eye(count), function(np.zeros(count))
    up, down = (np.array([function(side * step) for step in steps]) for side in (1, -1))
    along = up + down - 2 * centre
    curvatures = np.empty((count, count, len(centre)))
    for i, j in zip(*np.triu_indices(count, 1), strict=True):
        both = function(steps[i] + steps[j]) + function(-steps[i] - steps[j]) - 2 * centre
        curvatures[i, j] = curvatures[j, i] = (both - along[i] - along[j]) / 2
    curvatures[np.diag_indices(count)] = along
    return (up - down) / (2 * _STEP), curvatures / _STEP**2
