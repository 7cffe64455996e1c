"""The ways to find numbers in a solver's file: a regular expression, a table's column, or a JSON path."""

import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from alhmc.arrays import Array
from alhmc.checks import choice, suggestion
from alhmc.models import logs
from alhmc.spreadsheets.sheet import key_of, read_column
from alhmc.text import decode, parse_number

# Where fields are so full that a minus sign touches the number before it.
_TOUCHING = re.compile(r"(?<=\d)(?=-\d*\.\d)")
_COMMA_IN_A_NUMBER = re.compile(r"[+-]?(\d+,\d+([eEdD][+-]?\d+)?|\d{1,3}(,\d{3})+(\.\d*)?)")
_PERHAPS_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+")
_MOST_HEADER_LINES = 25


def pattern_of(label: str, text: Any) -> re.Pattern[str]:
    try:
        return text if isinstance(text, re.Pattern) else re.compile(text, re.MULTILINE)
    except (re.error, TypeError) as error:
        raise ValueError(f"{label}: {text!r} is not a regular expression: {error}") from None


def numbers_of(words: list[str]) -> Array:
    try:
        return np.array([] if "_" in "".join(words) else words, dtype=float).reshape(len(words))
    except ValueError:  # Fortran's spellings, or no number at all
        return np.array([parse_number(word) for word in words])


class ByRegex:
    def __init__(self, label: str, spec: Mapping[str, Any]) -> None:
        self._regex = pattern_of(label, spec["regex"])
        if self._regex.groups != 1:
            raise ValueError(f"{label}: the regular expression must have one group, around the number")
        self.sought = repr(self._regex.pattern)

    def find(self, path: Path) -> Iterator[list[str]]:
        for text, _ in logs.stretches(path, self._regex):
            if words := self._regex.findall(text):
                yield words

    def place(self, path: Path, index: int) -> str:
        """Of the number with this index."""
        for text, line in logs.stretches(path, self._regex):
            for match in self._regex.finditer(text):
                if (index := index - 1) < 0:
                    start, end = text.rfind("\n", 0, match.start(1)) + 1, text.find("\n", match.end(1))
                    line += text.count("\n", 0, start)
                    return f"line {line}: {text[start : end if end >= 0 else None].strip()}"
        return ""


class ByColumn:
    """Of the rows under a marker, or of a file that is one table."""

    def __init__(self, label: str, spec: Mapping[str, Any]) -> None:
        self._column = column = spec["column"]
        if isinstance(column, bool) or not isinstance(column, int | str) or not column:
            raise ValueError(f"{label}: column must be a name, or a number counted from 1; got {column!r}")
        self._after, self._until = (spec.get(key) and pattern_of(label, spec[key]) for key in ("after", "until"))
        self._block = choice(f"{label}: block", spec.get("block", "last"), ("first", "last", "all"))
        self.sought = f"a column {column!r}" + (f" under {self._after.pattern!r}" if self._after else "")

    def find(self, path: Path) -> Iterator[list[str]]:
        if self._is_by_header:
            words = [repr(value) for value in read_column(path, self._column, skip_gaps=False)]
        else:
            words = [word for word, _ in self._cells(path)]
        if words:
            yield words

    def place(self, path: Path, index: int) -> str:
        if self._is_by_header:
            return f"row {index + 1} under {self._column!r}"
        number = self._cells(path)[index][1]
        return next(f"line {at}: {line.strip()}" for at, line in enumerate(logs.lines(path), start=1) if at == number)

    @property
    def _is_by_header(self) -> bool:
        return isinstance(self._column, str) and not (self._after or self._until)

    @property
    def _ends_by_itself(self) -> bool:
        return bool(self._after and not self._until)

    def _cells(self, path: Path) -> list[tuple[str, int]]:
        """Each with its line number."""
        blocks: list[list[tuple[str, int]]] = [] if self._after else [[]]
        header: list[str] | None = None if self._after else []  # the lines above the rows; None outside a block
        last_row = ""
        for number, line in enumerate(logs.lines(path), start=1):
            if self._after and self._after.search(line):
                if blocks and self._block == "first":
                    break
                blocks, header = [*blocks * (self._block == "all"), []], [line]
            elif header is None:
                continue
            elif self._until and self._until.search(line):
                header = None
            elif not line.strip():
                continue
            elif self._ends_by_itself and blocks[-1] and number > blocks[-1][-1][1] + 1 and not _alike(line, last_row):
                header = None  # after blank lines, only rows like the last belong to the table
            elif (word := self._word(line, header, number)) is not None:
                blocks[-1].append((word, number))
                last_row = line
            elif not blocks[-1]:
                header = [*header, line] if len(header) < _MOST_HEADER_LINES or self._until else None
            elif self._ends_by_itself:
                header = None
        return [cell for block in blocks for cell in block] if all(blocks) else []

    def _word(self, line: str, header: list[str], number: int) -> str | None:
        """None if the line is no row. A row starts with a number, or has delimiters and a number in the column."""
        cells = _split(line)
        starts_as_a_row = bool(cells) and _is_number(cells[0])
        if not (starts_as_a_row or (re.search("[,;|\t]", line) and any(map(_is_number, cells)))):
            return None
        index = self._index(header)
        word = cells[index] if -len(cells) <= index < len(cells) else ""
        if _is_number(word):
            return word
        if starts_as_a_row:
            raise ValueError(f"line {number} has no number in column {self._column!r}: {line.strip()[:100]}")
        return None

    def _index(self, header: list[str]) -> int:
        if isinstance(self._column, int):
            return self._column - (self._column > 0)
        for titles in ([key_of(title) for title in _split(line)] for line in reversed(header)):
            if key_of(self._column) in titles:
                return titles.index(key_of(self._column)) - len(titles)  # the first title is often of two words
        hint = suggestion(self._column, [title for line in header for title in _split(line)])
        raise ValueError(f"no line above the rows has the title {self._column!r}.{hint}")


def _split(line: str) -> list[str]:
    if ";" in line:
        return [cell.strip(' "').replace(",", ".") for cell in line.split(";")]
    words = _TOUCHING.sub(" ", line.replace("|", " ")).split()
    with_commas = [word for word in words if "," in word]
    are_numbers = len(words) > 1 and all(_COMMA_IN_A_NUMBER.fullmatch(word) for word in with_commas)
    if with_commas and not are_numbers and "\t" not in line:
        return [cell.strip(' "') for cell in line.rstrip(", ").split(",")]
    # Commas that may as well mark thousands are left, and their words are then refused as no numbers.
    are_decimal = "." not in line and not all(map(_PERHAPS_THOUSANDS.fullmatch, with_commas))
    return [word.replace(",", ".") for word in words] if are_decimal else words


def _alike(line: str, other: str) -> bool:
    return list(map(_is_number, _split(line))) == list(map(_is_number, _split(other)))


def _is_number(word: str) -> bool:
    try:
        parse_number(word)
    except ValueError:
        return False
    return True


class ByJsonPath:
    def __init__(self, label: str, spec: Mapping[str, Any]) -> None:
        self.sought = str(spec["json"])

    def read(self, path: Path) -> Any:
        value = json.loads(decode(path.read_bytes()))
        for key in filter(None, self.sought.split(".")):
            if not isinstance(value, list | dict):
                raise KeyError(key)
            value = value[int(key)] if isinstance(value, list) else value[key]
        if isinstance(value, list):
            return np.array([parse_number(str(item)) for item in value])
        return parse_number(str(value))
