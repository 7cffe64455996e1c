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
        sine = math.sin(angle)
        return np.minimum(self.along * sine, 1.0), min(self.elsewhere * sine, 1.0)


class MassLearner:
    def __init__(self, dim: int) -> None:
        self._dim = dim
        self._tried: list[tuple[Array, Array, Array]] = []
        self._accepted = np.empty((0, dim))
        self._curvature, self._count = np.zeros((dim, dim), dtype=np.float32), 0
        self.rates: Rates | None = None

    def note(self, momenta: Array, g: Array, accepted: Array) -> None:
        """Unit normal vectors, the values of g to which they led, and which of them were taken."""
        self._tried.append((momenta, g, accepted))

    def update(self, angle: float) -> float:
        """Slow down the directions in which only small momenta were accepted. Returns the equivalent angle."""
        if not self._tried:
            return angle
        (momenta, g, accepted), self._tried = zip(*self._tried, strict=True), []
        basis = np.eye(self._dim) if self._dim <= _FULL_MATRIX_UP_TO else self._narrow_axes(momenta, np.concatenate(g))
        rank = basis.shape[1]
        if not rank:
            self._accepted = self._accepted[:0]
            return angle
        self._accepted = np.concatenate([self._accepted, np.concatenate(momenta).compress(np.concatenate(accepted), 0)])
        if len(self._accepted) < _MOVES_PER_AXIS * rank:
            return angle
        moves, self._accepted = self._accepted @ basis, self._accepted[:0]
        second_moment = moves.T @ moves / len(moves)
        elsewhere = math.sin(angle)
        stretch = elsewhere * np.eye(rank)
        if self.rates is not None:
            sines, elsewhere = self.rates.sines(angle)
            overlap = basis.T @ self.rates.axes
            overlap /= np.maximum(np.sqrt((overlap**2).sum(axis=0)), 0.9)  # a refined axis is the same axis
            stretch = elsewhere * np.eye(rank) + overlap * (sines - elsewhere) @ overlap.T
        variances, turn = np.linalg.eigh(stretch @ second_moment @ stretch)
        if rank == self._dim:
            variances *= rank / second_moment.trace()
        sines = np.sqrt(np.minimum(np.maximum(variances, 1e-30), 1.0))
        self.rates = Rates(basis @ turn, sines / sines[0], elsewhere / sines[0])
        return math.asin(sines[0])

    def _narrow_axes(self, batches: tuple[Array, ...], g: Array) -> Array:
        """Directions in which a large move of either sign raises g, if they stand out from the noise."""
        ranks = np.empty(len(g), dtype=np.float32)
        ranks[g.argsort()] = (np.arange(len(g)) - (len(g) - 1) / 2) * (math.sqrt(12) / len(g))
        momenta = np.concatenate(batches, dtype=np.float32)
        self._curvature += (momenta * ranks[:, None]).T @ momenta
        self._count += len(g)
        noise = 2.4 * math.sqrt(self._dim * self._count) + self._dim
        # The Cholesky factor is a far cheaper way than eigenvalues to learn that none is large.
        if not linalg.lapack.spotrf(noise * np.eye(self._dim, dtype=np.float32) - self._curvature)[1]:
            return np.empty((self._dim, 0))
        values, axes = np.linalg.eigh(self._curvature.astype(float))
        return axes[:, values > noise][:, -_MOST_NARROW_AXES:]
