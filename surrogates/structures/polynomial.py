"""A polynomial that is fitted to gradients. It is at most cubic in each input and in each interacting pair."""

import numpy as np
from scipy import linalg, sparse

from surrogates.protocol import TINY, Array

# The degree in each input rises by one for every _RUNS_PER_POWER runs, up to _HIGHEST_POWER.
_RUNS_PER_POWER, _HIGHEST_POWER = 5, 3
# Two inputs interact if the residual derivative with respect to one correlates with the other by this many standard
# errors. About one pair in 100,000 does so by chance.
_SIGNIFICANT = 4.5
_MOST_PAIRS_PER_INPUT = 2


class Polynomial:
    """A least-squares fit to the `gradients` at the points `x`, both of shape (n, d).

    A term (first, a, second, b) stands for x[first] ** a * x[second] ** b. There is no constant term.
    A column of NaN is a derivative that is not observed. It enters no equation, so the terms in such inputs alone
    keep a weight of zero, and their products with other inputs are found from the derivatives along those.
    """

    def __init__(self, x: Array, gradients: Array) -> None:
        count, dim = x.shape
        self._is_observed = np.asarray(~np.isnan(gradients).all(axis=0))
        gradients = np.where(self._is_observed, gradients, 0.0)
        powers = range(1, min(1 + count // _RUNS_PER_POWER, _HIGHEST_POWER) + 1)
        terms = [(index, a, index, 0) for index in range(dim) for a in powers]
        #: The gradients less those of the polynomial, shape (n, d). They are 0 where none is observed.
        self.residuals = self._fit(terms, x, gradients)
        if count > 2 * _RUNS_PER_POWER and len(pairs := _interacting(x, self.residuals, self._is_observed)):
            terms += [(i, a, j, b) for i, j in pairs.tolist() for a, b in ((1, 1), (2, 1), (1, 2))]
            self.residuals = self._fit(terms, x, gradients)

    def __call__(self, x: Array) -> Array:
        """Return the polynomial's values, shape (n,), at the points `x`, shape (n, d)."""
        dim = x.shape[1]
        powers = np.hstack([x, x * x, x * x * x, np.ones((len(x), 1))])
        first, a, second, b = self._terms
        alone, of_first = b == 0, (a - 1) * dim + first
        weights = np.bincount(of_first[alone], self._weights[alone], powers.shape[1])
        products = powers[:, of_first[~alone]] * powers[:, ((b - 1) * dim + second)[~alone]]
        return np.asarray(powers @ weights + products @ self._weights[~alone])

    def _fit(self, terms: list[tuple[int, int, int, int]], x: Array, gradients: Array) -> Array:
        """Fit the weights of these terms, and return the residual gradients, shape (n, d)."""
        self._terms = first, a, second, b = np.array(terms).T
        by_first = a * x[:, first] ** (a - 1) * x[:, second] ** b * self._is_observed[first]
        by_second = b * x[:, first] ** a * x[:, second] ** (b - 1).clip(min=0) * self._is_observed[second]
        starts = np.arange(len(x))[:, None] * x.shape[1]
        rows, columns = np.r_[starts + first, starts + second].ravel(), np.tile(np.arange(len(terms)), 2 * len(x))
        slopes = sparse.csr_array((np.r_[by_first, by_second].ravel(), (rows, columns)), (x.size, len(terms)))
        normal = (slopes.T @ slopes).toarray()
        normal += np.diag(1e-8 * normal.diagonal() + 1e-12)
        self._weights = linalg.cho_solve(linalg.cho_factor(normal), slopes.T @ gradients.ravel())
        return np.asarray(gradients - (slopes @ self._weights).reshape(x.shape))


def _interacting(x: Array, residuals: Array, is_observed: Array) -> Array:
    """Return the indices of the pairs of inputs that interact significantly, strongest first, shape (pairs, 2)."""

    def standardised(columns: Array) -> Array:
        return np.asarray((columns - columns.mean(axis=0)) / (columns.std(axis=0) + TINY))

    correlations = standardised(residuals).T @ standardised(x) / len(x)
    scores = np.arctanh(correlations.clip(-0.999, 0.999)) * np.sqrt(len(x) - 2 * _HIGHEST_POWER)
    witnesses = np.add.outer(is_observed, is_observed, dtype=float).clip(min=1)  # the observed derivatives of a pair
    scores = np.triu(np.abs(scores + scores.T) / np.sqrt(witnesses), 1)
    pairs = np.argwhere(scores > _SIGNIFICANT)
    return np.asarray(pairs[np.argsort(-scores[tuple(pairs.T)])[: _MOST_PAIRS_PER_INPUT * x.shape[1]]])
