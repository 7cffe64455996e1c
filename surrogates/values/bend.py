"""The shifted logarithm log(1 + κy)/κ (Box and Cox, 1964). It keeps the sign of y, and is y itself at κ = 0.

It makes a plane of "a limit less a product of powers". Unlike a `Warp` it has one number, which a scan can find for
many columns at once, or for several processes together.
"""

from collections.abc import Callable

import numpy as np

from surrogates.protocol import TINY, Array

# The scan is over the asinh of the log of how much the farthest value is stretched. Each round is finer.
_WIDEST, _POINTS, _ROUNDS = 3.0, 13, 4
_LARGEST_EXPONENT = 50.0
# Values that have only just passed zero leave this share of their range on that side.
_LEAST_REACH = 0.05


def bent(y: Array, kappa: Array | float) -> Array:
    """What lies beyond the logarithm's pole is put at it; infinities stay."""
    kappa = np.where(kappa == 0, TINY**0.5, kappa)
    values = np.log1p((kappa * np.where(np.isinf(y), 0.0, y)).clip(min=1e-12 - 1)) / kappa
    return np.where(np.isinf(y), y, values)


def unbent(values: Array, kappa: Array | float) -> Array:
    kappa = np.where(kappa == 0, TINY**0.5, kappa)
    return np.asarray(np.expm1((kappa * values).clip(max=_LARGEST_EXPONENT)) / kappa)


def normalised(y: Array, bends: Array | float) -> tuple[Array, Array]:
    """The bent columns with a root mean square of 1, and the log Jacobian of that."""
    values = bent(y, bends)
    size = np.sqrt(np.mean(values**2, axis=0)).clip(min=TINY)
    return values / size, -(bends * values).sum(axis=0) - len(y) * np.log(size)


def best_kappas(y: Array, log_density: Callable[[Array], Array]) -> Array:
    """For each column of y. `log_density` is of each column of normalised values."""
    least = _LEAST_REACH * np.ptp(y, axis=0) + TINY**0.25
    below, above = np.maximum(-y.min(axis=0), least), np.maximum(y.max(axis=0), least)
    best, width, columns = np.zeros(y.shape[1]), _WIDEST, np.arange(y.shape[1])
    for _ in range(_ROUNDS):
        places = (best + np.linspace(-width, width, _POINTS)[:, None]).clip(-_WIDEST, _WIDEST)
        bends = -np.expm1(-np.abs(np.sinh(places))) * np.where(places > 0, 1 / below, -1 / above)
        values, log_jacobian = normalised(np.tile(y, _POINTS), bends.ravel())
        chosen = (log_density(values) + log_jacobian).reshape(_POINTS, -1).argmax(axis=0)
        best, width = places[chosen, columns], 2 * width / (_POINTS - 1)
    return np.asarray(bends[chosen, columns])
