"""Going through a solver's file line by line, for the tables that hold a column."""

import collections
from collections.abc import Iterable

from alhmc.models.external.tables.cells import (
    BLANKS,
    begins_as_a_row,
    delimiter_of,
    has_values,
    is_garbled,
    is_numeric,
    is_of_figures,
    split,
)
from alhmc.models.external.tables.columns import mentions
from alhmc.models.external.tables.first_row import FirstRow, NoSuchTitle
from alhmc.models.external.tables.pages import CarriageControl, Gap
from alhmc.models.external.tables.records import COMPLEX_ADVICE, announces_complex_numbers
from alhmc.models.external.tables.sought import Remarks, Sought
from alhmc.models.external.tables.table import Line, Table
from alhmc.spreadsheets.summaries import is_summary_word

_MOST_HEADING_LINES, _LINES_REMEMBERED = 25, 80


class Scan:
    """A *marker* is a line under which a table is sought. The *gap* is all that has come since the last row.

    What cannot be read raises ValueError, with its line. What could be read in another way too gives a remark.
    """

    def __init__(self, sought: Sought, lines: Iterable[str], takes_any_label: bool = False) -> None:
        """If it `takes_any_label`, a row may begin with a word even where no titles stand above it."""
        self._sought, self._takes_any_label = sought, takes_any_label
        #: None for a marker that has no table.
        self.tables: list[Table | None] = []
        self.remarks, self.last_line = Remarks(), Line(0, "")
        self._open: Table | None = None
        self._gap: collections.deque[Line] = collections.deque(maxlen=_LINES_REMEMBERED)
        self._markers: list[Line] = []
        self._is_inside, self._has_met_until = sought.after is None and sought.title is None, False
        carriage_control = CarriageControl()
        for number, text in enumerate(lines, start=1):
            self.last_line = carriage_control.removed(Line(number, text), self._open)
            self._take(self.last_line, text)
            if sought.block == "first" and len(self.tables) > 1:
                return
        self._check_the_end()
        self._leave()

    def _take(self, line: Line, as_printed: str) -> None:
        sought = self._sought
        if sought.after is not None and sought.after.search(as_printed):
            self._markers, self._is_inside = [*self._markers, line], True
        elif self._is_inside and sought.until is not None and sought.until.search(as_printed):
            self._has_met_until = True
            self._leave()
        elif self._is_inside and line.text.strip(" \t\f,;") and (self._goes_on_with(line) or self._begins_with(line)):
            self._gap.clear()
            return
        elif sought.begins_at_its_title and mentions(line.text, str(sought.title)):
            self._markers, self._is_inside = [*self._markers, line], True
        self._gap.append(line)
        if self._is_inside and sought.ends_at_text and len(self._heading()) > _MOST_HEADING_LINES:
            self._leave()

    def _texts(self) -> list[Line]:
        return [
            line for line in self._gap if line in self._markers or (line.is_text and not self._sought.is_comment(line))
        ]

    def _heading(self) -> list[Line]:
        return [line for line in self._texts() if not self._markers or line.number >= self._markers[-1].number]

    def _leave(self) -> None:
        """Nothing more is read before the next marker."""
        self._close()
        self.tables += [None] * len(self._markers) * (self._sought.after is not None)
        self._markers, self._is_inside = [], False

    def _begins_with(self, line: Line) -> bool:
        sought, is_within_a_table = self._sought, self._open is not None and not self._markers
        if not (self._is_inside and line.is_text) or sought.is_comment(line):
            return False
        if is_within_a_table and (sought.ends_at_text or sought.until is not None):
            return False
        follows_labels = not sought.ends_at_text and any(
            table and table.layout.is_labelled for table in self.tables[-1:]
        )
        try:
            layout = FirstRow(sought, self._heading(), line, self.remarks).layout(
                self._takes_any_label or follows_labels
            )
        except NoSuchTitle:
            if sought.begins_at_its_title or (self.tables and not self._markers):  # a table of something else
                return False
            raise
        if layout is None:
            return False
        self._look_under_earlier_markers()
        table = Table(layout, list(self._gap), self._heading())
        self._close()
        if table.heading and table.titles and table.heading[-1].is_overflow(table.heading[:-1], len(layout.first)):
            raise table.heading[-1].fault("has no number")
        for earlier in filter(None, self.tables[-1:] * (sought.block == "last")):
            earlier.forget_its_rows()
        self.tables += [*[None] * (len(self._markers) - 1) * (sought.after is not None), table]
        self._open, self._markers = table, []
        self._add(table, line, layout.first)
        return True

    def _look_under_earlier_markers(self) -> None:
        """They had no table, unless it was one that is not known for one."""
        for line in self._texts() if len(self._markers) > 1 else ():
            cells = split(line.text, delimiter_of(line.text))
            is_between = self._markers[0].number < line.number < self._markers[-1].number and line not in self._markers
            if is_between and (is_of_figures(cells) or all(map(is_numeric, cells))):
                self.remarks.doubt("left out", f"this is not read as a row of the table, {line}")

    def _add(self, table: Table, line: Line, cells: list[str]) -> None:
        if len(table.line_numbers) == 1 and table.layout.is_labelled and is_numeric(cells[0]):
            self.remarks.doubt("label", f"line {table.line_numbers[0]} is read as a row, though the next is numbered")
        table.add(line, cells)
        if self._sought.begins_at_its_title and any(is_summary_word(cell) for cell in cells if cell[-1:] > "9"):
            self.remarks.row_kept(line)

    def _goes_on_with(self, line: Line) -> bool:
        if (table := self._open) is None:
            return False
        cells = table.layout.cells(line.text)
        if (fault := table.layout.fault(cells)) is not None:
            if self._is_damaged_row(table, line, cells):
                if announces_complex_numbers(table.heading[-_MOST_HEADING_LINES:]):
                    raise ValueError(f"{line.fault(fault)}. The table is complex. {COMPLEX_ADVICE}")
                raise line.fault(fault)
            return False
        if not (is_numeric(cells[0]) or self._may_begin_with_a_word(table, line)):
            return False
        if self._gap and not self._crosses_the_gap(table, line, cells):
            return False
        self._add(table, line, cells)
        return True

    def _may_begin_with_a_word(self, table: Table, line: Line) -> bool:
        """Among numbered rows such a line is text, unless another row follows it."""
        if self._sought.is_comment(line) or line.is_page_number:
            return False
        is_in_a_lone_table = self._sought.begins_at_its_title and not self._texts()
        return table.layout.delimiter != BLANKS or table.layout.is_labelled or is_in_a_lone_table

    def _is_damaged_row(self, table: Table, line: Line, cells: list[str]) -> bool:
        """Of a line that is not like the rows."""
        layout, texts = table.layout, self._texts()
        if table.has_in_heading(line) or line.is_page_number or self._sought.is_comment(line):
            return False
        if not line.is_text:
            return not texts and line.is_overflow(table.heading)
        is_row = begins_as_a_row(cells, layout.delimiter) or (layout.is_labelled and has_values(cells))
        has_its_shape = len(cells) == len(layout.first)
        is_garbled_row = any(map(is_garbled, cells)) and (is_row or is_of_figures(cells))
        if not self._gap:
            own = split(line.text, delimiter_of(line.text))
            begins_alike = layout.is_labelled or cells[0].lstrip("+-")[:1].isdigit()
            is_mangled = begins_alike and any(is_of_figures(own[:end]) for end in range(1, len(own) + 1))
            lacks_its_value = has_its_shape and not cells[layout.index]
            return is_row or is_garbled_row or is_mangled or lacks_its_value or layout.is_remnant(cells)
        if not texts and is_garbled_row:
            return True
        is_new_page = any(one.marks_a_page for one in self._gap) and self._gap_after(table).repeats_the_heading()
        is_before_its_end = self._sought.until is not None and not (self._markers or self._has_other_titles(table))
        return (is_new_page or is_before_its_end) and (
            is_garbled_row or (is_row and 2 * sum(map(is_numeric, cells)) >= len(cells))
        )

    def _crosses_the_gap(self, table: Table, line: Line, cells: list[str]) -> bool:
        """Whether a line that is like the table's rows is one of them."""
        sought, texts = self._sought, self._texts()
        if not texts:
            return True
        are_rows = len(texts) == len(self._gap) and not self._markers and all(map(table.is_like_a_row, texts))
        if are_rows and not table.begins_again(cells):
            for text in texts:
                table.add(text, table.layout.cells(text.text))
            self.remarks.row_kept(texts[0])
            return True
        is_page_break = self._gap_after(table).is_a_page_break(line, cells, sought, self.remarks)
        if not is_page_break and (self._markers or sought.until is None or self._has_other_titles(table)):
            self._close(line)
            self._is_inside = bool(self._markers) or not sought.ends_at_text
            return False
        self._markers = []
        self._look_for_a_row_left_out(table)
        table.skip(texts)
        return True

    def _gap_after(self, table: Table) -> Gap:
        return Gap(table, self._gap, self._texts(), self._markers)

    def _has_other_titles(self, table: Table) -> bool:
        """Whether the rows that come now stand apart, under titles without the one that is sought."""
        title, texts = self._sought.title, self._texts()
        if title is None or len(texts) in (0, len(self._gap)) or any(mentions(one.text, title) for one in texts):
            return False
        return (
            not any(map(is_numeric, table.layout.cells(texts[-1].text)))
            and texts[-1].number > table.line_numbers[-1] + 1
        )

    def _close(self, like_row: Line | None = None) -> None:
        """End the open table. `like_row` has its shape, and comes after the text that ends it."""
        table, texts, self._open = self._open, self._texts(), None
        if table is None or not texts:
            return
        table.end = texts[0]
        self._look_for_a_row_left_out(table)
        if self._markers or not self._sought.ends_at_text:
            return
        is_adjacent = table.end.number == table.line_numbers[-1] + 1
        cells = table.layout.cells(like_row.text) if like_row else []
        is_interrupted = bool(cells) and table.keeps_step(cells)
        if is_adjacent and (is_interrupted or self._sought.begins_at_its_title):
            raise table.end.fault("is no row of the table; if it belongs there, give `until` for the table's end")
        if like_row is None:
            return
        if is_interrupted or table.has_in_heading(texts[-1]) or (is_adjacent and not table.begins_again(cells)):
            self.remarks.doubt(
                "rest",
                f"the table is taken to end at {table.end}, but rows like its own follow from line {like_row.number}. "
                "Give `until` to say where it ends",
            )

    def _look_for_a_row_left_out(self, table: Table) -> None:
        """In the first line that is no repeat of the heading, unless a blank line sets that apart."""
        previous = None
        for line in self._gap:
            if line.is_text and not table.has_in_heading(line):
                may_be_a_row = table.is_like_a_row(line) or table.layout.is_bare_label(line.text)
                if may_be_a_row and line not in self._markers and (previous is None or previous.text.strip()):
                    self.remarks.row_left_out(line)
                return
            previous = line

    def _check_the_end(self) -> None:
        until, table, last = self._sought.until, self._open, self.last_line.number
        if table is not None and self._markers and self._gap_after(table).repeats_the_heading():
            raise ValueError(f"the file ends at line {last}, under a heading with no rows: it may have been cut short")
        if until is None or table is None or until.search("") or any(until.search(one.text) for one in table.titles):
            return
        lack = f"the file ends at line {last}, before {until.pattern!r} has ended the table"
        if not self._has_met_until:
            raise ValueError(f"{lack}: it may have been cut short")
        self.remarks.doubt("until", f"{lack}, which may have been cut short")
