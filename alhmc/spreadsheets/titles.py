"""Which title stands over which column, where only blanks part them and a title may have blanks of its own."""

import itertools
import re
from collections.abc import Iterable, Sequence

Span = tuple[int, int]
_COMMENT_MARK = re.compile(r"^\s*(?:[#%!$*]+|//)(?=\s|[^\W\d])")
# As in "Results: node ux uy".
_CAPTION = re.compile(r"^[^:]*:(?=\s)")
# A word keeps its unit, its quotes, and the "No" of "Node No".
_WORD = r"""(?:"[^"]*"|(?:[^\s(\[]|\([^)]*\)|\[[^\]]*\])+|\S+)(?: ?\[[^\]]*\]| ?\([^)]*\)| / \S+)*"""
_NUMBERED = r"(?: (?:no\.?|nr\.?|id|number|#)(?!\S))?"
_FIELD = re.compile(r"\S+(?: \S+)*")
# A minus sign may touch the number before it, where fields are full.
_CELL = re.compile(r"\S+?(?:(?<=\d)(?=-\d*\.\d)|(?!\S))")
# R [MPa], R (MPa), R / MPa, R in MPa or "R, MPa", but not the element sag[0].
_WITH_UNIT = re.compile(r"(.+?)(?:\s*\[(?!(?<=\S\[)\d+\])([^\]]*)\]|\s*\(([^)]*)\)|(?:\s+/|\s+in|,)\s+(.+))")


def name_and_unit(title: str) -> tuple[str, str]:
    match = _WITH_UNIT.fullmatch(title)
    return (title, "") if match is None else (match[1], (match[2] or match[3] or match[4] or "").strip())


def without_comment_mark(heading: str) -> str:
    """Each character keeps its place."""
    return _blanked(_COMMENT_MARK, heading)


def words_of(heading: str, names: Iterable[str] = (), numbered: bool = False) -> list[str]:
    """Each of `names` is one word, whatever blanks it has."""
    known = [rf"{re.escape(name)}(?!\S)(?: \[[^\]]*\]| \([^)]*\))?|" for name in names if " " in name]
    words = re.findall("".join(known) + _WORD + _NUMBERED * numbered, without_comment_mark(heading), re.IGNORECASE)
    return [word.strip('"') for word in words]


def titles_over(heading: str, rows: Sequence[str], width: int, names: Iterable[str] = ()) -> list[str] | None:
    """One for each of the `width` columns of these rows, and "" for a column without. None if that is not clear."""
    counts_the_rows = heading.split()[:1] == ["#"]
    names, heading = list(names), without_comment_mark(heading.replace("\t", "  ").replace("|", " "))
    fields, columns = [field.strip('"') for field in _FIELD.findall(heading)], _columns_of(rows, width)
    if len(fields) == width:
        return fields
    by_place = _cut_at_edges(heading, columns) or _over_the_last_columns(heading, columns)
    # Where the writer took no care to align, titles that line up do so by chance.
    if by_place is not None and len(fields) > 1:
        return by_place
    for text in (heading, _blanked(_CAPTION, heading)):
        for numbered in (False, True):
            if len(words := words_of(text, names, numbered)) == width:
                return words
    # The sign may be no comment mark, but the title of a column of numbers.
    words = words_of(heading, names)
    return by_place or (["#", *words] if counts_the_rows and len(words) == width - 1 else None)


def _blanked(pattern: re.Pattern[str], text: str) -> str:
    return pattern.sub(lambda match: " " * len(match[0]), text)


def _columns_of(rows: Sequence[str], width: int) -> list[Span]:
    """The characters that each takes up; none if the rows are not aligned."""
    spans = [[cell.span() for cell in _CELL.finditer(row.replace("|", " "))][:width] for row in rows]
    if any("\t" in row for row in rows) or any(len(own) < width for own in spans):
        return []
    columns = [(min(start for start, _ in own), max(end for _, end in own)) for own in zip(*spans, strict=True)]
    return columns if all(left[1] <= right[0] for left, right in itertools.pairwise(columns)) else []


def _cut_at_edges(heading: str, columns: list[Span]) -> list[str] | None:
    """If every title ends where its column does, or else begins so. Only the first columns may have none."""
    if not columns:
        return None
    ends, starts = [end for _, end in columns], [start for start, _ in columns]
    to_the_right = [heading.ljust(ends[-1])[start:end] for start, end in zip([0, *ends], ends, strict=False)]
    to_the_left = [heading[start:end] for start, end in zip(starts, [*starts[1:], None], strict=True)]
    for pieces, edge in ((to_the_right, -1), (to_the_left, 0)):
        is_flush = all(not piece.strip() or piece[edge] != " " for piece in pieces)
        keeps_words_whole = " ".join(pieces).split() == heading.split()
        is_titled = [bool(piece.strip()) for piece in pieces]
        if is_flush and keeps_words_whole and is_titled == sorted(is_titled):
            return [piece.strip() for piece in pieces]
    return None


def _over_the_last_columns(heading: str, columns: list[Span]) -> list[str] | None:
    """If each title lies over one column, or in the space before it, and only the first columns have none."""
    fields = list(_FIELD.finditer(heading))
    untitled = len(columns) - len(fields)
    for own, field in enumerate(fields, start=untitled):
        below = [index for index, (start, end) in enumerate(columns) if start < field.end() and field.start() < end]
        is_beside_it = 0 < own < len(columns) and columns[own - 1][1] < field.start() and field.end() <= columns[own][1]
        if below != [own] and not is_beside_it:
            return None
    return [""] * untitled + [field[0] for field in fields]
