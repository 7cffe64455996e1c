"""Whether rows that follow a heading are the next page of the open table, or another table such as a load case."""

import re
from collections.abc import Sequence

from alhmc.models.external.tables.cells import BLANKS, is_numeric, is_of_figures, split
from alhmc.models.external.tables.sought import Remarks, Sought
from alhmc.models.external.tables.table import Line, Table

_CASE = re.compile(
    r"\b(?<!cpu )(?<!elapsed )((?:sub|load)?(?:case|step)|increment|mode|time|freq(?:uency)?)"
    r"(?: no\b| number)?[\s.:=#]*(\d[\d.e+-]*)",
    re.IGNORECASE,
)
# A Fortran program prints 1 in the first column to begin a page, and 0 to leave a line blank.
_CARRIAGE_CONTROL = re.compile(r"[01](\s*$|\s{2,}[^\s\d.+-])")


class CarriageControl:
    """Removes Fortran's carriage control from the headings of a listing, where it would look like a row's number."""

    def __init__(self) -> None:
        #: Whether a page has begun with it, and no text has stood in the first column since.
        self._is_a_listing = False

    def removed(self, line: Line, table: Table | None) -> Line:
        """Return the line without it. `table` is the open one, whose rows show whether they use the first column."""
        if not _CARRIAGE_CONTROL.match(line.text):
            self._is_a_listing &= line.text[:1] in ("", " ", "0", "1", "+", "\f")
            return line
        begins_a_page = line.text[0] == "1" and line.is_page_number
        self._is_a_listing |= begins_a_page
        if not (self._is_a_listing or (table is not None and table.is_indented)):
            return line
        is_a_row = is_of_figures(split(line.text[1:], BLANKS)) or (table is not None and table.is_like_a_row(line))
        if is_a_row and not begins_a_page:
            return line
        return Line(line.number, " " + line.text[1:], ejects_a_page=line.text[0] == "1")


class Gap:
    """The lines between the last row of a table and a line that is like its rows."""

    def __init__(self, table: Table, lines: Sequence[Line], texts: list[Line], markers: list[Line]) -> None:
        """`texts` are those of the `lines` that are neither blank nor a rule, and `markers` those that head a table."""
        self._table, self._lines, self._texts, self._markers = table, lines, texts, markers

    def repeats_the_heading(self) -> bool:
        """Return whether all of its text also stood above the table, apart from a page number."""
        return all(
            self._table.has_in_heading(line) or (line.is_page_number and line not in self._markers)
            for line in self._texts
        )

    def is_a_page_break(self, row: Line, cells: list[str], sought: Sought, remarks: Remarks) -> bool:
        """Return whether the table goes on with this row, and remark on whatever is not certain about that."""
        table, is_marked = self._table, any(line.marks_a_page for line in (*self._lines, row))
        if not self._looks_like_a_page(cells, is_marked, sought):
            return self._is_an_ejected_page(row, cells, is_marked, sought, remarks)
        may_go_on = is_marked and table.goes_on(cells)
        reason = self._other_number(but_for_time=may_go_on)
        changed, is_renamed = self._change_of_heading()
        if reason is None and changed is not None and table.comes_round_again(cells) and self._own_page_heading():
            reason = f"it stands under {changed}"
        if reason is None and self._markers and table.comes_round_again(cells):
            if sought.is_block_chosen or sought.after is None or not self._repeats_its_own_heading():
                reason = "its first column begins again"
            else:
                remarks.doubt(
                    "again",
                    f"line {row.number} is read as another page of one table, though its first column begins again. "
                    "If it begins another load case, say which is meant, by `block`",
                )
                changed = None
        if reason is not None:
            if sought.block != "all":
                said = f"another table begins at line {row.number}, since {reason}"
                remarks.difference("case", said, "read the two as one", reading=2)
            return False
        is_a_page = changed is None or not (is_renamed or (self._own_page_heading() and not may_go_on))
        is_in_doubt = changed is not None and sought.block != "all"
        doubt = f"line {row.number} may be on another page of one table, or begin another load case, under {changed}"
        if not is_a_page:
            if is_in_doubt:
                said = f'{doubt}. It is read as another table: if it is none, give block="all"'
                remarks.difference("rest", said, "read the two as one", reading=2)
            return False
        if is_in_doubt:
            said = f"{doubt}. It is read as one table: if it is two, tell them apart by `after` and `until`"
            remarks.difference("joined", said, "may have read only one page")
        elif sought.after is not None and (self._markers or sought.ends_at_text):
            said = f"line {row.number} is read as part of the same table, on another page"
            remarks.difference("page", said, "read only one")
        return True

    def _looks_like_a_page(self, cells: list[str], is_marked: bool, sought: Sought) -> bool:
        """A heading that comes again may head a new step as well, so something more must tell a page."""
        table = self._table
        if not self.repeats_the_heading():
            return is_marked and self._repeats_the_titles() and table.goes_on(cells)
        if is_marked and (self._markers or not table.begins_again(cells)):
            return True
        return sought.until is not None or table.goes_on(cells)

    def _is_an_ejected_page(
        self, row: Line, cells: list[str], is_marked: bool, sought: Sought, remarks: Remarks
    ) -> bool:
        """Recognise a page that has neither a form feed nor a number, but begins with carriage control."""
        table, is_ejected = self._table, any(line.ejects_a_page for line in self._lines)
        may_go_on = (is_marked or is_ejected) and table.goes_on(cells)
        if not self._markers or table.comes_round_again(cells) or self._other_number(but_for_time=may_go_on):
            return False
        is_alike = self._repeats_the_titles(but_for_clocks=True)
        is_the_same = is_alike and not self._other_number()
        is_the_same &= not self._own_page_heading() or self._change_of_heading()[0] is None
        if is_ejected and may_go_on and is_the_same:
            if sought.block != "all":
                said = f"the table goes on at line {row.number}, on another page"
                remarks.difference("ejected page", said, "read only one", reading=2)
            return True
        words = {line.words for line in table.heading}
        differs_in_numbers = may_go_on and all(line.words in words for line in self._titles())
        may_be_a_page = is_alike and (is_marked or is_ejected or (is_the_same and table.keeps_step(cells)))
        if sought.block != "all" and (may_be_a_page or differs_in_numbers):
            remarks.doubt(
                "rest",
                f"line {row.number} is taken to begin another table, but may be the next page of the one before. "
                'If it is, give block="all"',
            )
        return False

    def _repeats_the_titles(self, but_for_clocks: bool = False) -> bool:
        """Return whether it ends with the table's marker and the text that stood under that."""
        return bool(self._markers) and all(
            self._table.has_in_heading(line) or (but_for_clocks and line.has_a_clock) for line in self._titles()
        )

    def _titles(self) -> list[Line]:
        return [line for line in self._texts if line.number >= self._markers[-1].number]

    def _repeats_its_own_heading(self) -> bool:
        """Return whether all of its text stood right above the table, and not merely above an earlier one."""
        wordings = {line.wording for line in _below_the_last_row(self._table.heading)}
        return all(line.wording in wordings or line.is_page_number for line in self._texts)

    def _other_number(self, but_for_time: bool = False) -> str | None:
        """Return what shows by its number that the heading is that of another load case or step, if anything does.

        A time proves nothing at the top of a page on which the rows go on, since it may be a clock.
        """
        before, now = _cases_named(self._table.heading), _cases_named(self._texts)
        for kind, (number, line) in now.items():
            if kind in before and before[kind][0] != number and not (but_for_time and kind == "time"):
                return f"it stands under {line}"
        return None

    def _change_of_heading(self) -> tuple[Line | None, bool]:
        """Return a line of the page's heading that the table's lacks, and whether words were replaced by others."""
        new, old = self._page_heading(), self._own_page_heading()
        labels, words = {line.label for line in old or self._table.heading}, {line.words for line in old}
        changed = [line for line in new if line.label and line.label not in labels]
        reworded = [line for line in changed if line.words and line.words not in words]
        is_renamed = bool(reworded and words - {"", *(line.words for line in new)})
        return next(iter(reworded or changed), None), is_renamed

    def _page_heading(self) -> list[Line]:
        """Return the text from the top of the last page on, and none if no page begins here."""
        top = _top_of_the_page(self._lines)
        return [] if top is None else [line for line in self._texts if line.number >= top.number]

    def _own_page_heading(self) -> list[Line]:
        """Return the text above the table from the top of its first page on, and none if that top is not known."""
        lines, count = _below_the_last_row(self._table.heading), len(self._page_heading())
        texts, top = [line for line in lines if line.is_text], _top_of_the_page(lines)
        if top is None:  # the first page of a file has no form feed
            return texts if len(texts) == count else []
        from_the_top = [line for line in texts if line.number >= top.number]
        return from_the_top if _ejects(top) else texts[-max(count, len(from_the_top)) :]


def _cases_named(lines: Sequence[Line]) -> dict[str, tuple[str, Line]]:
    """Return the last number that is given to each of subcase, step, time and the like, with its line."""
    return {kind.lower(): (number, line) for line in lines for kind, number in _CASE.findall(line.wording)}


def _below_the_last_row(lines: Sequence[Line]) -> Sequence[Line]:
    """Leave out what belongs to earlier tables."""
    for place in reversed(range(len(lines))):
        cells = split(lines[place].text, BLANKS)
        is_a_row = bool(cells) and is_numeric(cells[0]) and (is_of_figures(cells) or all(map(is_numeric, cells)))
        if is_a_row and not lines[place].is_page_number:
            return lines[place + 1 :]
    return lines


def _ejects(line: Line) -> bool:
    return "\f" in line.text or line.ejects_a_page


def _top_of_the_page(lines: Sequence[Line]) -> Line | None:
    """Return the last line that begins a page, or else the last with a page number."""
    tops = [line for line in lines if _ejects(line)] or [line for line in lines if line.is_page_number]
    return tops[-1] if tops else None
