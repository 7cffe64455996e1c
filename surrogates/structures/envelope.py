"""A margin that is the minimum of many planes, as in the first-passage problem of a linear system.

Each run with a gradient reveals one of the planes exactly.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special
from scipy.spatial.distance import cdist

from surrogates.protocol import Array
from surrogates.values.censoring import UNCENSORED

# The tolerance for rounding errors. It is a difference of values divided by the plane's slope, so it is a distance.
_EXACT = 1e-5
# Two runs on one plane count only if they are this many standard deviations apart. Closer runs share a tangent plane on
# any smooth surface.
_APART = 1.0
# The search for new planes starts from random points, of which this share lies beyond the nearest plane.
_BEYOND = 0.09
# The search ends when unknown planes that make up _MISSING_SHARE of all would have been missed with a probability of
# only _MISS_PROBABILITY.
_MISSING_SHARE, _MISS_PROBABILITY = 0.03, 0.05
_FARTHEST_START = 8.0


@dataclass(frozen=True)
class Envelope:
    """A `Component` that predicts the minimum of the planes found so far.

    Planes that are still unknown can only lower the margin. σ is therefore the largest amount by which one of the
    latest runs lowered it.
    """

    #: The value of each distinct plane at the origin, shape (planes,), divided by `unit`.
    offsets: Array
    #: The gradient of each distinct plane, shape (planes, d), divided by `unit`.
    slopes: Array
    #: The length of the gradient of the plane whose zero set is nearest to the origin.
    unit: float
    #: How far each run after the first lay below the planes of the earlier runs, as a distance, shape (n - 1,).
    cuts: Array

    window = UNCENSORED
    sign_loss = scatter = nugget = 0.0

    @classmethod
    def through(cls, x: Array, y: Array, gradients: Array) -> "Envelope | None":
        """Return the envelope of the runs' tangent planes, or None if the runs do not show a minimum of planes.

        `x` and `gradients` have shape (n, d), and `y` has shape (n,). The runs show such a minimum if none lies above
        the plane of another, the origin is safe, there are at least two distinct planes, and two distant runs share a
        plane. All values and gradients must be finite, and no gradient may be zero.
        """
        if not (len(y) and np.isfinite(gradients).all() and np.isfinite(y).all() and gradients.any(axis=1).all()):
            return None
        offsets, lengths = y - (gradients * x).sum(axis=1), np.linalg.norm(gradients, axis=1)
        # Entry (i, j) is how far run i lies below the plane of run j.
        clearance = (offsets + x @ gradients.T - y[:, None]) / lengths
        earlier_clearance = np.where(np.tri(len(y), k=-1, dtype=bool), clearance, np.inf).min(axis=1)
        is_new = earlier_clearance > _EXACT
        is_met_twice = ((clearance <= _EXACT) & (cdist(x, x) > _APART)).any()
        if clearance.min() < -_EXACT or offsets.min() <= 0 or is_new.sum() < 2 or not is_met_twice:
            return None
        unit = float(lengths[(offsets / lengths).argmin()])
        return cls(offsets[is_new] / unit, gradients[is_new] / unit, unit, np.where(is_new, earlier_clearance, 0.0)[1:])

    @property
    def searches_needed(self) -> int:
        """The number of consecutive runs that must find no new plane before the search ends."""
        return math.ceil(-math.log(_MISS_PROBABILITY) / (_BEYOND * max(_MISSING_SHARE * len(self.offsets), 1.0)))

    def corner(self, rng: np.random.Generator) -> Array:
        """Return a random point, shape (d,), at which an unknown plane is likely to govern.

        The point is the projection of a random start onto the safe domain of the known planes. No known plane is
        negative there, and typically many are zero.
        """
        reach = self.offsets.min() / -special.ndtri(_BEYOND)
        start = (reach * rng.standard_normal(self.slopes.shape[1])).clip(-_FARTHEST_START, _FARTHEST_START)
        # The projection is a least-distance problem, which reduces to non-negative least squares (Lawson and Hanson,
        # 1974).
        terms = np.vstack([self.slopes.T, -(self.offsets + self.slopes @ start)])
        target = np.eye(len(terms))[-1]
        residual = terms @ optimize.nnls(terms, target)[0] - target
        return np.asarray(start - residual[:-1] / residual[-1])

    def predict(self, x: Array) -> tuple[Array, Array]:
        std = max(self.cuts[-self.searches_needed :].max(), _EXACT)
        return (self.offsets + x @ self.slopes.T).min(axis=1), np.full(len(x), std)

    def correlation(self, x: Array) -> Array:
        return np.ones((len(x), len(x)))

    def warp(self, y: Array) -> Array:
        return y / self.unit

    def unwarp(self, warped: Array) -> Array:
        return warped * self.unit
