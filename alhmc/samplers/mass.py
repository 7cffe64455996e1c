"""A mass matrix for standard normal space, learnt from how proposals fared.

The seeds' own covariance would be the obvious source, but it feeds back into the chains that it moves: in
trials that left the estimate 8 to 45 % low. Accepted moves show the shape of the level without that bias.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from alhmc.arrays import Array

_FULL_MATRIX_UP_TO = 20
_MOST_NARROW_AXES = 5
_MOVES_PER_AXIS = 50


@dataclass
class Rates:
    """How much faster than the slowest each of the (d, r) `axes` turns, and all other directions."""

    axes: Array
    along: Array
    elsewhere: float

    def sines(self, angle: float) -> tuple[Array, float]:
        return np.minimum(self.along * math.sin(angle), 1.0), min(self.elsewhere * math.sin(angle), 1.0)


class MassLearner:
    def __init__(self, dim: int) -> None:
        self._dim = dim
        self._accepted: list[Array] = []
        self._tried: list[tuple[Array, Array]] = []
        self._curvature, self._count = np.zeros((dim, dim), dtype=np.float32), 0
        self.rates: Rates | None = None

    def note_values(self, momenta: Array, g: Array) -> None:
        """Unit normal vectors, and the values of g to which they led."""
        if self._dim > _FULL_MATRIX_UP_TO:
            self._tried.append((momenta, g))

    def note_accepted(self, momenta: Array) -> None:
        self._accepted.append(momenta)

    def update(self, angle: float) -> float:
        """Slow down the directions in which only small momenta were accepted. Returns the equivalent angle."""
        basis = np.eye(self._dim) if self._dim <= _FULL_MATRIX_UP_TO else self._narrow_axes()
        rank = basis.shape[1]
        if not rank:
            self._accepted = []
        if not rank or sum(map(len, self._accepted)) < _MOVES_PER_AXIS * rank:
            return angle
        moves, self._accepted = np.vstack(self._accepted) @ basis, []
        second_moment = moves.T @ moves / len(moves)
        elsewhere = math.sin(angle)
        stretch = elsewhere * np.eye(rank)
        if self.rates is not None:
            sines, elsewhere = self.rates.sines(angle)
            overlap = basis.T @ self.rates.axes
            overlap /= np.linalg.norm(overlap, axis=0).clip(min=0.9)  # an axis that has been refined is the same axis
            stretch = elsewhere * np.eye(rank) + overlap * (sines - elsewhere) @ overlap.T
        variances, turn = np.linalg.eigh(stretch @ second_moment @ stretch)
        if rank == self._dim:
            variances *= rank / np.trace(second_moment)
        sines = np.sqrt(variances.clip(1e-30, 1.0))
        self.rates = Rates(basis @ turn, sines / sines[0], elsewhere / sines[0])
        return math.asin(sines[0])

    def _narrow_axes(self) -> Array:
        """Directions in which a large move of either sign raises g, if they stand out from the noise."""
        if self._tried:
            momenta, g = (np.concatenate(part) for part in zip(*self._tried, strict=True))
            ranks = (g.argsort().argsort() - (len(g) - 1) / 2) * (math.sqrt(12) / len(g))
            momenta = momenta.astype(np.float32)
            self._curvature += (momenta.T * ranks.astype(np.float32)) @ momenta
            self._count, self._tried = self._count + len(g), []
        noise = 2.4 * math.sqrt(self._dim * self._count) + self._dim
        # The Cholesky factor is a far cheaper way than eigenvalues to learn that none is large.
        if (
            not self._count
            or not linalg.lapack.spotrf(noise * np.eye(self._dim, dtype=np.float32) - self._curvature)[1]
        ):
            return np.empty((self._dim, 0))
        values, axes = np.linalg.eigh(self._curvature.astype(float))
        return axes[:, values > noise][:, -_MOST_NARROW_AXES:]
