"""How far the numbers of a table were rounded, as their columns show it."""

from collections.abc import Sequence

import numpy as np

from alhmc.arrays import Array
from alhmc.spreadsheets.numbers import rounding_of

# A column has the digits that this share of its numbers reach, so a few longer ones do not speak for the rest.
_SHARE = 0.25
_MOST_READ = 100


def rounding_in(values: Array, rows: Sequence[Array]) -> Array:
    """Return half a unit of the last printed digit of each of the values, as a flat array.

    The `rows` hold the columns from which they come. A column shows the zeros that a single number has lost, whether it
    was printed with a fixed number of decimals or of significant digits.
    """
    alike = [np.ravel(row) for row in rows[:: len(rows) // _MOST_READ + 1] if np.size(row) == np.size(values)]
    columns = np.array(alike or [np.ravel(values)]).T
    return np.array([_in_column(value, column) for value, column in zip(np.ravel(values), columns, strict=True)])


def last_digits(values: Array) -> Array:
    """Return half a unit of the last digit of each value, judged by that value alone."""
    return np.array([_last_digit(value) for value in values])


def _in_column(value: float, column: Array) -> float:
    column = column[np.isfinite(column) & (column != 0)]
    if not np.isfinite(value) or not len(column):
        return _last_digit(value)
    digits = np.array([_last_digit(one) for one in column])
    by_decimals = float(np.quantile(digits, _SHARE, method="lower"))
    if not value:
        return float(digits.min())
    by_significant = float(np.quantile(digits / _decade(column), _SHARE, method="lower") * _decade(np.array(value)))
    return min(_last_digit(value), max(by_decimals, by_significant))


def _decade(values: Array) -> Array:
    return np.asarray(10.0 ** np.floor(np.log10(np.abs(values))))


def _last_digit(value: float) -> float:
    """Return half a unit of the last digit of a number that is written briefly. One such as 3 or 200 has two."""
    return rounding_of(np.format_float_scientific(value, min_digits=int(abs(value) >= 1))) if value else 0.0
