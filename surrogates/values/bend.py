"""The shifted logarithm log(1 + κy)/κ (Box and Cox, 1964), whose parameter κ is called its curvature.

The transform keeps the sign of y, and is the identity at κ = 0. It turns a margin of the form "a limit less a product
of powers" into a linear function of the inputs' logarithms. Unlike a `Warp` it has only one parameter, so a grid search
can find κ for many columns at once, or for several processes together.
"""

from collections.abc import Callable

import numpy as np

from surrogates.protocol import TINY, Array

# The grid is uniform in asinh(log s), where s is the largest slope that the transform has within the range of the
# values. It reaches ±_WIDEST and has _POINTS points. Each round refines it around the best point.
_WIDEST, _POINTS, _ROUNDS = 3.0, 13, 4
_LARGEST_EXPONENT = 50.0
# The values are taken to reach at least this share of their range on each side of zero. This bounds κ when they have
# only just crossed zero.
_LEAST_REACH = 0.05


def bent(y: Array, kappa: Array | float) -> Array:
    """Apply the shifted logarithm with curvature `kappa`, which is a number or has one entry for each column of `y`.

    A value beyond the pole of the logarithm is moved to just inside the pole. Infinite values are unchanged.
    """
    kappa = np.where(kappa == 0, TINY**0.5, kappa)
    values = np.log1p((kappa * np.where(np.isinf(y), 0.0, y)).clip(min=1e-12 - 1)) / kappa
    return np.where(np.isinf(y), y, values)


def unbent(values: Array, kappa: Array | float) -> Array:
    """Invert `bent`."""
    kappa = np.where(kappa == 0, TINY**0.5, kappa)
    return np.asarray(np.expm1((kappa * values).clip(max=_LARGEST_EXPONENT)) / kappa)


def normalised(y: Array, bends: Array | float) -> tuple[Array, Array]:
    """Apply the shifted logarithm to each column of `y`, shape (n, m), and scale it to a root mean square of 1.

    Returns the values, shape (n, m), and the log Jacobian of the whole transform for each column, shape (m,).
    """
    values = bent(y, bends)
    size = np.sqrt(np.mean(values**2, axis=0)).clip(min=TINY)
    return values / size, -(bends * values).sum(axis=0) - len(y) * np.log(size)


def best_kappas(y: Array, log_density: Callable[[Array], Array]) -> Array:
    """Return the curvature κ that maximises the likelihood of each column of `y`. The shapes are (n, m) and (m,).

    `log_density` maps any number k of normalised columns, shape (n, k), to their log densities, shape (k,).
    """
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
