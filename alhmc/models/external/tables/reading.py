"""The tables of a solver's file that the user asked for, and what is to be said about them."""

import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from alhmc.models.external import logs
from alhmc.models.external.tables.scan import Scan
from alhmc.models.external.tables.sought import Remarks, Sought
from alhmc.models.external.tables.table import Line, Table
from alhmc.models.runs import Remark
from alhmc.spreadsheets.files import grids_in

BLOCKS = ("first", "last", "all")
# A full disk leaves a file of whole blocks.
_DISK_BLOCK = 4096
_MOST_DESCRIBED = 8


class Reading(NamedTuple):
    #: Those that were chosen; none if one of them is missing.
    tables: list[Table]
    #: Those that were not.
    others: list[Table]
    remarks: list[Remark]

    def place(self, path: Path, encoding: str | None, index: int) -> str:
        """Of the number with this index."""
        number = [number for table in self.tables for number in table.line_numbers][index]
        lines = enumerate(_Lines(path, encoding), start=1)
        return next(f"line {at}: {text.strip()}" for at, text in lines if at == number)

    def description(self) -> list[str]:
        """For a person: which lines were read, and which skipped."""
        said = []
        for table in self.tables[:_MOST_DESCRIBED]:
            each = " of each record" if table.layout.reads_every_record else ""
            said.append(f"read column {table.layout.index + 1}{each} of {len(table.words):,} rows in {_span(table)}")
            said += [f"  under {line}" for line in table.titles[-3:]]
            said += [f"  skipped {line}" for line in table.skipped[:_MOST_DESCRIBED]]
            said += [f"  up to {line}" for line in filter(None, [table.end])]
        said += [f"skipped the table in {_span(table)}" for table in self.others[:_MOST_DESCRIBED]]
        unnamed = sum(max(len(tables) - _MOST_DESCRIBED, 0) for tables in (self.tables, self.others))
        return said + [f"and {unnamed:,} more tables"] * bool(unnamed)


def read_tables(path: Path, encoding: str | None, sought: Sought) -> Reading:
    lines = _Lines(path, encoding)
    scan = Scan(sought, lines)
    if not any(scan.tables) and sought.title is None:
        scan = Scan(sought, lines, takes_any_label=True)
    chosen = {"first": scan.tables[:1], "last": scan.tables[-1:], "all": scan.tables}[sought.block]
    tables, found = list(filter(None, chosen)) if all(chosen) else [], list(filter(None, scan.tables))
    if lines.ends_in_a_word and tables and tables[-1].line_numbers[-1] == scan.last_line.number:
        _check_whole(path, tables[-1], scan.last_line, scan.remarks)
    where = path.name + ("" if sought.after is None else f", under {sought.after.pattern!r}")
    remarks = list(scan.remarks.values())
    if len(found) > 1 and not sought.is_block_chosen:
        taken = "the last is read" if sought.block == "last" else "all are read as one"
        count = f"there {'seem to be' if 'rest' in scan.remarks else 'are'} {len(found):,} tables"
        remarks.append(Remark("tables", f"{count}, and {taken}. Say which is meant, by `block`"))
    remarks = [one._replace(topic=f"{where}: {one.topic}", text=f"In {where}: {one.text}.") for one in remarks]
    is_read = set(map(id, tables))
    return Reading(tables, [table for table in found if id(table) not in is_read], remarks)


class _Lines:
    """The lines of a text file, or the rows of a workbook with tabs between their cells."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self._path, self._encoding = path, encoding
        #: Whether the text that has been read so far ends without a line end or a blank.
        self.ends_in_a_word = False

    def __iter__(self) -> Iterator[str]:
        if zipfile.is_zipfile(self._path):
            yield from self._rows_of_the_workbook()
            return
        for piece in logs.pieces(self._path, self._encoding):
            self.ends_in_a_word = not piece.rstrip("\0").endswith(("\n", " "))
            yield from piece.removesuffix("\n").split("\n")

    def _rows_of_the_workbook(self) -> Iterator[str]:
        for grid in grids_in(self._path):
            rows, width = dict(grid.rows), max((len(row) for _, row in grid.rows), default=0)
            for number in range(1, max(rows, default=0) + 2):
                row = rows.get(number, [])
                yield "\t".join(row + [""] * (width - len(row))) if row else ""


def _check_whole(path: Path, table: Table, last: Line, remarks: Remarks) -> None:
    """Check a last row that has no line end. Many programs leave that out, so it alone is no sign of a cut."""
    is_cut = path.stat().st_size % _DISK_BLOCK == 0 or table.ends_in_a_stump()
    if is_cut:
        raise last.fault(f"ends {path.name} in the middle of a number, as a full disk does")
    if is_cut is None:
        remarks.doubt("cut", f"the file has no last line end, and may be cut short in {last}")


def _span(table: Table) -> str:
    first, last = table.line_numbers[0], table.line_numbers[-1]
    return f"line {first}" if first == last else f"lines {first} to {last}"
