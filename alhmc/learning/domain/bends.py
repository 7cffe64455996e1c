"""A correction for the curvature of g outside the active subspace.

The subspace is fitted to the runs, so g has less curvature outside it at those runs than at other points. A surrogate
of their uncorrected values would be biased by the difference everywhere.
"""

import numpy as np

from alhmc.arrays import Array
from alhmc.learning.domain.directions import ROUNDING, lengths_outside, part_outside
from surrogates.protocol import TINY


def to_the_mean_bend(basis: Array, z: Array, gradients: Array, typical: Array) -> Array:
    """Return the shift, shape (n,), from g at each run to its mean over the directions outside the active subspace.

    The shift is a Taylor step back to the subspace, plus the effect of the mean curvature, which is estimated from the
    rows `typical`. `basis` has shape (rank, d), and `z` and `gradients` have shape (n, d).
    """
    if (lengths_outside(basis, gradients) <= ROUNDING * np.linalg.norm(gradients, axis=1)).all():
        return np.zeros(len(z))
    (rank, dim), outside = basis.shape, part_outside(basis, z)
    bend = np.median([_held_out_bend(rank, z, gradients, row) for row in typical])
    own = (outside * (gradients - bend * outside)).sum(axis=1)
    return np.asarray((dim - rank) * bend - own)


def _held_out_bend(rank: int, z: Array, gradients: Array, row: int) -> float:
    """Return half the second derivative of g at one run, outside the subspace that the other runs would give."""
    others = np.delete(gradients, row, axis=0)
    basis = np.linalg.svd(others / np.linalg.norm(others, axis=1, keepdims=True), full_matrices=False)[2][:rank]
    outside = part_outside(basis, z[row])
    return float(0.5 * outside @ gradients[row] / max(outside @ outside, TINY))
