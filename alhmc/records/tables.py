"""Reading runs from CSV, as spreadsheets and editors save it."""

import csv
import io
import itertools
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from alhmc.arrays import Array
from alhmc.checks import suggestion
from alhmc.models.definition import Definition
from alhmc.models.runs import Outputs
from alhmc.models.text import decode, parse_number
from alhmc.run_table import MARGIN_PREFIX, STATUS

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
    outputs: Outputs = field(default_factory=dict)


def read_runs_of(
    path: Path, definition: Definition, responses: Sequence[str] | None, allow_empty: bool = False
) -> Table:
    law, question = definition.law, definition.question
    variables = law.description["variables"]
    constants = {v["name"]: v["parameters"]["value"] for v in variables if v["distribution"] == "constant"}
    needed = [] if question is None else [name for name in question.required if name not in law.names]
    table = read_runs(path, law.names, constants, responses, needed, definition.outputs)
    if not len(table.x) and not allow_empty:
        raise ValueError(f"{path} has no row with a result")
    return table


def read_runs(
    path: Path,
    names: Sequence[str],
    constants: dict[str, float],
    responses: Sequence[str] | None,
    outputs: Sequence[str] = (),
    further_outputs: Sequence[str] = (),
) -> Table:
    """Columns are found by name. A row's result is in `outputs`, if the file has them all, or in its margins.

    These are in `responses`, or else in g, or in g1, g2 and so on.
    """
    try:
        data = path.read_bytes()
    except OSError as error:
        raise ValueError(f"{path} cannot be read: {error.strerror}") from None
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError(f"{path} is a workbook; save it as CSV")
    delimiter, header, rows = _split(path, decode(data), [name for name in names if name not in constants])
    elements = {name: _element_columns(header, name) for name in dict.fromkeys([*outputs, *further_outputs])}
    # An output named g is told from the margin only where a file has both, as `alhmc export` writes them.
    reserved = list(responses or ()) or ([] if STATUS in map(_key, header) else ["g"])
    elements = {name: found for name, found in elements.items() if found and name not in reserved}
    if not outputs or not set(outputs) <= elements.keys():
        elements = {}
    of_outputs = [column for found in elements.values() for column in found]
    margins = _margin_columns(header, [*names, *of_outputs], responses)
    if not margins and not of_outputs:
        either = f", nor the outputs {', '.join(outputs)}" if outputs else ""
        raise ValueError(f"{path} has no column g with the results{either}; name others as responses under [model]")
    results = [*margins, *of_outputs]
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
        for group in (margins, of_outputs):  # a row may have either without the other
            picked |= {} if any(picked[name] for name in group) else dict.fromkeys(group, "nan")
        picked |= {name: picked[name] or "nan" for name in of_outputs if name.partition("[")[0] not in outputs}
        for name, cell in picked.items():
            cells[name].append((line, cell))
    mark = _decimal_mark(path, delimiter, [cell for column in cells.values() for cell in column])
    values = {
        name: [_number(path, line, name, cell, mark, name in results) for line, cell in column]
        for name, column in cells.items()
    }
    count = len(values[results[0]])
    x = np.column_stack([values.get(name, np.full(count, constants.get(name))) for name in names])
    by_name = {
        name: np.array(values[name]) if found == [name] else np.column_stack([values[column] for column in found])
        for name, found in elements.items()
    }
    return Table(x, np.column_stack([values[name] for name in margins] or [[np.nan] * count]), waiting, by_name)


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


def _element_columns(header: list[str], name: str) -> list[str]:
    """An output's column, or those of its elements: name[0], name[1] and so on."""
    keys = set(map(_key, header))
    if _key(name) in keys:
        return [name]
    elements = (f"{name}[{index}]" for index in range(len(header)))
    return list(itertools.takewhile(lambda element: _key(element) in keys, elements))


def _margin_columns(header: list[str], others: Sequence[str], responses: Sequence[str] | None) -> list[str]:
    keys, taken = set(map(_key, header)), set(map(_key, others))
    free = [cell for cell in header if _key(cell) not in taken or (cell not in others and set(others) <= set(header))]
    numbered = [cell for cell in free if re.fullmatch(r"g\d*", _key(cell))]
    numbered.sort(key=lambda cell: int(_key(cell)[1:] or 0))
    if STATUS in keys and not keys & set(map(_key, responses or ())):  # as `alhmc export` writes them
        return [cell for cell in free if _key(cell).startswith(MARGIN_PREFIX)] or numbered
    return list(responses or numbered)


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
