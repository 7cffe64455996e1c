"""The cells of a table as numbers, before it is known which of its rows hold data."""

import re
from collections.abc import Sequence

import numpy as np

from alhmc.arrays import Array
from alhmc.spreadsheets.files import Rows
from alhmc.spreadsheets.numbers import likely_mark, number_in, rounding_of
from alhmc.spreadsheets.statistics import misses

_ROWS_COMPARED = 120
_CODE = re.compile(r"\d(?![\d., ]*%)")


class Cells:
    """Rows are counted from 0. `wanted` are the columns that will be read, and `block` all those of the table."""

    def __init__(self, rows: Rows, wanted: Sequence[int], block: range) -> None:
        self.lines = [line for line, _ in rows]
        self.text = [cells + [""] * (block.stop - len(cells)) for _, cells in rows]
        self.wanted, self.block = list(wanted), block
        self._mark = likely_mark(
            cells[column] for columns in (wanted, block) for cells in self.text for column in columns
        )
        self._numbers: dict[int, Array] = {}

    def numbers(self, column: int) -> Array:
        """Return the number in each row, or NaN where there is none."""
        if column not in self._numbers:
            self._numbers[column] = np.array([self._number(cells[column]) for cells in self.text])
        return self._numbers[column]

    def among(self, rows: Sequence[int], column: int) -> Array:
        """Return the finite numbers that these rows have in a column."""
        values = self.numbers(column)[list(rows)]
        return np.asarray(values[np.isfinite(values)])

    def numeric(self, row: int, columns: Sequence[int]) -> list[int]:
        """Return those of the columns in which this row has a finite number."""
        return [column for column in columns if np.isfinite(self._number(self.text[row][column]))]

    def kind(self, row: int, column: int) -> str:
        """Return "empty", "number", "code" for a name like A12, or "text"."""
        cell = self.text[row][column]
        if not cell:
            return "empty"
        if not np.isnan(self._number(cell)):
            return "number"
        return "code" if _CODE.search(cell) else "text"

    def misses(self, row: int, column: int, others: Sequence[int]) -> dict[str, float]:
        """Return the statistics of the other rows that a cell holds, each with the cell's distance from it."""
        rounding = rounding_of(self.text[row][column], self._mark)
        return misses(self.numbers(column)[row], rounding, self.among(others, column))

    def stands_out(self, row: int, body: Sequence[int]) -> bool:
        """Whether the row lacks the number or the name that all rows of `body` have before their values."""
        for column in range(self.block.start, min(self.wanted)):
            usual = {self.kind(other, column) for other in body[-_ROWS_COMPARED:]}
            if len(usual) == 1 and self.kind(row, column) not in usual:
                return True
        return False

    def _number(self, cell: str) -> float:
        try:
            return number_in(cell, self._mark)
        except ValueError:
            return np.nan
