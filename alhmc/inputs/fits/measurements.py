"""The measured values and their flags of censoring, from whatever `fitted` is given."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from alhmc.arrays import Array, unmasked
from alhmc.labels import is_frame, is_labelled, rows_like
from alhmc.spreadsheets.column import read_column, read_flagged_column
from alhmc.spreadsheets.frames import rows_of_data


class Measurements(NamedTuple):
    values: Array
    is_censored: Array
    #: What was left out, for the user.
    notes: list[str]


def measurements(data: Any, column: str | None, censored: Any) -> Measurements:
    if isinstance(data, stats.CensoredData):
        data, censored = _unpacked(data, censored)
    notes: list[str] = []
    kept: list[int] = []
    if isinstance(censored, str) and column is None:
        raise ValueError(f"fitted: censored names the column {censored!r}, so name that of the values too, as column")
    if isinstance(data, str | os.PathLike):
        if isinstance(censored, str) and column is not None:
            (data, _, notes), censored = read_flagged_column(Path(data), column, censored)
        else:
            data, _, notes = read_column(Path(data), column)
    else:
        table = data
        if column is not None:
            censored = _column(table, censored) if isinstance(censored, str) else censored
            data = _column(table, column)
        if is_labelled(data) and data.size == len(data) > 0:
            kept, notes = _rows_of_data(table, column, data)
            if np.ndim(censored) and len(censored) == len(data) > len(kept):
                censored = np.asarray(rows_like("fitted: censored", censored, data))[kept]
            data = data.iloc[kept]
    flags = None if censored is None else _numbers("censored", rows_like("fitted: censored", censored, data))
    values = _numbers("data", data)
    if np.ma.is_masked(data):
        is_kept = ~np.ma.getmaskarray(data).ravel()
        notes = [f"{np.sum(~is_kept)} of the {len(values)} values are masked."]
        if flags is not None and len(flags) == len(values):
            flags = flags[is_kept]
        values = values[is_kept]
    if not np.isfinite(values).all():
        place = int(np.isfinite(values).argmin())
        raise ValueError(f"fitted: value {(kept[place] if kept else place) + 1} of the data is missing or infinite")
    if flags is None:
        flags = np.zeros(len(values))
    if len(flags) != len(values) or not np.isin(flags, (0, 1)).all():
        raise ValueError(f"fitted: censored must have True or 1, or False or 0, for each of the {len(values)} values")
    return Measurements(values, flags.astype(bool), notes)


def _rows_of_data(table: Any, column: str | None, values: Any) -> tuple[list[int], list[str]]:
    """Tell the `values` from their summaries. If they are a column of a DataFrame, its other columns count too."""
    if column is None or not is_frame(table):
        return rows_of_data("the table", values, [0])
    return rows_of_data("the table", table, np.ravel(np.arange(table.shape[1])[table.columns.get_loc(column)]).tolist())


def _unpacked(data: Any, censored: Any) -> tuple[Array, Array]:
    """scipy has no public way to its parts."""
    parts = vars(data)
    if censored is not None or len(parts["_left"]) or len(parts["_interval"]):
        raise ValueError("fitted: CensoredData may hold only values and lower bounds, and needs no censored beside it")
    return np.r_[parts["_uncensored"], parts["_right"]], np.arange(len(data)) >= len(parts["_uncensored"])


def _column(table: Any, name: str) -> Any:
    try:
        return table[name]
    except (KeyError, IndexError, TypeError, ValueError):
        raise ValueError(f"fitted: data has no column {name!r}") from None


def _numbers(label: str, given: Any) -> Array:
    try:
        values = np.squeeze(np.array(unmasked(given), dtype=float))
    except (TypeError, ValueError):
        raise TypeError(f"fitted: {label} must be numbers, got {given!r:.80}") from None
    if values.ndim > 1:
        raise ValueError(f"fitted: {label} has shape {values.shape}; give one column")
    return np.atleast_1d(values)
