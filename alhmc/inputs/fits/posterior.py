"""The posterior of a family's two parameters, as weighted members of the family on a grid.

A member is given by its median and its spread, both of the logarithm for a family of positive values. The prior is
flat in the median and in the logarithm of the spread.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from alhmc.arrays import Array, chunks

# The nodes of the grid, in standard errors. They reach further towards large spreads, which few values allow.
_LOCATIONS, _LOG_SPREADS = np.sinh(np.linspace(-3.3, 3.3, 67)), 0.7 * np.sinh(np.linspace(-3.0, 4.2, 73))
# The prior of a gamma distribution ends at this c.o.v.
_LARGEST_COV = 10.0
_NEGLIGIBLE = 1e-25
# The plain grid stands if it gives the total of the posterior to this relative error.
_AGREEMENT = 1e-4
# More values than this are replaced by two for each of some narrow bins: in the search, and on the plain grid.
_MOST_SEARCHED, _MOST_ON_THE_PLAIN_GRID, _BINS = 600, 10_000, 150
_GOLDEN_STEPS, _MOST_MOVES, _TRIED_STEPS = 30, 8, 2.0 ** np.arange(-6, 7)


class Members(NamedTuple):
    #: One frozen distribution, with an array for each parameter.
    laws: Any
    #: These sum to 1.
    weights: Array


class _Grid(NamedTuple):
    """Each array has a row for each spread and a column for each median."""

    medians: Array
    spreads: Array
    log_weights: Array


def posterior_members(family: Any, y: Array, is_censored: Array, median: float, spread: float) -> Members:
    """Return the posterior of a family that has no shape parameter, or of loggamma, given the values `y`.

    `median` and `spread` are those of the best fit. A plain grid around them misses the posterior if the two
    parameters are strongly correlated, as for a skewed gamma or with many run-outs, so a second grid follows it.
    """
    posterior = _Posterior(family, y, is_censored, _MOST_ON_THE_PLAIN_GRID)
    error = 1 / math.sqrt((~is_censored).sum())
    with np.errstate(all="ignore"):
        spreads = spread * np.exp(error * _LOG_SPREADS)
        plain = posterior.grid(spreads, error, np.full(len(spreads), median), error * spreads)
        followed = _Posterior(family, y, is_censored, _MOST_SEARCHED).followed_grid(median, error)
        # Stored studies know a predictive law by its quantiles, so the plain grid is kept wherever it is right.
        difference = special.logsumexp(plain.log_weights) - special.logsumexp(followed.log_weights)
        grid = plain if abs(difference) < _AGREEMENT else followed
        weights = np.exp(grid.log_weights - grid.log_weights.max())
        kept = weights > _NEGLIGIBLE
        return Members(posterior.members(grid.medians[kept], grid.spreads[kept]), weights[kept] / weights.sum())


class _Posterior:
    def __init__(self, family: Any, y: Array, is_censored: Array, most_values: int) -> None:
        self._family, self._is_gamma = family, family.name == "loggamma"
        self._values, self._lower_bounds = (_counted(y[part], most_values) for part in (~is_censored, is_censored))
        self._range = float(np.ptp(y))

    def members(self, medians: Array, spreads: Array) -> Any:
        return self._family(*self._parameters(spreads, medians))

    def grid(self, spreads: Array, error: float, centres: Array, widths: Array) -> _Grid:
        """Lay the medians of each spread around its own centre. `error` is the standard error of the log spread."""
        medians = centres[:, None] + widths[:, None] * _LOCATIONS
        areas = np.outer(error * np.gradient(_LOG_SPREADS) * widths, np.gradient(_LOCATIONS))
        log_weights = self._log_likelihood(spreads[:, None], medians) + np.log(areas)
        return _Grid(medians, np.broadcast_to(spreads[:, None], medians.shape), log_weights)

    def followed_grid(self, median: float, error: float) -> _Grid:
        """Move and stretch the spreads until they cover the posterior, with the medians along its ridge."""
        centre, width = math.log(min(self._range, _LARGEST_COV) if self._is_gamma else self._range) - 1, 0.5
        for _ in range(_MOST_MOVES):
            log_spreads = centre + width * _LOG_SPREADS
            peaks, widths, heights = self._ridge(np.exp(log_spreads), median, error)
            steps = np.gradient(log_spreads)
            shares = special.softmax(heights + np.log(widths * steps))
            new_centre = shares @ log_spreads
            new_width = max(math.sqrt(shares @ (log_spreads - new_centre) ** 2), steps[shares.argmax()] / 2)
            laid = np.exp(log_spreads), width, peaks, widths
            if abs(new_centre - centre) < width / 2 and 0.7 < new_width / width < 1.5:
                break
            centre, width = new_centre, new_width
        return self.grid(*laid)

    def _ridge(self, spreads: Array, median: float, error: float) -> tuple[Array, Array, Array]:
        """Return for each spread the likeliest median, its standard error, and the log likelihood there."""
        # The logarithm of a gamma variable of small shape scatters by the square of its c.o.v.
        scales = np.maximum(spreads, spreads**2) if self._is_gamma else spreads
        reach = self._range + 5 * scales
        peaks = _maxima(lambda medians: self._log_likelihood(spreads, medians), median - reach, median + reach)
        heights = self._log_likelihood(spreads, peaks)
        steps = error * spreads * _TRIED_STEPS[:, None]
        falls = heights - np.maximum(*(self._log_likelihood(spreads, peaks + side * steps) for side in (-1, 1)))
        # One standard error from its peak, a log likelihood has fallen by a half.
        return peaks, error * spreads * _TRIED_STEPS[(falls < 0.5).sum(axis=0).clip(1, len(_TRIED_STEPS)) - 1], heights

    def _parameters(self, spreads: Array, medians: Array) -> tuple[Array, Array]:
        if self._is_gamma:
            shapes = np.minimum(spreads, _LARGEST_COV) ** -2.0
            return shapes, medians - np.log(special.gammaincinv(shapes, 0.5))
        low, middle, high = self._family.ppf([0.16, 0.5, 0.84])
        scales = spreads * 2 / (high - low)
        return medians - middle * scales, scales

    def _log_likelihood(self, spreads: Array, medians: Array) -> Array:
        parameters = [one[..., None] for one in self._parameters(spreads, medians)]
        total = np.zeros(medians.shape)
        for term, (values, counts) in ((self._family.logpdf, self._values), (self._family.logsf, self._lower_bounds)):
            for part in chunks(len(values), total.size) if len(values) else ():
                total += term(values[part], *parameters) @ counts[part]
        is_allowed = np.isfinite(total) & (spreads < (_LARGEST_COV if self._is_gamma else np.inf))
        return np.where(is_allowed, total, -np.inf)


def _counted(values: Array, most_values: int) -> tuple[Array, Array]:
    """Return the distinct values and their counts. Very many are binned, and each bin keeps its mean and variance."""
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) <= most_values:
        return distinct, counts.astype(float)
    by_score = np.quantile(values, stats.norm.cdf(np.linspace(-5, 5, _BINS)))
    edges = np.union1d(by_score, np.linspace(distinct[0], distinct[-1], _BINS))
    _, bins, counts = np.unique(np.searchsorted(edges, values), return_inverse=True, return_counts=True)
    means = np.bincount(bins, values) / counts
    deviations = np.sqrt(np.bincount(bins, (values - means[bins]) ** 2) / counts)
    return np.r_[means - deviations, means + deviations], np.r_[counts, counts] / 2


def _maxima(function: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """Find the maxima of many functions of one variable at once, by golden sections."""
    ratio, middle = (math.sqrt(5) - 1) / 2, (low + high) / 2
    for _ in range(_GOLDEN_STEPS):
        left, right = high - ratio * (high - low), low + ratio * (high - low)
        at_left, at_right = function(np.array([left, right]))
        # Where both are impossible, the maximum lies towards the middle of the first interval.
        goes_left = np.where(at_left == at_right, left + right > 2 * middle, at_left > at_right)
        low, high = np.where(goes_left, low, left), np.where(goes_left, right, high)
    return np.asarray((low + high) / 2)
