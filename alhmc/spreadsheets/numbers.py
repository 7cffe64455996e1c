"""The numbers of a table, whose decimal mark is decided for the whole file."""

import decimal
import re
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

from alhmc.text import parse_number

#: The cells of each column, with their line numbers.
Cells = Mapping[str, list[tuple[int, str]]]
_GROUPING = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
# 1,234 or 1.234: a decimal fraction to some, a thousand to others.
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{other}\d{{3}})+(\{mark}\d*)?") for mark, other in (".,", ",.")}


def decimal_mark(path: Path, delimiter: str, cells: Cells, of_known_size: Collection[str] = ()) -> str:
    """By the numbers that can be read in only one way. Columns `of_known_size` are checked by the caller."""
    every = [cell for column in cells.values() for cell in column]
    evidence: dict[str, tuple[int, str]] = {}
    for line, cell in every:
        if (shown := _mark_shown(cell)) is not None:
            evidence.setdefault(shown, (line, cell))
    if len(evidence) > 1:
        (line, cell), (other_line, other) = evidence.values()
        raise ValueError(
            f"{path} mixes decimal points and commas: {cell!r} on line {line}, {other!r} on line {other_line}"
        )
    mark = next(iter(evidence), None)
    if mark is None:
        unclear = [
            (line, cell) for line, cell in every if _EITHER.fullmatch(cell) and ("," in cell or delimiter == ";")
        ]
    else:
        unclear = [cell for name in cells if name not in of_known_size for cell in _lone_thousands(cells[name], mark)]
    for line, cell in unclear:
        raise ValueError(
            f"{path}, line {line}: {cell!r} may be a fraction or thousands; write it without a thousands mark, "
            "or with more decimals"
        )
    return mark or "."


def likely_mark(cells: Iterable[str]) -> str:
    """For a first look at the numbers, before the rows that hold data are known."""
    return next(filter(None, (_mark_shown(cell) for cell in cells if cell[-1:].isdigit())), ".")


def _mark_shown(cell: str) -> str | None:
    marks = [character for character in cell if character in ".,"]
    if not marks or _EITHER.fullmatch(cell):
        return None
    is_grouping = marks.count(marks[-1]) > 1
    return {".": ",", ",": "."}[marks[-1]] if is_grouping else marks[-1]


def _lone_thousands(column: list[tuple[int, str]], mark: str) -> list[tuple[int, str]]:
    """Those that may as well have been typed with the other decimal mark, since none in their column is clear."""
    grouped = [(line, cell) for line, cell in column if _GROUPED[mark].fullmatch(cell)]
    return grouped if all(_EITHER.fullmatch(cell) for _, cell in grouped) else []


def number_in(cell: str, mark: str) -> float:
    return parse_number(_plain(cell, mark))


def rounding_of(cell: str, mark: str = ".") -> float:
    """Half a unit of the last digit."""
    try:
        exponent = decimal.Decimal(re.sub("[dDqQ]", "e", _plain(cell, mark))).as_tuple().exponent
    except decimal.InvalidOperation:
        return 0.0
    return 0.5 * 10.0 ** min(exponent, 300) if isinstance(exponent, int) else 0.0


def _plain(cell: str, mark: str) -> str:
    text = _GROUPING.sub("", cell.replace("\u2212", "-"))
    if _GROUPED[mark].fullmatch(text):
        text = text.replace("," if mark == "." else ".", "")
    return text.replace(mark, ".")
