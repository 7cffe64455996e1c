"""The active subspace: the few directions, among many inputs, that the gradients span (Constantine, 2015)."""

import numpy as np

from alhmc.arrays import Array
from alhmc.samplers.mixture import MANY_DIMENSIONS

#: The fraction of a gradient's length that rounding leaves outside a subspace that contains it.
ROUNDING = 1e-9
# The subspace is the smallest that leaves at most this fraction of every gradient's length outside.
_NEGLIGIBLE = 0.01
# Failing that, the largest subspace is accepted if it leaves out at most `_TOLERABLE` of the gradients' spread.
_MOST_DIRECTIONS, _TOLERABLE = 8, 0.1
# Evidence or a design can move the inputs by several σ along an omitted direction, so this stricter limit applies.
_NEGLIGIBLE_IF_MOVED = 1e-3
# Any few gradients span few directions, so each direction must be confirmed by a further gradient.
_GRADIENTS_PER_DIRECTION = 2


def directions_of(gradients: Array, known: Array | None, is_strict: bool = False) -> Array | None:
    """Return an orthonormal basis, shape (rank, d), of `gradients`, shape (n, d), or None if no small one exists.

    The steepest direction comes first. The `known` basis is kept while it is adequate. With `is_strict`, the basis must
    span the gradients almost exactly.
    """
    gradients = gradients[np.isfinite(gradients).all(axis=1) & gradients.any(axis=1)]
    count, dim = gradients.shape
    most = min(_MOST_DIRECTIONS, count // _GRADIENTS_PER_DIRECTION)
    if dim <= MANY_DIMENSIONS or not most:
        return None
    units = gradients / np.linalg.norm(gradients, axis=1, keepdims=True)
    if known is not None and _serves(known, units, most, is_strict):
        return known
    axes = np.linalg.svd(units, full_matrices=False)[2]
    basis = next((axes[:rank] for rank in range(1, most + 1) if _serves(axes[:rank], units, most, is_strict)), None)
    if basis is None:
        return None
    # A steep term then has an axis to itself, and the surrogate a length scale for it.
    return np.asarray(np.linalg.svd(gradients @ basis.T, full_matrices=False)[2] @ basis)


def across_parameters(vectors: Array, axes: list[int]) -> Array:
    """Project vectors, shape (n, d), onto the random inputs. That drops their components along `axes`, known or not."""
    return np.where(np.isin(np.arange(vectors.shape[1]), axes), 0.0, vectors)


def part_outside(basis: Array, vectors: Array) -> Array:
    return np.asarray(vectors - vectors @ basis.T @ basis)


def lengths_outside(basis: Array, gradients: Array) -> Array:
    return np.asarray(np.linalg.norm(part_outside(basis, gradients), axis=1))


def _serves(basis: Array, units: Array, most: int, is_strict: bool) -> bool:
    outside = lengths_outside(basis, units).max()
    if is_strict and outside > _NEGLIGIBLE_IF_MOVED:
        return False
    if len(basis) < most:
        return bool(outside <= _NEGLIGIBLE) and not _leaves_one_direction(basis, units)
    spread = np.sqrt(units.var(axis=0).sum())
    return bool(outside <= max(_NEGLIGIBLE, _TOLERABLE * spread))


def _leaves_one_direction(basis: Array, units: Array) -> bool:
    """Return whether the gradients' parts outside the basis all lie along one direction, however small they are.

    The slope along a valley's floor is tiny compared with that of its walls, and yet failure lies along the floor.
    """
    lengths = lengths_outside(basis, units)
    if np.median(lengths) <= ROUNDING:
        return False
    left = part_outside(basis, units) / lengths.clip(min=ROUNDING)[:, None]
    leading = np.linalg.svd(left, full_matrices=False)[2][:1]
    return bool(np.median(lengths_outside(leading, left)) <= _TOLERABLE)
