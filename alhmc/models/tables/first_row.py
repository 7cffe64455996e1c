"""Whether a line is the first row of a table, and which of its cells is then the one to read."""

import contextlib
import itertools
import re

from alhmc.checks import suggestion
from alhmc.models.tables.cells import (
    BLANKS,
    Layout,
    begins_as_a_row,
    delimiter_of,
    is_garbled,
    is_numeric,
    is_of_figures,
    split,
)
from alhmc.models.tables.columns import Titled, column_titled, mentions
from alhmc.models.tables.sought import Remarks, Sought
from alhmc.models.tables.table import Line
from alhmc.spreadsheets.files import key_of
from alhmc.spreadsheets.titles import titles_over, words_of
from alhmc.text import is_finite_number


class NoSuchTitle(ValueError):
    """There are rows, but the title is not above them."""


class FirstRow:
    """A line that may be one, under the text of its `heading`, of which the first line may be the marker."""

    def __init__(self, sought: Sought, heading: list[Line], line: Line, remarks: Remarks) -> None:
        self._sought, self._heading, self._line, self._remarks = sought, heading, line, remarks
        self._delimiter = self._find_delimiter()
        self._cells = split(line.text, self._delimiter)

    def layout(self, takes_any_label: bool) -> Layout | None:
        """None if it is none. Raises ValueError if it is one that cannot be read."""
        is_numbered = begins_as_a_row(self._cells, self._delimiter)
        if not (is_numbered or (is_of_figures(self._cells) and (takes_any_label or self._stands_under_titles()))):
            return None
        index = self._by_number() if self._sought.title is None else self._by_title(is_numbered)
        if index is None:
            return None
        layout = Layout(self._delimiter, self._cells, index)
        if (fault := layout.fault(self._cells)) is None:
            self._look_for_rows_above(layout)
            return layout
        # Between delimiters a heading may well have a number in it, as "step,2" has.
        is_heading = not (is_numeric(self._cells[0]) or any(map(is_garbled, self._cells)) or is_of_figures(self._cells))
        if is_heading and not self._stands_under_titles():
            return None
        raise self._line.fault(fault)

    def _find_delimiter(self) -> str:
        text, above = self._line.text, self._heading[-1].text if self._heading else ""
        if "\t\t" in text and "\t\t" not in above and above.count("\t") == text.count("\t"):
            return "\t"  # an empty cell, where else two tabs would only align
        is_lone_column = self._sought.title is not None and "," not in above and len(words_of(above)) == 1
        return BLANKS if is_lone_column and re.fullmatch(r"\s*[+-]?\d+,\d+\S{0,5}\s*", text) else delimiter_of(text)

    def _stands_under_titles(self) -> bool:
        """A line that begins with a word may else be part of the heading, as "TIME 1.0" is."""
        title, width = self._sought.title, len(self._cells)
        if title is not None:
            return any(mentions(line.text, title) for line in self._heading[-3:])
        for line in self._heading[self._sought.after is not None :][-2:]:
            cells = split(line.text, delimiter_of(line.text))
            are_as_many = len(cells) == width or titles_over(line.text, [self._line.text], width) is not None
            if are_as_many and not any(map(is_finite_number, cells)):
                return True
        return False

    def _by_number(self) -> int:
        column, width = int(self._sought.column), len(self._cells)
        while width > 1 and not self._cells[width - 1]:
            width -= 1
        return column - 1 if column > 0 else width + column if width + column >= 0 else width

    def _by_title(self, is_numbered: bool) -> int | None:
        title = str(self._sought.title)
        for line in (line for line in reversed(self._heading) if mentions(line.text, title)):
            if (titled := self._titled(title, line)) is not None:
                self._remark_on(title, line, titled)
                return titled.column
        if not is_numbered:
            return None
        hint = suggestion(title, [word for line in self._heading for word in re.split(r"[\s,;|]+", line.text)])
        raise NoSuchTitle(f"no line above line {self._line.number} has the title {title!r}.{hint}")

    def _titled(self, title: str, heading: Line) -> Titled | None:
        """Words at the end of a row need not have a title."""
        width, row = len(self._cells), self._line.text
        flags = len(list(itertools.takewhile(lambda cell: not is_numeric(cell), reversed(self._cells))))
        with contextlib.suppress(ValueError):
            titled = column_titled(title, heading.text, row, self._delimiter, width) if flags else None
            if titled is not None and not titled.presumed_untitled:
                return titled
        return column_titled(title, heading.text, row, self._delimiter, width - flags)

    def _remark_on(self, title: str, heading: Line, titled: Titled) -> None:
        topic, read = f"title {title}", f"{title!r} is read from column {titled.column + 1}"
        if titled.presumed_untitled:
            self._remarks.doubt(
                topic, f"{read}, taking the first {titled.presumed_untitled} to have no title in {heading}"
            )
        if self._delimiter == "," and "," not in heading.text and "  " in heading.text.strip():
            self._remarks.doubt(topic, f"{read}, taking commas for delimiters, though there is none in {heading}")
        words = [key_of(word) for word in heading.text.replace("|", " ").split()]
        if self._delimiter == BLANKS and key_of(title) in words:
            # They counted words: from the left in a file that is one table, and else from the right.
            is_one_table = self._sought.after is None and self._sought.until is None
            if words.index(key_of(title)) + (0 if is_one_table else len(self._cells) - len(words)) != titled.column:
                self._remarks.difference(f"place of {title}", f"{read}, by {heading}", "read another")

    def _look_for_rows_above(self, layout: Layout) -> None:
        """Figures in the heading may be a damaged row, or the table that was meant, with a word before each row."""
        heading = self._heading[self._sought.after is not None or self._sought.title is not None :]
        for place, line in enumerate(heading):
            cells, is_just_above = split(line.text, BLANKS), line.number == self._line.number - 1
            is_damaged = any(map(is_garbled, cells)) or (is_just_above and layout.is_labelled)
            if (is_of_figures(cells) and is_damaged) or all(map(is_numeric, cells)):
                raise line.fault(layout.fault(cells) or "is not like the rows below it")
            # As "TIME 1.0" does.
            captions_the_marker = not place and sum(map(is_numeric, cells)) == 1
            if (
                is_of_figures(cells) and (not captions_the_marker or (is_just_above and layout.is_like_a_row(cells)))
            ) or (is_just_above and (place or self._sought.begins_at_its_title) and layout.is_bare_label(line.text)):
                self._remarks.row_left_out(line)
