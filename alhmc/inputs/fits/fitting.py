"""A marginal fitted to measured values."""

import copy
import functools
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from alhmc.arrays import Array, unmasked
from alhmc.checks import suggestion, switch
from alhmc.inputs.fits.likelihood import NoMaximum, most_likely
from alhmc.inputs.fits.predictive import has_predictive, predictive_of
from alhmc.spreadsheets.column import extent_of, read_column

# Our names, with the scipy family and whether it starts at zero.
_FAMILIES = {
    "normal": ("norm", False),
    "lognormal": ("lognorm", True),
    "gumbel": ("gumbel_r", False),
    "weibull": ("weibull_min", True),
    "gamma": ("gamma", True),
}
_FEWEST_VALUES = 3


def fitted(
    data: Any, distribution: str, *, column: str | None = None, predictive: bool = False, censored: Any = None
) -> Any:
    """A frozen scipy distribution of greatest likelihood. A result warns if failure lies beyond the data.

    `data` is the measured values, a table, or a CSV or .xlsx file; `column` picks the values from the last two.
    `distribution` is "normal", "lognormal", "gumbel", "weibull" or "gamma", or a continuous family of scipy.stats.
    With `predictive` it is the distribution of the next value, with the doubt about the parameters in it.
    `censored` has True or 1 for each value that is only a lower bound, as a run-out is, or names the column that does.
    """
    switch("fitted: predictive", predictive)
    if isinstance(data, stats.CensoredData):
        data, censored = _unpacked(data, censored)
    values, left_out, lines = _values(data, column)
    is_censored = _flags(data, censored, len(values), lines)
    if len(np.unique(values[~is_censored])) < _FEWEST_VALUES:
        among = " that are not censored" * bool(is_censored.any())
        raise ValueError(f"fitted: data must hold at least {_FEWEST_VALUES} different values{among}")
    name, starts_at_zero = _FAMILIES.get(str(distribution).lower(), (str(distribution).lower(), False))
    family = getattr(stats, name, None)
    if not isinstance(family, stats.rv_continuous):
        hint = suggestion(str(distribution), _FAMILIES)
        raise ValueError(f"fitted: {distribution!r} is not a known continuous distribution.{hint}")
    if predictive and not (has_predictive(family) and starts_at_zero == bool(family.numargs)):
        raise ValueError(f"fitted: {distribution!r} has no predictive form; these have: {', '.join(_FAMILIES)}")
    if starts_at_zero and values.min() <= 0:
        raise ValueError(f"fitted: a {distribution} distribution cannot have the value {values.min():g}")
    # scipy's search starts from a scale of 1, whatever the units.
    shift, unit = (0.0, float(np.median(values))) if starts_at_zero else (float(values.mean()), float(values.std()))
    try:
        *shapes, loc, scale = _fit(family, tuple((values - shift) / unit), tuple(is_censored), starts_at_zero)
    except NoMaximum as cause:
        raise ValueError(
            f"fitted: {distribution!r} has no best fit to these values: {cause}. "
            f"Choose a family with fewer parameters, such as {', '.join(_FAMILIES)}"
        ) from None
    marginal = family(*shapes, loc=shift + unit * loc, scale=unit * scale)
    widened = functools.partial(
        _predictive, family, (*shapes, shift + unit * loc, unit * scale), tuple(values), tuple(is_censored)
    )
    if predictive:
        marginal = copy.copy(widened())
    elif has_predictive(family) and starts_at_zero == bool(family.numargs):
        marginal.predictive = widened
    marginal.measured = values
    if left_out:
        marginal.left_out = f"{' '.join(left_out)} The fit is to the {extent_of(values.tolist())} that were kept."
        warnings.warn(marginal.left_out, stacklevel=2)
    return marginal


@functools.lru_cache(maxsize=32)  # a sweep makes its inputs anew for every value
def _fit(
    family: Any, values: tuple[float, ...], is_censored: tuple[bool, ...], starts_at_zero: bool
) -> tuple[float, ...]:
    return most_likely(family, np.array(values), np.array(is_censored), starts_at_zero)


@functools.lru_cache(maxsize=32)
def _predictive(
    family: Any, parameters: tuple[float, ...], values: tuple[float, ...], is_censored: tuple[bool, ...]
) -> Any:
    return predictive_of(family(*parameters), np.array(values), np.array(is_censored))


def _unpacked(data: Any, censored: Any) -> tuple[Array, Array]:
    """scipy has no public way to its parts."""
    parts = vars(data)
    if censored is not None or len(parts["_left"]) or len(parts["_interval"]):
        raise ValueError("fitted: CensoredData may hold only values and lower bounds, and needs no censored beside it")
    return np.r_[parts["_uncensored"], parts["_right"]], np.arange(len(data)) >= len(parts["_uncensored"])


def _flags(data: Any, censored: Any, count: int, lines: list[int]) -> Array:
    if censored is None:
        return np.zeros(count, dtype=bool)
    flags, _, own_lines = _values(data, censored) if isinstance(censored, str) else _values(censored, None)
    if len(flags) != count or not np.isin(flags, (0, 1)).all() or (own_lines and own_lines != lines):
        raise ValueError(f"fitted: censored must have True or 1, or False or 0, for each of the {count} values")
    return flags.astype(bool)


def _values(data: Any, column: str | None) -> tuple[Array, list[str], list[int]]:
    """With a note on whatever was left out, and their lines if they are from a file."""
    notes, lines = list[str](), list[int]()
    if isinstance(data, str | os.PathLike):
        data, lines, notes = read_column(Path(data), column)
    elif column is not None:
        try:
            data = data[column]
        except (KeyError, IndexError, TypeError, ValueError):
            raise ValueError(f"fitted: data has no column {column!r}") from None
    if np.ma.is_masked(data) and np.squeeze(data).ndim == 1:
        data, notes = data.compressed(), [f"{np.ma.count_masked(data)} of the {data.size} values are masked."]
    try:
        values = np.squeeze(np.array(unmasked(data), dtype=float))
    except (TypeError, ValueError):
        raise TypeError(f"fitted: data must be numbers, got {data!r:.80}") from None
    if values.ndim > 1:
        raise ValueError(f"fitted: data has shape {values.shape}; give one column")
    if not np.isfinite(values).all():
        raise ValueError(f"fitted: value {np.isfinite(values).argmin() + 1} of the data is missing or infinite")
    return np.atleast_1d(values), notes, lines
