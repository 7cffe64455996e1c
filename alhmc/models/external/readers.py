"""The ways to find numbers in a solver's file: a regular expression, a table's column, or a JSON path."""

import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from alhmc.arrays import Array
from alhmc.checks import choice
from alhmc.models.external import logs
from alhmc.models.external.tables.reading import BLOCKS, read_tables
from alhmc.models.external.tables.sought import Sought
from alhmc.models.runs import Remark
from alhmc.text import parse_number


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

    def find(self, path: Path, encoding: str | None, remarks: list[Remark]) -> Iterator[list[str]]:
        for text, _ in logs.stretches(path, self._regex, encoding):
            if words := self._regex.findall(text):
                yield words

    def place(self, path: Path, encoding: str | None, index: int) -> str:
        """Of the number with this index."""
        for text, line in logs.stretches(path, self._regex, encoding):
            for match in self._regex.finditer(text):
                if (index := index - 1) < 0:
                    start, end = text.rfind("\n", 0, match.start(1)) + 1, text.find("\n", match.end(1))
                    line += text.count("\n", 0, start)
                    return f"line {line}: {text[start : end if end >= 0 else None].strip()}"
        return ""

    def extent(self, path: Path, encoding: str | None) -> list[str]:
        return []


class ByColumn:
    """Of the rows under a marker, or of a file that is one table."""

    def __init__(self, label: str, spec: Mapping[str, Any]) -> None:
        column = spec["column"]
        if isinstance(column, bool) or not isinstance(column, int | str) or not column:
            raise ValueError(f"{label}: column must be a name, or a number counted from 1; got {column!r}")
        after, until = (pattern_of(label, spec[key]) if spec.get(key) else None for key in ("after", "until"))
        block = choice(f"{label}: block", spec.get("block", "all" if after is None else "last"), BLOCKS)
        self._sought = Sought(column, after, until, block, "block" in spec)
        self.sought = f"a column {column!r}" + (f" under {after.pattern!r}" if after else "")

    def find(self, path: Path, encoding: str | None, remarks: list[Remark]) -> Iterator[list[str]]:
        reading = read_tables(path, encoding, self._sought)
        remarks += reading.remarks
        if words := [word for table in reading.tables for word in table.words]:
            yield words

    def place(self, path: Path, encoding: str | None, index: int) -> str:
        return read_tables(path, encoding, self._sought).place(path, encoding, index)

    def extent(self, path: Path, encoding: str | None) -> list[str]:
        return read_tables(path, encoding, self._sought).description()


class ByJsonPath:
    def __init__(self, label: str, spec: Mapping[str, Any]) -> None:
        if isinstance(spec["json"], dict | list):
            raise TypeError(f"{label}: json must be a path such as 'results.sag', got {spec['json']!r}")
        self.sought = str(spec["json"])

    def read(self, path: Path, encoding: str | None) -> Any:
        try:
            value = json.loads("".join(logs.pieces(path, encoding)))
        except json.JSONDecodeError as error:
            raise ValueError(f"{path.name} is not valid JSON: {error}") from None
        for key in filter(None, self.sought.split(".")):
            if not isinstance(value, list | dict):
                raise KeyError(key)
            value = value[int(key)] if isinstance(value, list) else value[key]
        if isinstance(value, list):
            return np.array([parse_number(str(item)) for item in value])
        return parse_number(str(value))
