"""CSV files and .xlsx workbooks as rows of text."""

import csv
import io
import unicodedata
import warnings
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from alhmc.text import decode

_DELIMITERS = (",", ";", "\t", "|", " ")
#: Each row with its line number.
Rows = list[tuple[int, list[str]]]


class Grid(NamedTuple):
    """One way to read a text file, or one sheet of a workbook."""

    rows: Rows
    delimiter: str = "\t"
    sheet: str | None = None


def grids_in(path: Path) -> list[Grid]:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise ValueError(f"{path} cannot be read: {error.strerror}") from None
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"{path} is an old or protected workbook; save it as .xlsx or CSV")
    return _sheets(path, data) if data.startswith(b"PK\x03\x04") else list(_splits(decode(data)))


def clean(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).replace("\u200b", "").replace("\ufeff", "").strip()


def _splits(text: str) -> Iterator[Grid]:
    for delimiter in _DELIMITERS:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            yield Grid([(reader.line_num, [clean(cell) for cell in row]) for row in reader], delimiter)
        except csv.Error:
            continue


def _sheets(path: Path, data: bytes) -> list[Grid]:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            values, formulas = (openpyxl.load_workbook(io.BytesIO(data), data_only=only) for only in (True, False))
    except Exception as error:
        raise ValueError(f"{path} is no .xlsx workbook that can be read ({error}); save it as CSV") from None
    grids = []
    for sheet in values.worksheets:
        rows = [[_text(cell, formulas[sheet.title]) for cell in row] for row in sheet.iter_rows()]
        grids.append(Grid(list(enumerate(rows, start=1)), sheet=sheet.title))
    return grids


def _text(cell: Any, formulas: Any) -> str:
    """A formula that was never calculated shows as itself, and is then refused as no number."""
    if cell.value is None and cell.data_type == "n":
        return str(formulas[cell.coordinate].value or "")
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


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """A workbook if the name ends in .xlsx, and else CSV."""
    if path.suffix.lower() != ".xlsx":
        text = csv_text(header, rows)
        path.write_text(text, encoding="utf-8" if text.isascii() else "utf-8-sig")
        return
    import openpyxl

    workbook = openpyxl.Workbook()
    workbook.active.append([spreadsheet_text(name) for name in header])
    for row in rows:
        workbook.active.append([str(cell) if cell in (float("inf"), -float("inf")) else cell for cell in row])
    workbook.save(path)
