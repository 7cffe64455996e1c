"""Runs as CSV: written plainly, and read as spreadsheets and editors save them."""

import csv
import io
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from alhmc.arrays import Array
from alhmc.checks import suggestion
from alhmc.models.text import decode, parse_number
from alhmc.tracking.tracker import spreadsheet_text

_DELIMITERS = (",", ";", "\t", "|", " ")
_FAILED = ("nan", "failed", "fail", "error", "#n/a", "n/a", "na")
_GROUPING = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
# 1,234 or 1.234: a decimal fraction to some, a thousand to others.
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{other}\d{{3}})+(\{mark}\d*)?") for mark, other in (".,", ",.")}


@dataclass
class Table:
    x: Array
    responses: Array
    #: Rows whose result has not been filled in.
    waiting: int


def write_points(x: Array, names: Sequence[str], responses: Sequence[str]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(spreadsheet_text, [*names, *responses]))
    writer.writerows([*point, *[""] * len(responses)] for point in x.tolist())
    return text.getvalue()


def read_runs(path: Path, names: Sequence[str], constants: dict[str, float], responses: Sequence[str] | None) -> Table:
    """Columns are found by name. Results are in `responses`, or else in g, or in g1, g2 and so on."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise ValueError(f"{path} cannot be read: {error.strerror}") from None
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError(f"{path} is a workbook; save it as CSV")
    delimiter, header, rows = _split(path, decode(data), [name for name in names if name not in constants])
    results = list(responses or _result_columns(path, header, names))
    columns = {name: _column(path, header, name, [*names, *results], name in constants) for name in [*names, *results]}
    cells: dict[str, list[tuple[int, str]]] = {name: [] for name in columns if columns[name] is not None}
    waiting = 0
    for line, row in rows:
        if any(row[len(header) :]):
            raise ValueError(f"{path}, line {line} has more cells than the header; are decimal commas unquoted?")
        row = row + [""] * len(header)
        picked = {name: row[index] for name, index in columns.items() if index is not None}
        if not any(picked[name] for name in results):
            waiting += all(picked[name] for name in names if name in picked)
            continue
        for name, cell in picked.items():
            cells[name].append((line, cell))
    mark = _decimal_mark(path, delimiter, [cell for column in cells.values() for cell in column])
    values = {
        name: [_number(path, line, name, cell, mark, name in results) for line, cell in column]
        for name, column in cells.items()
    }
    count = len(values[results[0]])
    x = np.column_stack([values.get(name, np.full(count, constants.get(name))) for name in names])
    return Table(x, np.column_stack([values[name] for name in results]), waiting)


def _clean(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).replace("\u200b", "").replace("\ufeff", "").strip()


def _key(name: str) -> str:
    return _clean(name).lstrip("'#").strip().casefold()


def _split(path: Path, text: str, needed: list[str]) -> tuple[str, list[str], list[tuple[int, list[str]]]]:
    """The delimiter and the header that name most variables, and the rows under that header."""
    wanted, best = {_key(name) for name in needed}, None
    for delimiter in _DELIMITERS:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            rows = [(reader.line_num, [_clean(cell) for cell in row]) for row in reader]
        except csv.Error:
            continue
        for index, (_, row) in enumerate(rows):
            found = len(wanted & set(map(_key, row)))
            if found and (
                best is None
                or found > best[0]
                or (found == best[0] and delimiter == best[1] and len(row) > len(best[2]))
            ):
                best = found, delimiter, row, rows[index + 1 :]
    if best is None:
        raise ValueError(f"{path} has no header row with the variables {', '.join(needed)}")
    _, delimiter, header, rows = best
    kept = [(line, row) for line, row in rows if any(row) and row != header and not row[0].startswith("# ")]
    return delimiter, header, kept


def _result_columns(path: Path, header: list[str], names: Sequence[str]) -> list[str]:
    taken = {_key(name) for name in names}
    found = [
        cell
        for cell in header
        if re.fullmatch(r"g\d*", _key(cell))
        and (_key(cell) not in taken or (cell not in names and set(names) <= set(header)))
    ]
    if not found:
        raise ValueError(f"{path} has no column g with the results; name others as responses under [model]")
    return sorted(found, key=lambda cell: int(_key(cell)[1:] or 0))


def _column(path: Path, header: list[str], name: str, every_name: list[str], optional: bool) -> int | None:
    """Letter case counts only where it tells two names apart, as E and e."""
    matches = [index for index, cell in enumerate(header) if _key(cell) == _key(name)]
    if len(matches) > 1 or sum(_key(other) == _key(name) for other in every_name) > 1:
        matches = [index for index in matches if header[index].lstrip("'") == _clean(name)] or matches * 2
    if len(matches) > 1:
        raise ValueError(f"{path}: it is not clear which column holds {name!r}; check for repeats and letter case")
    if not matches and not optional:
        raise ValueError(f"{path} has no column {name!r}.{suggestion(name, set(header) - set(every_name))}")
    return matches[0] if matches else None


def _decimal_mark(path: Path, delimiter: str, cells: list[tuple[int, str]]) -> str:
    """Decided for the whole file, by the numbers that can be read in only one way."""
    evidence: dict[str, tuple[int, str]] = {}
    for line, cell in cells:
        marks = [character for character in cell if character in ".,"]
        if marks and not _EITHER.fullmatch(cell):
            is_grouping = marks.count(marks[-1]) > 1
            evidence.setdefault({".": ",", ",": "."}[marks[-1]] if is_grouping else marks[-1], (line, cell))
    if len(evidence) > 1:
        (line, cell), (other_line, other) = evidence.values()
        raise ValueError(
            f"{path} mixes decimal points and commas: {cell!r} on line {line}, {other!r} on line {other_line}"
        )
    unclear = [(line, cell) for line, cell in cells if _EITHER.fullmatch(cell) and ("," in cell or delimiter == ";")]
    if unclear and not evidence:
        raise ValueError(
            f"{path}, line {unclear[0][0]}: {unclear[0][1]!r} may be a fraction or thousands; write more decimals"
        )
    return next(iter(evidence), ".")


def _number(path: Path, line: int, name: str, cell: str, mark: str, is_result: bool) -> float:
    if is_result and cell.casefold() in _FAILED:
        return np.nan
    text = _GROUPING.sub("", cell.replace("\u2212", "-"))
    if _GROUPED[mark].fullmatch(text):
        text = text.replace("," if mark == "." else ".", "")
    try:
        value = parse_number(text.replace(mark, "."))
        if is_result or np.isfinite(value):
            return value
    except ValueError:
        pass
    hint = "; write 'failed' for a run that failed" if is_result else ""
    raise ValueError(f"{path}, line {line}, column {name!r}: {cell!r} is not a number{hint}")
