"""The summary rows of a DataFrame or a Series, found by writing its cells as a file would hold them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from alhmc.spreadsheets.files import Rows, clean
from alhmc.spreadsheets.summaries import is_summary_word, without_summaries


def rows_of_data(source: str, table: Any, wanted: Sequence[int], are_runs: bool = False) -> tuple[list[int], list[str]]:
    """Return the positions of the rows that hold data, and a note on each that was left out or might have been.

    `wanted` are the positions of the columns that will be read. Messages call the table `source`.
    """
    columns = _columns_of(table)
    levels = len(columns) - (table.shape[1] if table.ndim == 2 else 1)
    texts = zip(*map(_as_text, columns), strict=True)
    rows: Rows = [(number, list(cells)) for number, cells in enumerate(texts, start=1)]
    places = [levels + place for place in wanted]
    kept, notes = without_summaries(source, rows, places, range(len(columns)), are_runs, noun="Row")
    return [number - 1 for number, _ in kept], notes


def has_summary_words(table: Any) -> bool:
    """Return whether a label of a row, or a cell, is a word such as "Mean"."""
    return any(isinstance(cell, str) and is_summary_word(clean(cell)) for one in _columns_of(table) for cell in one)


def _columns_of(table: Any) -> list[Any]:
    """Return the levels of the index, and then the columns. The numbers that pandas gives to rows are no column."""
    index = table.index
    is_own = index.nlevels > 1 or index.name is not None or index.dtype.kind != "i"
    levels = [index.get_level_values(level) for level in range(index.nlevels)] if is_own else []
    return [*levels, *([table] if table.ndim == 1 else [column for _, column in table.items()])]


def _as_text(column: Any) -> list[str]:
    cells = zip(column.to_numpy(), np.asarray(column.isna()), strict=True)
    return ["" if is_missing else clean(str(cell)) for cell, is_missing in cells]
