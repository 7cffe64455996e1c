"""A polynomial fitted to gradients: cubic in each variable, and in those pairs of them that are seen to interact."""

import numpy as np
from scipy import linalg, sparse

from surrogates.protocol import TINY, Array

_RUNS_PER_POWER, _HIGHEST_POWER = 5, 3
# A pair interacts if the slope by one correlates with the other by this many standard errors. Chance gives that to
# about one pair in 100,000.
_SIGNIFICANT = 4.5
_MOST_PAIRS_PER_INPUT = 2


class Polynomial:
    """Each term is x[first] ** a * x[second] ** b."""

    def __init__(self, x: Array, gradients: Array) -> None:
        count, dim = x.shape
        powers = range(1, min(1 + count // _RUNS_PER_POWER, _HIGHEST_POWER) + 1)
        terms = [(index, a, index, 0) for index in range(dim) for a in powers]
        #: What it leaves of the gradients.
        self.residuals = self._fit(terms, x, gradients)
        if count > 2 * _RUNS_PER_POWER and len(pairs := _interacting(x, self.residuals)):
            terms += [(i, a, j, b) for i, j in pairs.tolist() for a, b in ((1, 1), (2, 1), (1, 2))]
            self.residuals = self._fit(terms, x, gradients)

    def __call__(self, x: Array) -> Array:
        dim = x.shape[1]
        powers = np.hstack([x, x * x, x * x * x, np.ones((len(x), 1))])
        first, a, second, b = self._terms
        alone, of_first = b == 0, (a - 1) * dim + first
        weights = np.bincount(of_first[alone], self._weights[alone], powers.shape[1])
        products = powers[:, of_first[~alone]] * powers[:, ((b - 1) * dim + second)[~alone]]
        return np.asarray(powers @ weights + products @ self._weights[~alone])

    def _fit(self, terms: list[tuple[int, int, int, int]], x: Array, gradients: Array) -> Array:
        self._terms = first, a, second, b = np.array(terms).T
        by_first = a * x[:, first] ** (a - 1) * x[:, second] ** b
        by_second = b * x[:, first] ** a * x[:, second] ** (b - 1).clip(min=0)
        starts = np.arange(len(x))[:, None] * x.shape[1]
        rows, columns = np.r_[starts + first, starts + second].ravel(), np.tile(np.arange(len(terms)), 2 * len(x))
        slopes = sparse.csr_array((np.r_[by_first, by_second].ravel(), (rows, columns)), (x.size, len(terms)))
        normal = (slopes.T @ slopes).toarray()
        normal += np.diag(1e-8 * normal.diagonal() + 1e-12)
        self._weights = linalg.cho_solve(linalg.cho_factor(normal), slopes.T @ gradients.ravel())
        return np.asarray(gradients - (slopes @ self._weights).reshape(x.shape))


def _interacting(x: Array, residuals: Array) -> Array:
    def standardised(columns: Array) -> Array:
        return np.asarray((columns - columns.mean(axis=0)) / (columns.std(axis=0) + TINY))

    correlations = standardised(residuals).T @ standardised(x) / len(x)
    scores = np.arctanh(correlations.clip(-0.999, 0.999)) * np.sqrt(len(x) - 2 * _HIGHEST_POWER)
    scores = np.triu(np.abs(scores + scores.T) / np.sqrt(2), 1)
    pairs = np.argwhere(scores > _SIGNIFICANT)
    return np.asarray(pairs[np.argsort(-scores[tuple(pairs.T)])[: _MOST_PAIRS_PER_INPUT * x.shape[1]]])
