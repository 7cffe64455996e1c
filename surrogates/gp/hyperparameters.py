"""The hyperparameters of the default kernel, as the one vector that the search moves, and their priors."""

import math
from dataclasses import dataclass

import numpy as np

from surrogates.protocol import Array

#: The least variance of the constant term. The values that a process meets are of order 1.
CONSTANT = 4.0
#: Relative to the largest prior variance; below this the Cholesky factor loses its digits.
JITTER = 1e-13
#: The number of oblique directions of a ridge.
RIDGE_RANK = 2
#: The places in the vector. First come log variances; then the log of how much shorter the rough part's length scales
#: are; then the log of the common length scale, and each input's deviation from that; then the ridge's, if any.
LINEAR, FEATURES, SQUARES, SMOOTH, ROUGH, NUGGET, SHORTER, LENGTHS = range(8)
# Any part may explain all of the data, or next to nothing.
_VARIANCE_SPREAD = 3.0
#: The mean and the standard deviation of each normal prior. The ridge's variance has that of the smooth part.
PRIORS = {
    LINEAR: (-1.0, _VARIANCE_SPREAD),
    FEATURES: (-2.0, _VARIANCE_SPREAD),
    SQUARES: (-6.0, _VARIANCE_SPREAD),
    SMOOTH: (0.0, _VARIANCE_SPREAD),
    ROUGH: (-3.0, _VARIANCE_SPREAD),
    NUGGET: (-16.0, 5.0),
    SHORTER: (0.3, 0.7),
}
_PRIORS_OF_SCATTER = PRIORS | {ROUGH: (-10.0, 1.0), NUGGET: (-2.0, _VARIANCE_SPREAD), SMOOTH: (-2.0, _VARIANCE_SPREAD)}
# Distances grow as the root of the number of inputs, and so must length scales (Hvarfner and others, 2024).
_LENGTH_PER_ROOT_INPUT, _LENGTH_SPREAD = 2.5, 0.8
# With more inputs the data cannot tell their length scales apart, so the prior holds them closer.
_MOST_IDENTIFIABLE = 30


def priors(dim: int, has_ridge: bool, scatters: bool = False) -> tuple[Array, Array]:
    """The means and the standard deviations of the whole vector."""
    common = math.log(_LENGTH_PER_ROOT_INPUT * math.sqrt(dim)), _LENGTH_SPREAD
    deviation = 0.0, 1.0 if dim <= _MOST_IDENTIFIABLE else 0.5
    named = _PRIORS_OF_SCATTER if scatters else PRIORS
    pairs = [*named.values(), common] + [deviation] * dim
    if has_ridge:
        pairs.append(PRIORS[SMOOTH])
        pairs += [(0.0, projection_spread(dim))] * (RIDGE_RANK * dim)
    means, spreads = zip(*pairs, strict=True)
    return np.array(means), np.array(spreads)


def projection_spread(dim: int) -> float:
    """Of the prior of each entry: the length scale across a ridge is expected to be five standard deviations."""
    return 0.2 / math.sqrt(dim)


def ridge_index(dim: int) -> int:
    """The place of the ridge's log variance, which the entries of its projection follow."""
    return LENGTHS + 1 + dim


@dataclass(frozen=True)
class Hyperparameters:
    logs: Array
    #: The number of inputs. Any further columns of a row serve only the trend.
    dim: int

    @property
    def log_lengths(self) -> Array:
        return np.asarray(self.logs[LENGTHS] + self.logs[LENGTHS + 1 : ridge_index(self.dim)])

    def constant(self, has_features: bool) -> float:
        """The variance of the constant term. It grows with the slopes: a steep plane is far from 0 at the centre."""
        factor = 1 + math.exp(self.logs[LINEAR])
        if has_features:
            factor += math.exp(self.logs[FEATURES])
        return CONSTANT * factor

    @property
    def has_ridge(self) -> bool:
        return len(self.logs) > ridge_index(self.dim)

    @property
    def log_ridge_variance(self) -> float:
        return float(self.logs[ridge_index(self.dim)])

    @property
    def projection(self) -> Array:
        """From the inputs to the place across the ridge."""
        return self.logs[ridge_index(self.dim) + 1 :].reshape(self.dim, RIDGE_RANK)
