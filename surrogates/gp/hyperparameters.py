"""The layout of the default kernel's hyperparameters in one vector, and their priors."""

import math
from dataclasses import dataclass

import numpy as np

from surrogates.protocol import Array

#: The smallest variance of the constant term. It suits values of order 1, which is what a process is fitted to.
CONSTANT = 4.0
#: The jitter on the diagonal is this number times the number of runs and the largest prior variance. With less, the
#: Cholesky factor loses its accuracy.
JITTER = 1e-13
#: The number of directions onto which a ridge projects the inputs, which is the dimension of its active subspace.
RIDGE_RANK = 2
#: Indices into the vector. The first six entries are log variances. SHORTER is the log of the factor by which the rough
#: part's length scales are shorter than the smooth part's. LENGTHS is the log of the common length scale, and is
#: followed by each input's deviation from it. The parameters of the ridge, if there is one, come last.
LINEAR, FEATURES, SQUARES, SMOOTH, ROUGH, NUGGET, SHORTER, LENGTHS = range(8)
# The priors on the log variances are wide, because any part may explain all of the data or almost none of it.
_VARIANCE_SPREAD = 3.0
#: The mean and the standard deviation of each normal prior. The ridge's log variance has the prior of SMOOTH.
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
# Distances grow as the square root of the number of inputs, so the length scales must too (Hvarfner and others, 2024).
_LENGTH_PER_ROOT_INPUT, _LENGTH_SPREAD = 2.5, 0.8
# With more inputs than this the data cannot identify each length scale, so the prior keeps them closer together.
_MOST_IDENTIFIABLE = 30


def priors(dim: int, has_ridge: bool, scatters: bool = False) -> tuple[Array, Array]:
    """Return the prior means and standard deviations of the whole vector, for a kernel with `dim` inputs."""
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
    """Return the prior standard deviation of each entry of the ridge's projection.

    It makes the expected length scale along a direction of the ridge five standard deviations of the inputs.
    """
    return 0.2 / math.sqrt(dim)


def ridge_index(dim: int) -> int:
    """Return the index of the ridge's log variance, which the entries of its projection follow."""
    return LENGTHS + 1 + dim


@dataclass(frozen=True)
class Hyperparameters:
    """Named access to the parts of a vector of hyperparameters."""

    #: The vector. All entries are logarithms, except those of the ridge's projection.
    logs: Array
    #: The number of inputs. Any further columns of a row enter only the linear trend.
    dim: int

    @property
    def log_lengths(self) -> Array:
        """The log length scale of each input in the smooth part, shape (dim,)."""
        return np.asarray(self.logs[LENGTHS] + self.logs[LENGTHS + 1 : ridge_index(self.dim)])

    def constant(self, has_features: bool) -> float:
        """Return the variance of the constant term.

        It grows with the variances of the linear terms, because a steep plane is far from 0 at the origin.
        """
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
        """The matrix that projects the inputs onto the ridge's directions, shape (dim, RIDGE_RANK)."""
        return self.logs[ridge_index(self.dim) + 1 :].reshape(self.dim, RIDGE_RANK)
