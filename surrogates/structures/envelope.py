"""The least of many planes, as the margin of a linear system's first passage is. Each gradient is one of them."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special
from scipy.spatial.distance import cdist

from surrogates.protocol import Array
from surrogates.values.censoring import UNCENSORED

# Of a plane's slope: what rounding may leave.
_EXACT = 1e-5
# In standard deviations. Runs that are nearer share a tangent plane on any smooth surface.
_APART = 1.0
# The search starts from points of which this share lies beyond the nearest plane.
_BEYOND = 0.09
# It ends when planes with this share of all would have shown, but for a chance of 5 %.
_MISSING_SHARE, _MISS_PROBABILITY = 0.03, 0.05
_FARTHEST_START = 8.0


@dataclass(frozen=True)
class Envelope:
    """A `Component`. Planes that have not been met can only lower it, and σ is how far the latest of them did."""

    #: Of the distinct planes, in units in which the nearest has a slope of 1.
    offsets: Array
    slopes: Array
    unit: float
    #: For each run, how far it lay below the planes of those before it.
    cuts: Array

    window = UNCENSORED
    sign_loss = scatter = nugget = 0.0

    @classmethod
    def through(cls, x: Array, y: Array, gradients: Array) -> "Envelope | None":
        """If no run lies above another's plane, the centre is safe, and one of several planes was met twice."""
        if not (len(y) and np.isfinite(gradients).all() and np.isfinite(y).all() and gradients.any(axis=1).all()):
            return None
        offsets, lengths = y - (gradients * x).sum(axis=1), np.linalg.norm(gradients, axis=1)
        clearance = (offsets + x @ gradients.T - y[:, None]) / lengths  # of each run under each plane
        earlier_clearance = np.where(np.tri(len(y), k=-1, dtype=bool), clearance, np.inf).min(axis=1)
        is_new = earlier_clearance > _EXACT
        is_met_twice = ((clearance <= _EXACT) & (cdist(x, x) > _APART)).any()
        if clearance.min() < -_EXACT or offsets.min() <= 0 or is_new.sum() < 2 or not is_met_twice:
            return None
        unit = float(lengths[(offsets / lengths).argmin()])
        return cls(offsets[is_new] / unit, gradients[is_new] / unit, unit, np.where(is_new, earlier_clearance, 0.0)[1:])

    @property
    def searches_needed(self) -> int:
        """So many in a row must find no new plane."""
        return math.ceil(-math.log(_MISS_PROBABILITY) / (_BEYOND * max(_MISSING_SHARE * len(self.offsets), 1.0)))

    def corner(self, rng: np.random.Generator) -> Array:
        """A point where many known planes are zero and none is negative, so that any other is likely to govern."""
        reach = self.offsets.min() / -special.ndtri(_BEYOND)
        start = (reach * rng.standard_normal(self.slopes.shape[1])).clip(-_FARTHEST_START, _FARTHEST_START)
        # The nearest safe point, as a problem of least distance (Lawson and Hanson, 1974).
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
