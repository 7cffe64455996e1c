"""CSV files and .xlsx workbooks as rows of text."""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from alhmc.text import decode

_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "blanks"}
_MOST_COLUMNS, _MOST_ROWS = 16_384, 1_048_576
_WORD = re.compile(r'"[^"]+"(?!\S)|[^ \t]+')
#: Each row with its line number.
Rows = list[tuple[int, list[str]]]


class Grid(NamedTuple):
    """One way to read a text file, or one sheet of a workbook."""

    rows: Rows
    delimiter: str = "\t"
    sheet: str | None = None
    #: Of a text file.
    lines: Sequence[str] = ()
    #: How it was read, for the user.
    description: str = "as a workbook"


def grids_in(path: Path) -> list[Grid]:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise ValueError(f"{path} cannot be read: {error.strerror}") from None
    if zipfile.is_zipfile(io.BytesIO(data)):
        return _sheets(path, data)
    text = decode(data)
    if "\0" in text.rstrip("\0"):
        raise ValueError(
            f"{path} holds binary data, as an old, protected or damaged workbook does; save it as .xlsx or UTF-8 CSV"
        )
    return list(_splits(text))


def clean(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).replace("\u200b", "").replace("\ufeff", "").strip()


def key_of(name: str) -> str:
    return clean(name).lstrip("'#").strip().casefold()


def _splits(text: str) -> Iterator[Grid]:
    """A quote may begin a cell of several lines, or be a ditto or an inch mark, so both readings are offered."""
    lines = text.split("\n")
    for delimiter, name in _DELIMITERS.items():
        if delimiter != "\t" and delimiter not in text:  # a lone column is read as by tabs
            continue
        how = f"split at {name}" if delimiter in text else "as one column"
        if delimiter == " ":
            words = [[word.strip('"') or word for word in _WORD.findall(line)] for line in lines]
            yield Grid([(number, list(map(clean, row))) for number, row in enumerate(words, 1)], " ", None, lines, how)
            continue
        try:
            rows = _rows(io.StringIO(text), delimiter)
            if len(rows) == len(lines) - (not lines[-1]):
                yield Grid(rows, delimiter, None, lines, how)
                continue
            yield Grid(rows, delimiter, None, lines, f"{how}, with quotes that run over several lines,")
            apart = [(number, row) for number, line in enumerate(lines, 1) for _, row in _rows([line], delimiter)]
            yield Grid(apart, delimiter, None, lines, f"{how}, with each line by itself,")
        except csv.Error:
            continue


def _rows(lines: Iterable[str], delimiter: str) -> Rows:
    """Each with the line on which it begins."""
    reader, rows, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), [], 1
    for row in reader:
        rows.append((line, [clean(cell) for cell in row]))
        line = reader.line_num + 1
    return rows


def _sheets(path: Path, data: bytes) -> list[Grid]:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            books = [openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only) for only in (True, False)]
            pairs = zip(*(book.worksheets for book in books), strict=True)
            return [Grid(_filled_rows(values, formulas), sheet=values.title) for values, formulas in pairs]
    except Exception as error:
        raise ValueError(f"{path} is no .xlsx workbook that can be read ({error}); save it as CSV") from None


def _filled_rows(values: Any, formulas: Any) -> Rows:
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # which count every cell that merely has a colour
    rows = []
    for number, pair in enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=True), start=1):
        if pair[0] and any(cells := [_text(cell, formula) for cell, formula in zip(*pair, strict=True)]):
            rows.append((number, cells[: max(index for index, cell in enumerate(cells) if cell) + 1]))
    return rows


def _text(cell: Any, formula: Any) -> str:
    """A formula that was never calculated shows as itself, and is then refused as no number."""
    if cell.value is None and cell.data_type == "n":
        return str(formula.value or "")
    if isinstance(cell.value, float):  # in a form that cannot be taken for thousands
        return f"{cell.value!r}e0" if "." in repr(cell.value) and "e" not in repr(cell.value) else repr(cell.value)
    return clean(str("" if cell.value is None else cell.value))


def spreadsheet_text(text: str) -> str:
    """A cell that a spreadsheet shows as text instead of running it as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(spreadsheet_text, header))
    writer.writerows(rows)
    return text.getvalue()


def write_table(path: Path, header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    """A workbook if the name ends in .xlsx, and else CSV."""
    if path.suffix.lower() != ".xlsx":
        text = csv_text(header, rows)
        path.write_text(text, encoding="utf-8" if text.isascii() else "utf-8-sig")
        return
    if len(header) > _MOST_COLUMNS or len(rows) >= _MOST_ROWS:
        raise ValueError(
            f"the table has {len(header):,} columns and {len(rows) + 1:,} rows, and a workbook holds at most "
            f"{_MOST_COLUMNS:,} and {_MOST_ROWS:,}; write it as CSV"
        )
    import openpyxl

    workbook = openpyxl.Workbook()
    workbook.active.append([spreadsheet_text(name) for name in header])
    for row in rows:
        workbook.active.append([str(cell) if cell in (float("inf"), -float("inf")) else cell for cell in row])
    workbook.save(path)
