"""Finding the column that has a title."""

import csv
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from alhmc.models.external.tables.cells import BLANKS
from alhmc.spreadsheets.files import key_of
from alhmc.spreadsheets.titles import name_and_unit, titles_over, without_comment_mark, words_of

# As in CalculiX's "stresses (elem, integ.pnt.,sxx,syy) for set EALL".
_LIST_IN_BRACKETS = re.compile(r"\s\(([^()]*,[^()]*)\)")
_OUTSIDE_BRACKETS = r"(?![^(\[]*[)\]])"


class Titled(NamedTuple):
    column: int
    #: The columns that had to be taken as having no title, with nothing to confirm that: "first" or "last".
    presumed_untitled: str = ""


def mentions(line: str, title: str) -> bool:
    return re.search(rf"(?<![\w.]){re.escape(key_of(title))}(?!\w)", key_of(line)) is not None


def column_listed(title: str, heading: str, numbers: int) -> Titled | None:
    """By a list in brackets, which names the last of the columns that hold numbers."""
    for listed in _LIST_IN_BRACKETS.findall(heading):
        titles = [one.strip() for one in listed.split(",")]
        if len(titles) <= numbers and (index := place_of(title, titles, in_words=False)) is not None:
            return Titled(index + numbers - len(titles))
    return None


def column_titled(title: str, heading: str, row: str, delimiter: str, width: int) -> Titled | None:
    """None if the heading has no such title. Raises ValueError if it is not clear which column that is over."""
    splits = [
        _delimited(heading, one) for one in dict.fromkeys([delimiter, *";\t|,"]) if one != BLANKS and one in heading
    ]
    for titles in (titles for ways in splits for titles in ways if len(titles) == width):
        if (index := place_of(title, titles, in_words=False)) is not None:
            return Titled(index)
    is_delimited_alike = delimiter != BLANKS and delimiter in heading
    if not is_delimited_alike and (over := titles_over(heading, [row], width, [title])) is not None:
        index = place_of(title, over, in_words=True)
        return None if index is None else Titled(index)
    titles = splits[0][0] if is_delimited_alike else words_of(heading, [title])
    if (index := place_of(title, titles, in_words=False)) is None:
        return None
    if len(titles) < width and _are_names_or_counts(row, delimiter, width - len(titles)):
        return Titled(index + width - len(titles), "first")
    if len(titles) > width > 1 and index in (0, len(titles) - 1) and not is_delimited_alike:
        return Titled(min(index, width - 1))
    raise ValueError(
        f"it is not clear which of the {width} columns has the title {title!r}, among {len(titles)} in "
        f"{heading.strip()[:100]!r}; give the column by its number"
    )


def _delimited(heading: str, delimiter: str) -> list[list[str]]:
    """As CSV, and with brackets kept whole, as in S(1,1); each also less an empty last cell, or tabs that align."""
    text = heading.strip(" \f")
    text = without_comment_mark(text.strip("|") if delimiter == "|" and text.endswith("|") else text).strip(" ")
    ways = [next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])]
    ways.append(re.split(re.escape(delimiter) + _OUTSIDE_BRACKETS, text))
    ways = [[cell.strip() for cell in way] for way in ways]
    return ways + [[cell for cell in way if cell] for way in ways if delimiter == "\t" or all(way[:-1])]


def place_of(title: str, titles: Sequence[str], in_words: bool) -> int | None:
    """By the closest kind of match that there is."""
    key = key_of(title)
    kinds: list[Callable[[str], bool]] = [
        lambda one: one == title,
        lambda one: key_of(one) == key,
        lambda one: name_and_unit(one)[0] == title,
        lambda one: key_of(name_and_unit(one)[0]) == key,
        lambda one: in_words and key in key_of(one).split(),
    ]
    for matches in kinds:
        found = [index for index, one in enumerate(titles) if matches(one)]
        if len(found) > 1:
            raise ValueError(f"{len(found)} columns have the title {title!r}; give the column by its number")
        if found:
            return found[0]
    return None


def _are_names_or_counts(row: str, delimiter: str, count: int) -> bool:
    """Only columns that number or name the rows go without a title."""
    cells = row.split(None if delimiter == BLANKS else delimiter)
    return not any(re.search(r"\d[.,]\d", cell) for cell in cells[:count])
