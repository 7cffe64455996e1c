"""Whether a line is the first row of a table, and which of its cells is then the one to read."""

import contextlib
import itertools
import re

from alhmc.checks import suggestion
from alhmc.models.external.tables.cells import (
    BLANKS,
    Layout,
    begins_as_a_row,
    delimiter_of,
    has_values,
    is_garbled,
    is_numeric,
    is_of_figures,
    split,
)
from alhmc.models.external.tables.columns import Titled, column_listed, column_titled, mentions, place_of
from alhmc.models.external.tables.records import (
    COMPLEX,
    COMPLEX_ADVICE,
    are_records,
    has_complex_numbers,
    repeated_titles,
    repetitions,
)
from alhmc.models.external.tables.sought import Remarks, Sought
from alhmc.models.external.tables.table import Line
from alhmc.spreadsheets.files import key_of
from alhmc.spreadsheets.titles import titles_over, words_of
from alhmc.text import is_finite_number

# Stands for a complex number while the cells of a row are matched with their titles.
_ONE_CELL = "complex"


class NoSuchTitle(ValueError):
    """There are rows, but the title is not above them."""


class FirstRow:
    """A line that may be one, under the text of its `heading`, of which the first line may be the marker."""

    def __init__(self, sought: Sought, heading: list[Line], line: Line, remarks: Remarks) -> None:
        self._sought, self._heading, self._line, self._remarks = sought, heading, line, remarks
        self._is_complex = has_complex_numbers(line.text, heading[-1].text if heading else "")
        self._delimiter = self._find_delimiter()
        self._cells = split(line.text, self._delimiter)
        self._is_title_in_every_record = False

    def layout(self, takes_any_label: bool) -> Layout | None:
        """None if it is none. Raises ValueError if it is one that cannot be read."""
        is_numbered = begins_as_a_row(self._cells, self._delimiter)
        if not (is_numbered or self._is_a_labelled_row(takes_any_label)):
            return None
        index = self._by_number() if self._sought.title is None else self._by_title(is_numbered)
        if index is None:
            return None
        layout = self._layout_across_the_page(index)
        if (fault := layout.fault(self._cells)) is None:
            self._look_for_rows_above(layout)
            if self._is_complex:
                said = f"column {index + 1} is read, counting each part of a complex number, in {self._line}"
                self._remarks.difference("complex", said, "may have read another", reading=2)
            return layout
        # Between delimiters a heading may well have a number in it, as "step,2" has.
        is_heading = not (is_numeric(self._cells[0]) or any(map(is_garbled, self._cells)) or is_of_figures(self._cells))
        if is_heading and not (self._is_under_its_title() or self._has_a_title_for_each_cell()):
            return None
        if self._is_complex:
            raise ValueError(f"{self._line.fault(fault)}. The row holds complex numbers. {COMPLEX_ADVICE}")
        raise self._line.fault(fault)

    def _layout_across_the_page(self, index: int) -> Layout:
        """Where the titles repeat, a title stands for its column in every record, and a number for one column."""
        titles = repeated_titles(self._heading)
        if titles is None or not (self._sought.title is None or self._is_title_in_every_record):
            return Layout(self._delimiter, self._cells, index)
        count = repetitions(titles.text)
        records = count if are_records(self._cells, count) else 1
        if not self._is_title_in_every_record:
            self._remarks.doubt(
                "across",
                f"the titles stand {count} times across the page, in {titles}, but a column is read only once. Unless "
                "other outputs read the rest, it is missed; a title that each record has once reads them all",
            )
        return Layout(self._delimiter, self._cells, index, records, self._is_title_in_every_record)

    def _find_delimiter(self) -> str:
        text, above = self._line.text, self._heading[-1].text if self._heading else ""
        if self._is_complex:
            return delimiter_of(COMPLEX.sub("0", text))
        if "\t\t" in text and "\t\t" not in above and above.count("\t") == text.count("\t"):
            return "\t"  # an empty cell, where else two tabs would only align
        is_lone_column = self._sought.title is not None and "," not in above and len(words_of(above)) == 1
        return BLANKS if is_lone_column and re.fullmatch(r"\s*[+-]?\d+,\d+\S{0,5}\s*", text) else delimiter_of(text)

    def _is_a_labelled_row(self, takes_any_label: bool) -> bool:
        """A line that begins with a word may also be part of the heading, as "TIME 1.0" and "STEP 2" are."""
        cells = self._cells
        if not has_values(cells) or self._line.is_page_number:
            return False
        if self._sought.title is None:
            return self._has_a_title_for_each_cell() or (takes_any_label and is_of_figures(cells))
        return self._is_under_its_title() and (is_of_figures(cells) or self._has_a_title_for_each_cell())

    def _is_under_its_title(self) -> bool:
        title = self._sought.title
        return title is not None and any(mentions(line.text, title) for line in self._heading[-3:])

    def _has_a_title_for_each_cell(self) -> bool:
        width, title = len(self._cells), self._sought.title
        # A marker such as "MEMBER FORCES" has two words by chance, unless it holds the title.
        for line in self._heading[self._sought.after is not None and title is None :][-2:]:
            cells = split(line.text, delimiter_of(line.text))
            over = titles_over(line.text, [self._line.text], width, [title] if title else [])
            if (len(cells) == width or over is not None) and not any(map(is_finite_number, cells)):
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
            if self._is_complex and (column := self._beside_complex_numbers(title, line)) is not None:
                return column
            if (column := self._in_every_record(title, line)) is not None:
                self._is_title_in_every_record = True
                return column
            if (titled := self._titled(title, line)) is not None:
                self._remark_on(title, line, titled)
                return titled.column
        if not is_numbered:
            return None
        hint = suggestion(title, [word for line in self._heading for word in re.split(r"[\s,;|]+", line.text)])
        raise NoSuchTitle(f"no line above line {self._line.number} has the title {title!r}.{hint}")

    def _beside_complex_numbers(self, title: str, heading: Line) -> int | None:
        """Find the column where a complex number has one title, however many cells it takes."""
        row = COMPLEX.sub(lambda match: _ONE_CELL.rjust(len(match[0])), self._line.text).rstrip()
        cells = split(row, self._delimiter)
        titled = column_titled(title, heading.text, row, self._delimiter, len(cells))
        if titled is None:
            return None
        if cells[titled.column] == _ONE_CELL:
            raise ValueError(f"the column {title!r} is complex, in {self._line}. {COMPLEX_ADVICE}")
        if titled.presumed_untitled:
            self._remark_on(title, heading, titled)
        numbers_before = COMPLEX.findall(self._line.text)[: cells[: titled.column].count(_ONE_CELL)]
        return titled.column + sum(len(split(number, self._delimiter)) - 1 for number in numbers_before)

    def _in_every_record(self, title: str, heading: Line) -> int | None:
        """Find the column within a record, where the titles repeat across the page. None if they do not."""
        count = repetitions(heading.text)
        if count == 1 or heading not in self._heading[-3:]:
            return None
        width = len(self._cells)
        titles = split(heading.text, self._delimiter)
        if len(titles) != width:
            titles = titles_over(heading.text, [self._line.text], width, [title]) or []
        if not (titles and are_records(self._cells, count)):
            raise ValueError(
                f"the titles stand {count} times across the page, in {heading}, and it is not clear which columns "
                f"{title!r} means; give each by its number, as an output of its own"
            )
        return place_of(title, titles[: width // count], in_words=True)

    def _titled(self, title: str, heading: Line) -> Titled | None:
        """Words at the end of a row need not have a title."""
        width, row = len(self._cells), self._line.text
        flags = len(list(itertools.takewhile(lambda cell: not is_numeric(cell), reversed(self._cells))))
        if (listed := column_listed(title, heading.text, width - flags)) is not None:
            return listed
        if not flags:
            return column_titled(title, heading.text, row, self._delimiter, width)
        with contextlib.suppress(ValueError):
            titled = column_titled(title, heading.text, row, self._delimiter, width)
            if titled is not None and not titled.presumed_untitled:
                return titled
        titled = column_titled(title, heading.text, row, self._delimiter, width - flags)
        return titled._replace(presumed_untitled="last") if titled and any(self._cells[-flags:]) else titled

    def _remark_on(self, title: str, heading: Line, titled: Titled) -> None:
        topic, read = f"title {title}", f"{title!r} is read from column {titled.column + 1}"
        if titled.presumed_untitled:
            self._remarks.doubt(topic, f"{read}, taking the {titled.presumed_untitled} to have no title in {heading}")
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
            if (has_values(cells) and is_damaged) or all(map(is_numeric, cells)):
                raise line.fault(layout.fault(cells) or "is not like the rows below it")
            # One number right under the marker is a caption, as "TIME 1.0" is.
            is_table_of_its_own = is_of_figures(cells) and (place > 0 or sum(map(is_numeric, cells)) > 1)
            is_like_the_rows = is_of_figures(cells) and layout.is_like_a_row(cells)
            lacks_its_numbers = layout.is_bare_label(line.text) and (place > 0 or self._sought.begins_at_its_title)
            if is_table_of_its_own or (is_just_above and (is_like_the_rows or lacks_its_numbers)):
                self._remarks.row_left_out(line)
