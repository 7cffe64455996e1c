"""The Nataf model: the correlation of normal scores that gives a wanted Pearson correlation."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import optimize

from alhmc.arrays import Array
from alhmc.inputs.steps import Stepped
from alhmc.inputs.transforms import MarginalTransform

_NODES, _TERMS = 96, 40
_RELIABLE_SCORE = 7.5
# A correlation this near to the largest that the series gives is that of one variable which determines the other.
_AT_THE_LIMIT = 1e-3
# Gauss's rule does not suit a quantile function with steps, which gets an even grid.
_GRID = np.linspace(-8, 8, 40_001)


def scores_of_pearson(pearson: Array, marginals: Sequence[Any], names: Sequence[str]) -> Array:
    """The correlation of the normal scores."""
    series = _hermite_series(marginals)
    scores = np.eye(len(marginals))
    for column in np.flatnonzero((pearson != 0).sum(axis=0) > 1).tolist():
        if hasattr(marginals[column], "var") and not np.isfinite(marginals[column].var()):
            raise ValueError(
                f"a Pearson correlation is undefined for {names[column]!r}, which has no finite variance; "
                "give a rank correlation, with measure='spearman'"
            )
    solved: dict[tuple[bytes, float], float] = {}  # a random field repeats its pairs
    for i, j in np.argwhere(np.triu(pearson, 1) != 0):
        terms, wanted = series[:, i] * series[:, j], float(pearson[i, j])
        if (key := (terms.tobytes(), wanted)) not in solved:
            solved[key] = _solve(terms, wanted, f"{names[i]!r} and {names[j]!r}")
        scores[i, j] = scores[j, i] = solved[key]
    return scores


def _solve(terms: Array, wanted: float, pair: str) -> float:
    """Mehler's formula: the Pearson correlation is a power series in that of the scores."""
    coefficients, powers = np.r_[terms[::-1], 0.0], np.arange(_TERMS, -1, -1)
    low, high = coefficients @ (-1.0) ** powers, coefficients.sum()
    if np.isnan(low + high):
        raise ValueError(f"correlation of {pair} cannot be set: a quantile function fails")
    if not low - _AT_THE_LIMIT < wanted < high + _AT_THE_LIMIT:
        raise ValueError(
            f"correlation {wanted:g} of {pair} is not attainable with these marginals: "
            f"it must lie between {low:.3f} and {high:.3f}. A rank correlation (measure=) has no such limits"
        )
    if not low + 1e-14 < wanted < high - 1e-14:
        return float(np.sign(wanted))
    coefficients[-1] = -wanted
    return float(optimize.brentq(lambda r: coefficients @ r**powers, -1, 1))


def score_changes(scores: Array, marginals: Sequence[Any], shifts_of: Callable[[Any, Array], Array]) -> Array:
    """(variable, its mean or standard deviation, other variable): how their scores' correlation has to change with it,
    for the Pearson correlation to stay as it is."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES)
    nodes, weights = nodes[np.abs(nodes) < _RELIABLE_SCORE], weights[np.abs(nodes) < _RELIABLE_SCORE] / weights.sum()
    series, basis, powers = _hermite_series(marginals), _basis(nodes) * weights, np.arange(1, _TERMS + 1)[:, None]
    changes, values = np.zeros((len(scores), 2, len(scores))), MarginalTransform(marginals).values
    x = values(np.tile(nodes[:, None], len(marginals)))
    for index in np.flatnonzero((np.abs(scores) > 1e-12).sum(axis=0) > 1).tolist():
        if isinstance(marginals[index], Stepped):
            continue
        own, correlations = series[:, index, None], scores[index]
        std = np.sqrt(weights @ (x[:, index] - weights @ x[:, index]) ** 2)
        of_series = (basis @ shifts_of(marginals[index], nodes).T - own * [0, 1]) / std
        slopes = (powers * own * series * correlations ** (powers - 1)).sum(axis=0)
        changes[index] = -(of_series.T @ (series * correlations**powers)) / slopes
        changes[index, :, index] = 0.0
    return np.nan_to_num(changes)


def pearson_of_scores(scores: Array, marginals: Sequence[Any]) -> Array:
    """The Pearson matrix that this correlation of the normal scores gives."""
    terms = [np.outer(row, row) * scores**power for power, row in enumerate(_hermite_series(marginals), start=1)]
    return np.where(np.eye(len(scores)), 1.0, np.sum(terms, axis=0))


def _hermite_series(marginals: Sequence[Any]) -> Array:
    """Coefficients 1 to _TERMS of each standardised marginal in orthonormal Hermite polynomials."""
    series = _series(marginals, *np.polynomial.hermite_e.hermegauss(_NODES))
    if stepped := [column for column, marginal in enumerate(marginals) if isinstance(marginal, Stepped)]:
        series[:, stepped] = _series([marginals[column] for column in stepped], _GRID, np.exp(-(_GRID**2) / 2))
    return series


def _series(marginals: Sequence[Any], nodes: Array, weights: Array) -> Array:
    weights = weights / weights.sum()
    transform, scores = MarginalTransform(marginals), np.tile(nodes[:, None], len(marginals))
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        values = transform.values(scores)
        # Some quantile functions break down far out, where a wild value would swamp the variance.
        far_share = weights @ ((values - values[len(nodes) // 2]) * (np.abs(scores) > _RELIABLE_SCORE)) ** 2
        is_wild = ~(
            far_share <= weights @ ((values - values[len(nodes) // 2]) * (np.abs(scores) <= _RELIABLE_SCORE)) ** 2
        )
        if is_wild.any():
            values = np.where(is_wild, transform.values(scores.clip(-_RELIABLE_SCORE, _RELIABLE_SCORE)), values)
    with np.errstate(all="ignore"):  # uncorrelated marginals may have no variance
        values = values - weights @ values
        return (_basis(nodes) * weights) @ values / np.sqrt(weights @ values**2)


def _basis(nodes: Array) -> Array:
    basis = [np.ones(len(nodes)), nodes]
    for k in range(1, _TERMS):
        basis.append((nodes * basis[k] - np.sqrt(k) * basis[k - 1]) / np.sqrt(k + 1))
    return np.array(basis[1:])
