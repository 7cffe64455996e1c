"""Censored observations, which are only known to lie beyond a limit: pass/fail output, plateaus and infinities.

Expectation propagation (Minka, 2001) turns each into an equivalent noisy value for the plain regression.
"""

import numpy as np
from scipy import linalg, special

from surrogates.protocol import Array

#: So many equal values at an end of the range show that the model has saturated.
TIES = 3
#: The range of values that a run gives as they are, if none is censored.
UNCENSORED = (-np.inf, np.inf)
# Relative to their size, values that differ by less than this differ by the rounding of arithmetic.
_ROUNDING = 1e-12
_DAMPING = 0.6
# In standard deviations on the right side.
_REDUNDANT = 4.5


def with_exact_ties(y: Array) -> Array:
    """A cut-off may have been through some arithmetic, so the ties at an end of each column all get one value."""
    finite = np.where(np.isfinite(y), y, np.nan)
    for end in (np.fmin.reduce(finite), np.fmax.reduce(finite)):
        is_tied = np.abs(finite - end) <= _ROUNDING * np.abs(end)
        first = np.take_along_axis(y, is_tied.argmax(axis=0, keepdims=True), axis=0)
        y = np.where(is_tied & (is_tied.sum(axis=0) >= TIES), first, y)
    return y


def is_censored(y: Array) -> Array:
    """Infinite values, and the ties at a highest safe or lowest failing value: the model has saturated there."""
    censored = ~np.isfinite(y)
    finite = y[~censored]
    if len(finite) < 2 or (len(np.unique(finite)) <= 2 and len(finite) > TIES):
        return np.ones(len(y), dtype=bool)
    for value, beyond_zero in ((finite.max(), finite.max() > 0), (finite.min(), finite.min() <= 0)):
        if beyond_zero and (finite == value).sum() >= TIES:
            censored |= y == value
    return censored


def limits_of(y: Array, censored: Array) -> Array:
    """What each value is known to reach. A plateau lies beyond all graded values, an infinity beyond 0."""
    uncensored = y[~censored]
    return np.where(np.isinf(y), 0.0, y.clip(uncensored.min(initial=0.0), uncensored.max(initial=0.0)))


def as_signs(y: Array) -> Array:
    """An infinity stands for a value of which only the side is known."""
    return np.where(y > 0, np.inf, -np.inf)


def equivalent_values(
    covariance: Array, y: Array, noise: Array, rows: Array, signs: Array, limits: Array
) -> tuple[Array, Array, Array]:
    """`y` and `noise` with those at `rows`, which serve as a first guess, matched to the `signs` of y less `limits`.

    Also which of these rows tell nothing that the others do not.
    """
    y, noise = y.copy(), noise.copy()
    for _ in range(40):
        inverse = linalg.cho_solve(linalg.cho_factor(covariance + np.diag(noise), lower=True), np.eye(len(y)))
        precision = inverse.diagonal()[rows]
        # What the other runs say about each of these.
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
