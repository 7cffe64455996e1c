"""The Nataf model: the correlation of normal scores that gives a wanted Pearson correlation."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import optimize

from alhmc.arrays import Array
from alhmc.inputs.transforms import MarginalTransform
from alhmc.labels import positions, text_labels

_NODES, _TERMS = 96, 40
_RELIABLE_SCORE = 7.5


def checked_correlation(correlation: Any, names: Sequence[str], random: Sequence[int]) -> Array:
    """The Pearson matrix of the random variables; rows and columns of constants are dropped."""
    try:
        matrix = np.array(correlation, dtype=float)
    except (TypeError, ValueError) as error:
        raise TypeError("correlation must be a square matrix of numbers") from error
    wanted = [names[column] for column in random]
    rows, columns = (positions("correlation", text_labels(correlation, axis), wanted) for axis in ("index", "columns"))
    if matrix.ndim == 2 and (order := columns or rows):
        if not (rows and columns) and matrix.shape[0] != matrix.shape[1]:
            raise ValueError(f"correlation must be square, got shape {matrix.shape}")
        matrix = matrix[np.ix_(rows or order, order)]
    elif matrix.shape == (len(names), len(names)):
        matrix = matrix[np.ix_(random, random)]
    names = wanted
    if matrix.shape != (len(names), len(names)):
        raise ValueError(f"correlation must be {len(names)} by {len(names)}, got shape {matrix.shape}")
    faults = {
        "is not a number between -1 and 1": ~(np.abs(matrix) <= 1 + 1e-12),
        "is not symmetric": np.abs(matrix - matrix.T) > 1e-9,
        "must be 1 on the diagonal": np.diag(np.abs(np.diag(matrix) - 1) > 1e-9),
    }
    for fault, where in faults.items():
        if where.any():
            i, j = np.argwhere(where)[0]
            raise ValueError(f"correlation {fault}: it is {matrix[i, j]:g} for {names[i]!r} and {names[j]!r}")
    if np.linalg.eigvalsh(matrix)[0] <= 1e-12:
        raise ValueError("correlation is not positive definite: no variables can have all these correlations")
    return (matrix + matrix.T) / 2


def score_cholesky(pearson: Array, marginals: Sequence[Any], names: Sequence[str]) -> Array:
    """The lower Cholesky factor of the correlation of the normal scores."""
    series = _hermite_series(marginals)
    scores = np.eye(len(marginals))
    for column in np.flatnonzero((pearson != 0).sum(axis=0) > 1).tolist():
        if not np.isfinite(marginals[column].var()):
            raise ValueError(f"correlation is undefined for {names[column]!r}, which has no finite variance")
    for i, j in np.argwhere(np.triu(pearson, 1) != 0):
        # Mehler's formula: the Pearson correlation is a power series in that of the scores.
        coefficients = np.r_[(series[:, i] * series[:, j])[::-1], 0.0]
        low, high = np.polyval(coefficients, [-1.0, 1.0])
        if np.isnan(low + high):
            raise ValueError(f"correlation of {names[i]!r} and {names[j]!r} cannot be set: a quantile function fails")
        if not low < pearson[i, j] < high:
            raise ValueError(
                f"correlation {pearson[i, j]:g} of {names[i]!r} and {names[j]!r} is not attainable "
                f"with these marginals: it must lie between {low:.3f} and {high:.3f}"
            )
        coefficients[-1] = -pearson[i, j]
        powers = np.arange(_TERMS, -1, -1)
        scores[i, j] = scores[j, i] = optimize.brentq(lambda r, c, k: c @ r**k, -1, 1, (coefficients, powers))
    try:
        return np.linalg.cholesky(scores)
    except np.linalg.LinAlgError:
        raise ValueError(
            "correlation is not attainable with these marginals: "
            "the matrix of their normal scores is not positive definite"
        ) from None


def pearson_of_scores(scores: Array, marginals: Sequence[Any]) -> Array:
    """The Pearson matrix that this correlation of the normal scores gives."""
    terms = [np.outer(row, row) * scores**power for power, row in enumerate(_hermite_series(marginals), start=1)]
    return np.where(np.eye(len(scores)), 1.0, np.sum(terms, axis=0))


def _hermite_series(marginals: Sequence[Any]) -> Array:
    """Coefficients 1 to _TERMS of each standardised marginal in orthonormal Hermite polynomials."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES)
    weights = weights / weights.sum()
    transform, scores = MarginalTransform(marginals), np.tile(nodes[:, None], len(marginals))
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        values = transform.values(scores)
        # Some quantile functions break down far out, where a wild value would swamp the variance.
        far_share = weights @ ((values - values[_NODES // 2]) * (np.abs(scores) > _RELIABLE_SCORE)) ** 2
        is_wild = ~(far_share <= weights @ ((values - values[_NODES // 2]) * (np.abs(scores) <= _RELIABLE_SCORE)) ** 2)
        if is_wild.any():
            values = np.where(is_wild, transform.values(scores.clip(-_RELIABLE_SCORE, _RELIABLE_SCORE)), values)
    basis = [np.ones(_NODES), nodes]
    for k in range(1, _TERMS):
        basis.append((nodes * basis[k] - np.sqrt(k) * basis[k - 1]) / np.sqrt(k + 1))
    with np.errstate(all="ignore"):  # uncorrelated marginals may have no variance
        values = values - weights @ values
        return (np.array(basis[1:]) * weights) @ values / np.sqrt(weights @ values**2)
