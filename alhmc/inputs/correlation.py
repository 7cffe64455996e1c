"""Correlation matrices: checking them, and the factor that turns independent normals into correlated scores."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from alhmc.arrays import Array, unmasked
from alhmc.inputs.nataf import scores_of_pearson
from alhmc.labels import by_one_level, is_frame, positions, text_labels

MEASURES = ("pearson", "spearman", "kendall", "normal")
# A direction with less variance than this, of the unit variance of each score, is no dimension of the inputs.
_NO_VARIANCE = 1e-7
# A matrix may be indefinite by rounding. It is mended if that changes no entry by more than this.
_LARGEST_REPAIR = 0.01


def checked_correlation(correlation: Any, names: Sequence[str], random: Sequence[int]) -> Array:
    """The matrix of the random variables; rows and columns of constants are dropped."""
    try:
        matrix = np.array(unmasked(correlation), dtype=float)
    except (TypeError, ValueError) as error:
        raise TypeError("correlation must be a square matrix of numbers") from error
    wanted = [names[column] for column in random]
    for axis in ("index", "columns") if is_frame(correlation) else ():
        correlation = by_one_level("correlation", correlation, wanted, axis)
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
    matrix = (matrix + matrix.T) / 2
    if factor_of(matrix) is None:
        raise ValueError("correlation is not positive definite: no variables can have all these correlations")
    return np.asarray(matrix)


def score_factor(matrix: Array, measure: str, marginals: Sequence[Any], names: Sequence[str], reduce: bool) -> Array:
    """The (variables, dimensions) factor of the correlation of the normal scores."""
    if measure == "pearson":
        scores = scores_of_pearson(matrix, marginals, names)
    else:
        by_rank = {"spearman": 2 * np.sin(np.pi * matrix / 6), "kendall": np.sin(np.pi * matrix / 2)}
        scores = np.where(np.abs(matrix) == 1, matrix, by_rank.get(measure, matrix))
    factor = factor_of(scores, _NO_VARIANCE if reduce else 0.0)
    if factor is None:
        cause = "with these marginals" if measure == "pearson" else "by a normal copula"
        raise ValueError(
            f"correlation is not attainable {cause}: the matrix of the normal scores is not positive definite"
        )
    return factor


def factor_of(matrix: Array, least_variance: float = _NO_VARIANCE) -> Array | None:
    """Cholesky's if the matrix has full rank. Else each group of joined variables keeps the dimensions that it has."""
    if np.linalg.eigvalsh(matrix)[0] > max(least_variance, 1e-13):
        return np.linalg.cholesky(matrix)
    count, groups = connected_components(matrix != 0)
    columns = []
    for members in (np.flatnonzero(groups == group) for group in range(count)):
        own = _factor_of_group(matrix[np.ix_(members, members)])
        columns.append(np.zeros((len(matrix), own.shape[1])))
        columns[-1][members] = own
    factor = np.hstack(columns)
    return factor if np.abs(factor @ factor.T - matrix).max() <= _LARGEST_REPAIR else None


def _factor_of_group(matrix: Array) -> Array:
    variances, axes = np.linalg.eigh(matrix)
    if variances[0] > _NO_VARIANCE:
        return np.linalg.cholesky(matrix)
    # A direction spreads its variance over all the variables, and one as small as the negative ones is noise.
    kept = np.flatnonzero(variances > max(_NO_VARIANCE * len(matrix), -variances[0]))[::-1]
    signs = np.where(np.sqrt(np.arange(1, len(matrix) + 1)) @ axes[:, kept] < 0, -1.0, 1.0)  # LAPACK's are arbitrary
    factor = axes[:, kept] * signs * np.sqrt(variances[kept])
    return np.asarray(factor / np.linalg.norm(factor, axis=1, keepdims=True))
