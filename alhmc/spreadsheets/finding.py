"""Finding the table in a file.

Every way to read the file is tried. If two that make sense give other numbers, it is refused.
"""

import re
from collections.abc import Collection, Sequence
from pathlib import Path

from alhmc.spreadsheets.files import Grid, grids_in, key_of
from alhmc.spreadsheets.reading import ADVICE, BEGINS_AS_A_NUMBER, NUMBER, Reading, trimmed
from alhmc.spreadsheets.sheet import Sheet
from alhmc.spreadsheets.titles import name_and_unit, words_of


def find_sheet(path: Path, needed: Sequence[str], other_names: Collection[str] = (), are_runs: bool = False) -> Sheet:
    """Under the header that has most of the `needed` names. `other_names` may also have brackets of their own."""
    wanted, names = {key_of(name) for name in needed}, [*needed, *other_names]
    headers = [(grid, *_headers(grid, wanted, names)) for grid in grids_in(path)]
    most = max((count for _, count, _ in headers), default=0)
    if not most:
        raise ValueError(f"{path} has no header row with the variables {', '.join(needed)}")
    readings = [
        Reading(path, grid, index, wanted, names)
        for grid, count, indices in headers
        if count == most
        for index in indices
    ]
    if len(sheets := list(dict.fromkeys(one.grid.sheet for one in readings if one.grid.sheet))) > 1:
        raise ValueError(
            f"{path} has such a table on each of the sheets {sheets}; save the one that is meant by itself"
        )
    # A line that only begins with the name is a title, if the header comes before the first number.
    sensible = [one for one in readings if one.makes_sense]
    readings = [one for one in readings if not any(one.is_title_above(other) for other in sensible)]
    readings.sort(key=lambda one: (not one.makes_sense, one.sheet.fault is not None, -len(one.sheet.header)))
    best = readings[0]
    for other in (one for one in readings if one.is_rival_of(best)):
        if other.numbers != best.numbers:
            raise ValueError(f"{path} can be read in two ways: {best.beside(other)}; or {other.beside(best)}. {ADVICE}")
    return best.finished(are_runs)


def lone_column(path: Path) -> Sheet:
    """Of a file that has no other, with a title or without."""
    grids = [grid for grid in grids_in(path) if grid.delimiter == "\t" and any(any(row) for _, row in grid.rows)]
    rows = [(index, row) for grid in grids[:1] for index, (_, row) in enumerate(grid.rows) if any(row)]
    index, first = rows[0] if rows else (0, [""])
    if len(grids) != 1 or any(first[1:]) or re.search("[,;|]", first[0]):
        raise ValueError(f"{path} is not one column of values; give it a header, and name the column")
    if BEGINS_AS_A_NUMBER.match(first[0]):
        titled = grids[0]._replace(rows=[(0, ["values"]), *grids[0].rows], lines=())
        return Reading(path, titled, 0, {"values"}, []).finished()
    return Reading(path, grids[0], index, {key_of(first[0])}, [first[0]]).finished()


def _headers(grid: Grid, wanted: set[str], names: Sequence[str]) -> tuple[int, list[int]]:
    """How many of the wanted names a row has at most, and the rows that head a table with so many."""
    counts = [
        len(wanted & _keys(_words(grid.lines[line - 1], names) if grid.delimiter == " " else row))
        if _has_letters(row)
        else 0
        for line, row in grid.rows
    ]
    most = max(counts, default=0)
    indices = [index for index, count in enumerate(counts) if count == most > 0]
    # A name beside a number is more likely a remark, as in "fy, 355".
    indices = [index for index in indices if not any(map(NUMBER.fullmatch, grid.rows[index][1]))] or indices[:1]
    heads: dict[tuple[str, ...], int] = {}
    for index, end in zip(indices, [*indices[1:], None], strict=False):
        has_data = any(NUMBER.fullmatch(cell) for _, row in grid.rows[index + 1 : end] for cell in row)
        if has_data or not (end or heads):  # else it is a title that begins with the name
            heads.setdefault(trimmed(grid.rows[index][1]), index)
    return most, list(heads.values())


def _has_letters(row: list[str]) -> bool:
    return not all(NUMBER.fullmatch(cell) and not cell.isdigit() for cell in row if cell)


def _words(line: str, names: Sequence[str]) -> list[str]:
    """Whatever may be a title between blanks."""
    return [*line.split(), *words_of(line, names), *re.split(r"\s\s+", line.strip())]


def _keys(row: list[str]) -> set[str]:
    return {key_of(name) for cell in row for name in (cell, name_and_unit(cell)[0])}
