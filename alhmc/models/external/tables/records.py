"""Rows that are not simply one number under each title: several records across the page, and complex numbers."""

import re
from collections.abc import Sequence

from alhmc.models.external.tables.table import Line
from alhmc.spreadsheets.titles import words_of

_REAL = r"(?:\d+\.?\d*|\.\d+)(?:[eEdD][+-]?\d+)?"
_FRACTION = r"[+-]?\d*\.\d+(?:[eEdD][+-]?\d+)?"
#: As SPICE prints one, "0.5, -0.2"; as Fortran does, "(0.5,-0.2)"; "0.5 / -0.2"; and "0.5-0.2j" or "0.5 - 0.2i".
COMPLEX = re.compile(
    rf"(?<!\S)(?:{_FRACTION},\s+{_FRACTION}|\(\s*{_FRACTION}\s*,\s*{_FRACTION}\s*\)|{_FRACTION}\s*/\s*{_FRACTION}"
    rf"|\(?[+-]?{_REAL} ?[+-] ?{_REAL}[ij]\)?)(?!\S)"
)
COMPLEX_ADVICE = "Have the solver print the magnitude, or the real and imaginary parts as columns of their own"
_SAYS_COMPLEX = re.compile(r"real/imag|magnitude/phase|^complex")
_TITLE_LINES = 3


def has_complex_numbers(row: str, titles: str) -> bool:
    """Return whether a row has any beside other cells.

    Two numbers are not one where commas part the cells or the titles, or where each number has a title of its own.
    """
    rest, count = COMPLEX.subn("0", row)
    if not count or "," in rest or len(rest.split()) < 2 or re.search(r",(?![^(]*\))", titles):
        return False
    is_spaced = len(row.split()) > len(rest.split())
    title_count = len(words_of(titles.replace(" / ", " over ")))  # as in "demand / capacity"
    return not (is_spaced and title_count == len(row.split()))


def announces_complex_numbers(heading: Sequence[Line]) -> bool:
    """Return whether the heading says so, as Nastran's does with its letters spaced out."""
    return any(_SAYS_COMPLEX.search("".join(line.text.lower().split())) for line in heading)


def repetitions(titles: str) -> int:
    """Return how many times a line holds the same two or more titles, side by side."""
    words = [word for word in re.split(r"[\s,;|]+", titles.lstrip("#% ")) if word]
    for length in range(2, len(words) // 2 + 1):
        group, count = words[:length], len(words) // length
        if words == group * count and len(set(group)) > 1:
            return count
    return 1


def repeated_titles(heading: Sequence[Line]) -> Line | None:
    """Return the line of titles that repeats across the page, if there is one."""
    return next((line for line in heading[-_TITLE_LINES:] if repetitions(line.text) > 1), None)


def are_records(cells: list[str], count: int) -> bool:
    """Return whether a row falls into so many records, each of which begins with a number or name of its own."""
    if len(cells) % count:
        return False
    keys = cells[:: len(cells) // count]
    return len(set(keys)) == count and not any("." in key for key in keys)
