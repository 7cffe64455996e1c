"""One column of measured values."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from alhmc.spreadsheets.finding import find_sheet, lone_column
from alhmc.spreadsheets.numbers import decimal_mark, number_in
from alhmc.spreadsheets.sheet import left_out_note


class Column(NamedTuple):
    values: list[float]
    lines: list[int]
    #: What was left out, for the user.
    notes: list[str]


def read_column(path: Path, name: str | None) -> Column:
    """Without a name, the file must have only one column."""
    sheet = lone_column(path) if name is None else find_sheet(path, [name])
    rows, index = sheet.whole_rows(), 0 if name is None else sheet.column(name, [name]) or 0
    cells = [(line, row[index]) for line, row in rows if row[index]]
    mark, values = decimal_mark(path, sheet.delimiter, {"": cells}), []
    for line, cell in cells:
        try:
            values.append(number_in(cell, mark))
        except ValueError:
            raise ValueError(f"{path}, line {line}: {cell!r} is not a number") from None
    gaps = [line for line, row in rows if not row[index]]
    notes = sheet.notes + ([left_out_note(path, gaps, "for want of a value")] if gaps else [])
    return Column(values, [line for line, _ in cells], notes)


def extent_of(values: Sequence[float]) -> str:
    """By which a reader can see at a glance that a summary, or another column, has slipped in."""
    return f"{len(values):,} values from {min(values):.7g} to {max(values):.7g}"
