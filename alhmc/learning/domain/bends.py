"""How g bends outside the directions that the gradients span.

The directions are fitted to some runs, so that at those g bends less outside them than at any other point. A surrogate
of their values would be off by the difference everywhere.
"""

import numpy as np

from alhmc.arrays import Array
from alhmc.learning.domain.directions import ROUNDING, lengths_outside, part_outside
from surrogates.protocol import TINY


def to_the_mean_bend(basis: Array, z: Array, gradients: Array, typical: Array) -> Array:
    """What takes g at each of these runs to its mean over all points that differ from it only outside the `basis`.

    That is a step back to the subspace by Taylor's formula, and then the mean bend, which the `typical` rows show.
    """
    if (lengths_outside(basis, gradients) <= ROUNDING * np.linalg.norm(gradients, axis=1)).all():
        return np.zeros(len(z))
    (rank, dim), outside = basis.shape, part_outside(basis, z)
    bend = np.median([_held_out_bend(rank, z, gradients, row) for row in typical])
    own = (outside * (gradients - bend * outside)).sum(axis=1)
    return np.asarray((dim - rank) * bend - own)


def _held_out_bend(rank: int, z: Array, gradients: Array, row: int) -> float:
    """Half the second derivative outside the directions that all the other runs would have given."""
    others = np.delete(gradients, row, axis=0)
    basis = np.linalg.svd(others / np.linalg.norm(others, axis=1, keepdims=True), full_matrices=False)[2][:rank]
    outside = part_outside(basis, z[row])
    return float(0.5 * outside @ gradients[row] / max(outside @ outside, TINY))
