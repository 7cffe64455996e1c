"""One column of measured values, and the column of flags that may go with it."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from alhmc.spreadsheets.finding import find_sheet, lone_column
from alhmc.spreadsheets.numbers import decimal_mark, number_in
from alhmc.spreadsheets.sheet import Sheet, left_out_note

_FLAGS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}


class Column(NamedTuple):
    values: list[float]
    lines: list[int]
    #: What was left out, for the user.
    notes: list[str]


def read_column(path: Path, name: str | None) -> Column:
    """Without a name, the file must have only one column."""
    if name is None:
        return _column_of(lone_column(path), 0)
    sheet = find_sheet(path, [name])
    return _column_of(sheet, _index_of(sheet, name, [name]))


def read_flagged_column(path: Path, name: str, flag_name: str) -> tuple[Column, list[bool]]:
    """Read the values, and the flag beside each. The values alone decide which rows are data."""
    sheet, names = find_sheet(path, [name], [flag_name]), [name, flag_name]
    column, index = _column_of(sheet, _index_of(sheet, name, names)), _index_of(sheet, flag_name, names)
    cells = {line: row[index] for line, row in sheet.whole_rows()}
    flags = []
    for line in column.lines:
        try:
            flag = _FLAGS[word] if (word := cells[line].casefold()) in _FLAGS else float(word.replace(",", "."))
        except ValueError:
            flag = None
        if flag not in (0, 1):
            raise ValueError(
                f"{path}, line {line}, column {flag_name!r}: {cells[line]!r} is no flag; "
                "write 1, true or yes for a censored value, and 0, false or no for any other"
            )
        flags.append(bool(flag))
    return column, flags


def _index_of(sheet: Sheet, name: str, names: Sequence[str]) -> int:
    sheet.whole_rows()  # a fault of the table comes before a column that it seems to lack
    return sheet.column(name, names) or 0


def _column_of(sheet: Sheet, index: int) -> Column:
    path, rows = sheet.path, sheet.whole_rows()
    cells = [(line, row[index]) for line, row in rows if row[index]]
    mark, values = decimal_mark(sheet, {"": cells}), []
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
