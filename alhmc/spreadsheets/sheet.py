"""Finding the table in a file: its header, its units, and the rows that hold data."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from alhmc.checks import suggestion
from alhmc.spreadsheets.files import Grid, Rows, clean, grids_in
from alhmc.spreadsheets.numbers import decimal_mark, number_in

# R [MPa], R (MPa), R / MPa or R in MPa, but not the element sag[0].
_WITH_UNIT = re.compile(r"(.+?)(?:\s*\[(?!(?<=\S\[)\d+\])([^\]]*)\]|\s*\(([^)]*)\)|\s+(?:/|in)\s+(.+))")
_BEGINS_AS_A_NUMBER = re.compile(r"[+\-\u2212]?[.,]?\d(?!/)")
_SUMMARY = re.compile(
    r"(grand |sub)?total|sum|average|avg|mean|median|min(imum)?|max(imum)?|count|variance|c\.?o\.?v|"
    r"st(d|andard)?\.? ?dev(iation)?|std|summe|gesamt|mittelwert|durchschnitt|moyenne|somme|promedio|media|suma"
)


@dataclass
class Sheet:
    path: Path
    delimiter: str
    #: Without their units.
    header: list[str]
    units: list[str]
    rows: Rows
    #: What was left out, for the user.
    notes: list[str] = field(default_factory=list)

    def column(self, name: str, every_name: Sequence[str], optional: bool = False) -> int | None:
        """Letter case counts only where it tells two names apart, as E and e."""
        header, path = self.header, self.path
        matches = [index for index, cell in enumerate(header) if key_of(cell) == key_of(name)]
        if len(matches) > 1 or sum(key_of(other) == key_of(name) for other in every_name) > 1:
            matches = [index for index in matches if header[index].lstrip("'") == clean(name)] or matches * 2
        if len(matches) > 1:
            raise ValueError(f"{path}: it is not clear which column holds {name!r}; check for repeats and letter case")
        if not matches and not optional:
            raise ValueError(f"{path} has no column {name!r}.{suggestion(name, set(header) - set(every_name))}")
        return matches[0] if matches else None

    def whole_rows(self) -> Rows:
        """Each with a cell for every column."""
        for line, row in self.rows:
            if any(row[len(self.header) :]):
                raise ValueError(
                    f"{self.path}, line {line} has more cells than the header; are decimal commas unquoted?"
                )
        return [(line, row + [""] * len(self.header)) for line, row in self.rows]


def key_of(name: str) -> str:
    return clean(name).lstrip("'#").strip().casefold()


def find_sheet(path: Path, needed: Sequence[str], other_names: Collection[str] = ()) -> Sheet:
    """Under the header that has most of the `needed` names. `other_names` may also have brackets of their own."""
    wanted, found = {key_of(name) for name in needed}, []
    for grid in grids_in(path):
        ranks = [(len(wanted & _keys(row)), len(row), -index) for index, (_, row) in enumerate(grid.rows)]
        count, _, place = max(ranks, default=(0, 0, 0))
        found.append((count, grid, -place))
    most, grid, index = max(found, key=lambda one: one[0], default=(0, Grid([]), 0))
    if not most:
        raise ValueError(f"{path} has no header row with the variables {', '.join(needed)}")
    if len(sheets := [other.sheet for count, other, _ in found if count == most and other.sheet]) > 1:
        raise ValueError(
            f"{path} has such a table on each of the sheets {sheets}; save the one that is meant by itself"
        )
    if len(grid.rows[index][1]) == 1 and grid.sheet is None:  # a comma in a lone column is a decimal one
        grid = next(other for _, other, _ in found if other.delimiter == "\t")
    return _sheet_at(path, grid, index, wanted | set(map(key_of, other_names)))


def _keys(row: list[str]) -> set[str]:
    return {key_of(name) for cell in row for name in (cell, _name_and_unit(cell)[0])}


def _name_and_unit(cell: str) -> tuple[str, str]:
    match = _WITH_UNIT.fullmatch(cell)
    return (cell, "") if match is None else (match[1], (match[2] or match[3] or match[4] or "").strip())


def _sheet_at(path: Path, grid: Grid, index: int, known: set[str]) -> Sheet:
    titles, header, units = grid.rows[index][1], [], []
    for title in titles:
        name, unit = _name_and_unit(title)
        is_whole_name = key_of(title) in known or key_of(name) in map(key_of, titles)
        header.append(title if is_whole_name else name)
        units.append("" if is_whole_name else unit)
    below = grid.rows[index + 1 :]
    rows = [(line, row) for line, row in below if any(row) and row != titles and not row[0].startswith("# ")]
    if rows and not any(map(_BEGINS_AS_A_NUMBER.match, rows[0][1])) and not _summary_label(rows[0][1]):
        under = rows[0][1] + [""] * len(units)
        units = [unit or cell.strip("[]() ") for unit, cell in zip(units, under, strict=False)]
        rows = [(line, row) for line, row in rows if row != rows[0][1]]
    sheet = Sheet(path, grid.delimiter, header, units, [one for one in rows if not _summary_label(one[1])])
    for line, row in rows:
        if label := _summary_label(row):
            sheet.notes.append(f"Line {line} of {path} was left out as a summary, since it says {label!r}.")
    return sheet


def _summary_label(row: list[str]) -> str | None:
    return next((cell for cell in row if _SUMMARY.fullmatch(cell.casefold().rstrip(":. "))), None)


def read_column(path: Path, name: str | None, skip_gaps: bool = True) -> list[float]:
    """Without a name, the file must have only one column."""
    sheet = _lone_column(path) if name is None else find_sheet(path, [name])
    index = 0 if name is None else sheet.column(name, [name]) or 0
    cells = [(line, row[index]) for line, row in sheet.whole_rows() if row[index] or not skip_gaps]
    mark, values = decimal_mark(path, sheet.delimiter, {"": cells}), []
    for line, cell in cells:
        try:
            values.append(number_in(cell, mark))
        except ValueError:
            raise ValueError(f"{path}, line {line}: {cell!r} is not a number") from None
    return values


def _lone_column(path: Path) -> Sheet:
    grids = [grid for grid in grids_in(path) if grid.delimiter == "\t" and any(any(row) for _, row in grid.rows)]
    index, first = next(((i, row) for grid in grids for i, (_, row) in enumerate(grid.rows) if any(row)), (0, []))
    if len(grids) != 1 or any(first[1:]) or re.search("[,;|]", first[0]):
        raise ValueError(f"{path} is not one column of values; give it a header, and name the column")
    if _BEGINS_AS_A_NUMBER.match(first[0]):
        return _sheet_at(path, Grid([(0, ["values"]), *grids[0].rows]), 0, set())
    return _sheet_at(path, grids[0], index, set())
