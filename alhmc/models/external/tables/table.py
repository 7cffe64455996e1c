"""One table as far as it has been read, and what its rows say about the lines that follow."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from alhmc.models.external.tables.cells import Layout
from alhmc.text import is_finite_number, parse_number

_PAGE = re.compile(r"\bpage\b\W*(no\W*)?\d+( *(of|/) *\d+)?|\(?\bcont(inued|'d|\.)\)?", re.IGNORECASE)
_TIME_OF_DAY = re.compile(r"(?<![\d.-])\b\d\d?([:.-])\d\d\1\d\d(\.\d+)?\b")
_COMPUTING_TIME = re.compile(r"\b(cpu?|elapsed)\b", re.IGNORECASE)
# Shorter clocks, dates and computing times. They may also name a step, so they are part of a line's wording.
_STAMP = re.compile(
    r"\b\d\d?:\d\d\b|\b\d\d?h ?\d\d(m(in)?( ?\d\d?s)?)?\b|\b\d{1,4}([/.-])\d\d?\4\d{2,4}\b"
    r"|\b(cpu?|elapsed)\b[a-z\s.:=()]*\d[\d.]*|\d[\d.]*(?= ?\w* (cpu?|elapsed)\b)",
    re.IGNORECASE,
)
_RULE = re.compile(r"[\s\-=_+|*~#:.,;]*")
_DIGITS = re.compile(r"[+-]?(\d*)\.?(\d*)([eEdD][+-]?\d+)?")
_ENDS_IN_ZERO = re.compile(r"[+-]?\d*\.\d+0([eEdD][+-]?\d+)?")
_DIGITS_THAT_MATTER = 6
_MOST_SKIPPED_KEPT = 50


class Line(NamedTuple):
    number: int
    text: str
    #: Whether it had the carriage control with which a Fortran program begins a page.
    ejects_a_page: bool = False

    def __str__(self) -> str:
        return f"line {self.number}: {self.text.strip()[:100]}"

    @property
    def is_text(self) -> bool:
        """Neither blank nor a rule."""
        return _RULE.fullmatch(self.text) is None

    @property
    def is_page_number(self) -> bool:
        return _PAGE.search(self.text) is not None

    @property
    def has_a_clock(self) -> bool:
        """Whether it gives the time of day or of computing, and so changes from page to page."""
        return bool(_TIME_OF_DAY.search(self.text) or _COMPUTING_TIME.search(self.text))

    @property
    def marks_a_page(self) -> bool:
        return "\f" in self.text or self.is_page_number

    @property
    def wording(self) -> str:
        """Less what changes from one page to the next."""
        return " ".join(_TIME_OF_DAY.sub("", _PAGE.sub("", self.text)).split())

    @property
    def label(self) -> str:
        """Its wording without a date or a computing time, which is what could name a load case."""
        return " ".join(_STAMP.sub("", self.wording).split())

    @property
    def words(self) -> str:
        """Its label without any numbers."""
        return " ".join(re.findall(r"[^\W\d_]+", self.label))

    def is_overflow(self, heading: list["Line"], fields: int | None = None) -> bool:
        """Whether it is asterisks alone, in so many fields. They are a rule if the heading has the same one."""
        is_asterisks = "**" in self.text and not self.text.strip("* ") and fields in (None, len(self.text.split()))
        return is_asterisks and all(line.text != self.text for line in heading)

    def fault(self, what: str) -> ValueError:
        return ValueError(f"line {self.number} {what}: {self.text.strip()[:100]}")


@dataclass
class Table:
    layout: Layout
    #: The lines above its first row, and the text of those from its marker on.
    heading: list[Line]
    titles: list[Line]
    #: The number in the column, and the line, of each row.
    words: list[str] = field(default_factory=list)
    line_numbers: list[int] = field(default_factory=list)
    #: The first lines of text between its rows.
    skipped: list[Line] = field(default_factory=list)
    #: The text that follows it.
    end: Line | None = None

    def __post_init__(self) -> None:
        self._wordings = {line.wording for line in self.heading}
        self._keys: list[str] = []
        self._distinct_keys: set[str] = set()
        self._do_keys_recur = False
        #: Whether its titles and first row leave the first column of the page blank.
        self.is_indented = False
        self._last_cells: list[str] = []
        self._last_width = 0

    def add(self, line: Line, cells: list[str]) -> None:
        if not self._keys:
            self.is_indented = line.text.startswith("  ") and all(one.text[0] == " " for one in self.titles)
        elif cells[0] != self._keys[-1] and cells[0] in self._distinct_keys:
            self._do_keys_recur = True
        for word in self.layout.words(cells):
            self.words.append(word)
            self.line_numbers.append(line.number)
        self._keys.append(cells[0])
        self._distinct_keys.add(cells[0])
        self._last_width = len(cells)
        self._last_cells = [*self._last_cells[-_MOST_SKIPPED_KEPT:], cells[-1]]

    def skip(self, lines: list[Line]) -> None:
        self.skipped += lines[: max(_MOST_SKIPPED_KEPT - len(self.skipped), 0)]

    def forget_its_rows(self) -> None:
        """All but where it lies, so that a long log takes little memory."""
        self.words, self._keys, self.line_numbers = [], [], [self.line_numbers[0], self.line_numbers[-1]]
        self._distinct_keys = set()

    def is_like_a_row(self, line: Line) -> bool:
        return self.layout.is_like_a_row(self.layout.cells(line.text)) and not line.is_page_number

    def has_in_heading(self, line: Line) -> bool:
        return line.wording in self._wordings

    def begins_again(self, cells: list[str]) -> bool:
        """Whether a row has the number or name of the first one, as in another table of the same nodes."""
        return cells[0] == self._keys[0]

    def comes_round_again(self, cells: list[str]) -> bool:
        """Return whether a row has the number or name of an earlier one, in a table where that has not happened yet.

        An element may have several rows in succession, so the last row's number does not count unless it is the only.
        """
        if self.layout.index == 0 or self._do_keys_recur:
            return False
        return cells[0] in self._distinct_keys and (cells[0] != self._keys[-1] or len(self._keys) == 1)

    def goes_on(self, cells: list[str]) -> bool:
        """Whether the first column has been rising and still does, or has another new name."""
        if len(self._keys) < 2 or self.layout.index == 0:
            return False
        keys = [self._keys[0], *self._keys[-2:], cells[0]]
        if not all(map(is_finite_number, keys)):
            return cells[0] not in self._keys
        first, before, last, new = map(parse_number, keys)
        return first <= before <= last <= new and first < last

    def keeps_step(self, cells: list[str]) -> bool:
        """Whether the first column goes on by just the step that it took last."""
        keys = [*self._keys[-2:], cells[0]]
        if not (self.goes_on(cells) and all(map(is_finite_number, keys))):
            return False
        before, last, new = map(parse_number, keys)
        return last > before and abs(new - 2 * last + before) < 0.01 * (last - before)

    def ends_in_a_stump(self) -> bool | None:
        """Whether its very last number lacks digits that all those above it have. None if that may be by chance."""
        if any(self.layout.first[self._last_width :]):
            return True
        *above, last = map(_spelling, self._last_cells)
        if not above:
            return False
        formats = {(one.decimals, one.exponent) for one in above}
        if len(formats) == 1 and (last.decimals < above[0].decimals or last.exponent < above[0].exponent):
            # Only a fixed format prints zeros at the end, whereas the shortest spelling is now and then shorter.
            alike = [cell for cell in self.layout.first if _spelling(cell).decimals == above[0].decimals]
            is_fixed = any(map(_ENDS_IN_ZERO.fullmatch, [*alike, *self._last_cells[:-1]]))
            if is_fixed or (last.exponent < above[0].exponent and len(above) > 1):
                return True
        fewest_above = min(min(one.digits for one in above), _DIGITS_THAT_MATTER)
        usual = sorted(one.decimals for one in above)[len(above) // 2]
        return None if len(above) > 1 and usual > 1 and last.digits < fewest_above else False


class _Spelling(NamedTuple):
    digits: int
    decimals: int
    exponent: int


def _spelling(cell: str) -> _Spelling:
    parts = _DIGITS.fullmatch(re.sub(r"[eEdD][+-]?$", "", cell))
    whole, decimals, exponent = parts.groups("") if parts else ("", "", "")
    return _Spelling(len(whole + decimals), len(decimals), len(exponent))
