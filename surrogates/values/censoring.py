"""Censored values, which are only known to lie beyond a limit: pass/fail output, plateaus and infinities.

Expectation propagation (Minka, 2001) replaces each by an equivalent value with Gaussian noise, which ordinary
regression can use.
"""

import numpy as np
from scipy import linalg, special

from surrogates.protocol import Array

#: This many equal values at the minimum or the maximum show that the model saturates there.
TIES = 3
#: The range in which values are observed exactly when nothing is censored.
UNCENSORED = (-np.inf, np.inf)
# Values whose relative difference is below this differ only by floating-point rounding.
_ROUNDING = 1e-12
# The weight of the new estimate in each update of expectation propagation.
_DAMPING = 0.6
# A censored run is redundant if the other runs already put it this many σ on the correct side of its limit.
_REDUNDANT = 4.5


def with_exact_ties(y: Array) -> Array:
    """Return `y`, shape (n,) or (n, m), with near ties at the minimum and the maximum of each column made exact.

    A saturated value may have passed through some arithmetic, so that its copies differ in their last digits.
    """
    finite = np.where(np.isfinite(y), y, np.nan)
    for end in (np.fmin.reduce(finite), np.fmax.reduce(finite)):
        is_tied = np.abs(finite - end) <= _ROUNDING * np.abs(end)
        first = np.take_along_axis(y, is_tied.argmax(axis=0, keepdims=True), axis=0)
        y = np.where(is_tied & (is_tied.sum(axis=0) >= TIES), first, y)
    return y


def is_censored(y: Array) -> Array:
    """Return which of the values `y`, shape (n,), are censored.

    Infinite values are censored. So are ties at the highest value if it is safe, and at the lowest if it fails, because
    the model has saturated there. All values are censored if fewer than two are finite, or if the output is pass/fail:
    more than `TIES` finite values with at most two distinct ones.
    """
    censored = ~np.isfinite(y)
    finite = y[~censored]
    if len(finite) < 2 or (len(np.unique(finite)) <= 2 and len(finite) > TIES):
        return np.ones(len(y), dtype=bool)
    for value, beyond_zero in ((finite.max(), finite.max() > 0), (finite.min(), finite.min() <= 0)):
        if beyond_zero and (finite == value).sum() >= TIES:
            censored |= y == value
    return censored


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
