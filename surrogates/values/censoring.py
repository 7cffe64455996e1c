"""Censored values, which are only known to lie beyond a limit: pass/fail output, plateaus and infinities.

Expectation propagation (Minka, 2001) replaces each by an equivalent value with Gaussian noise, which ordinary
regression can use.
"""

import numpy as np
from scipy import linalg, special

from surrogates.protocol import Array

#: The range in which values are observed exactly when nothing is censored.
UNCENSORED = (-np.inf, np.inf)
# The weight of the new estimate in each update of expectation propagation.
_DAMPING = 0.6
# A censored run is redundant if the other runs already put it this many σ on the correct side of its limit.
_REDUNDANT = 4.5


def limits_of(y: Array, censored: Array) -> Array:
    """Return the limit that each value is known to reach. All arrays have shape (n,).

    An uncensored value is its own limit. A value on a plateau lies beyond all uncensored values and beyond zero. An
    infinite value is only known to lie beyond zero.
    """
    uncensored = y[~censored]
    return np.where(np.isinf(y), 0.0, y.clip(uncensored.min(initial=0.0), uncensored.max(initial=0.0)))


def as_signs(y: Array) -> Array:
    """Return +inf for each safe value and -inf for each failing one, which marks that only its sign is known."""
    return np.where(y > 0, np.inf, -np.inf)


def equivalent_values(
    covariance: Array, y: Array, noise: Array, rows: Array, signs: Array, limits: Array
) -> tuple[Array, Array, Array]:
    """Find the Gaussian observations that are equivalent to the censored runs, by expectation propagation.

    `covariance`, shape (n, n), is the prior covariance of all runs. `y` and `noise`, shape (n,), are their values and
    noise variances. `rows`, shape (c,), indexes the censored runs, whose entries in `y` and `noise` serve as the first
    guess. Each of these runs lies above its entry of `limits` if its entry of `signs` is 1, and below it if that is -1.
    Both have shape (c,).

    Returns copies of `y` and `noise` with the equivalent observations at `rows`, and a mask of shape (c,) that marks
    the censored runs that add nothing to what the other runs imply.
    """
    y, noise = y.copy(), noise.copy()
    for _ in range(40):
        inverse = linalg.cho_solve(linalg.cho_factor(covariance + np.diag(noise), lower=True), np.eye(len(y)))
        precision = inverse.diagonal()[rows]
        # The cavity distribution is the prediction of each censored run from all the other runs.
        mean = y[rows] - (inverse[rows] @ y) / precision
        variance = np.maximum(1 / precision - noise[rows], 1e-9 * noise[rows])
        margin = (signs * (mean - limits) / np.sqrt(variance)).clip(-30, 5)
        hazard = np.exp(-0.5 * margin**2 - special.log_ndtr(margin)) / np.sqrt(2 * np.pi)
        shrinkage = (hazard * (hazard + margin)).clip(1e-6, 1 - 1e-4)
        value, weight = mean + signs * np.sqrt(variance) / (hazard + margin), shrinkage / (1 - shrinkage) / variance
        old_weight = 1 / noise[rows]
        blend = _DAMPING * weight + (1 - _DAMPING) * old_weight
        y[rows] = (_DAMPING * weight * value + (1 - _DAMPING) * old_weight * y[rows]) / blend
        noise[rows] = 1 / blend
        if (np.abs(weight - old_weight) * variance / (1 + weight * variance)).max() < 0.02:
            break
    return y, noise, margin >= _REDUNDANT
