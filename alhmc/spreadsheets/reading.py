"""One way to read a file: the table under one row, with one delimiter, and whether it makes sense."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from alhmc.spreadsheets.files import Grid, Rows, clean, key_of
from alhmc.spreadsheets.sheet import Sheet, left_out_note
from alhmc.spreadsheets.summaries import is_summary_word, without_summaries
from alhmc.spreadsheets.titles import name_and_unit, titles_over, without_comment_mark, words_of

BEGINS_AS_A_NUMBER = re.compile(r"[+\-\u2212]?[.,]?\d(?!/)")
NUMBER = re.compile(r"[+\-\u2212]?(?=[.,]?\d)([1-9]\d{0,2}([ '\u2019.,]\d{3})+|\d*)([.,]\d*)?([eEdD][+-]?\d+)?")
# What is left in a cell when a file is split at the wrong delimiter.
_JOINED_NUMBERS = re.compile(r"\d *[;\t|] *[+\-\u2212]?[.,]?\d")
# As in "298,9 North": a comma within a number, and then blanks that may part the columns.
_COMMA_THEN_BLANKS = re.compile(r"\d,\d[\d.]*[ \t]+\S")
_ROWS_ALIGNED = 50
ADVICE = "Save the one table by itself as .xlsx, or as CSV with plain titles"


class Reading:
    """The table under one row of one grid."""

    def __init__(self, path: Path, grid: Grid, index: int, wanted: set[str], names: Sequence[str]) -> None:
        self.grid, (self._line, titles) = grid, grid.rows[index]
        self._left_out = {"the heading": [line for line, row in grid.rows[:index] if _is_heading(row)]}
        rows = self._without_repeats(titles, [(line, row) for line, row in grid.rows[index + 1 :] if any(row)])
        fault = None
        if grid.delimiter == " ":
            titles, fault = self._titles_between_blanks(rows, names)
        self.sheet = Sheet(path, grid.delimiter, *_names_and_units(titles, set(map(key_of, names))), rows, fault=fault)
        self._columns = [column for column, name in enumerate(self.sheet.header) if key_of(name) in wanted]
        self._take_units()
        #: Of a lone column, the text above its numbers.
        is_lone = grid.sheet is None and len(self.sheet.header) == 1 and self.sheet.rows
        self._above = grid.lines[max(self._line - 1, 0) : self.sheet.rows[0][0] - 1] if is_lone else []
        self._is_perhaps_two = self._hides_a_column(names)
        self._cut_line = self._line_cut_within_a_number()
        self.sheet.fault = self.sheet.fault or next(self._faults(), None)
        cells = [(line, cell) for line, row in self.sheet.rows for cell in _picked(row, self._columns) if cell]
        #: What it makes of the wanted columns.
        self.numbers = [(line, cell) for line, cell in cells if NUMBER.fullmatch(cell)]
        is_split_amiss = any(_JOINED_NUMBERS.search(cell) for _, row in rows[:1] for cell in row if _is_figures(cell))
        is_split_amiss |= self._is_perhaps_two and any(re.search(r",\S", text) for text in self._above)
        self.makes_sense = 2 * len(self.numbers) > len(cells) and not is_split_amiss

    def _without_repeats(self, titles: list[str], rows: Rows) -> Rows:
        repeats = {line for line, row in rows if trimmed(row) == trimmed(titles)}
        comments = {line for line, row in rows if row[0] == "#" or row[0].startswith("# ")} - repeats
        self._left_out |= {"repeats of the header": sorted(repeats), "comments": sorted(comments)}
        return [(line, row) for line, row in rows if line not in repeats and line not in comments]

    def _titles_between_blanks(self, rows: Rows, names: Sequence[str]) -> tuple[list[str], str | None]:
        heading = self.grid.lines[self._line - 1]
        data = [(line, row) for line, row in rows if any(map(NUMBER.fullmatch, row))][:_ROWS_ALIGNED]
        width = max((len(row) for _, row in data), default=0)
        texts = [self.grid.lines[line - 1] for line, row in data if len(row) == width]
        words = words_of(heading, names)
        if not data or (titles := titles_over(heading, texts, width, names)) is None:
            unclear = (
                f"line {self._line}: it is not clear which of its {len(words)} titles stand over the {width} columns"
            )
            return words, f"{unclear}; part them by commas or tabs" if data else None
        return [clean(title) for title in titles], None

    def _take_units(self) -> None:
        sheet = self.sheet
        first = sheet.rows[0][1] if sheet.rows else []
        own = first[: len(trimmed(sheet.header))]
        if not first or any(BEGINS_AS_A_NUMBER.match(cell) or is_summary_word(cell) for cell in own):
            return
        if len(trimmed(sheet.header)) == 1 < len(trimmed(first)):
            sheet.fault = f"line {self._line} may be a title or the header, since the line below it has more cells"
        under = first + [""] * len(sheet.units)
        sheet.units = [unit or cell.strip("[]() ") for unit, cell in zip(sheet.units, under, strict=False)]
        self._left_out[f"units ({', '.join(filter(None, first))[:60]})"] = [n for n, row in sheet.rows if row == first]
        sheet.rows = [(line, row) for line, row in sheet.rows if row != first]

    def _faults(self) -> Iterator[str]:
        rows, width = self.sheet.rows, len(self.sheet.header)
        if self._is_perhaps_two:
            yield f"line {rows[0][0]}: {rows[0][1][0]!r} may be one number or two, as the titles may. {ADVICE}"
        if self._cut_line:
            yield f"line {self._cut_line}: its comma may part two columns, or stand within a number. {ADVICE}"
        # A remark may be missing at the end of a row, and so may a result that is still to come.
        numbered = (column for _, row in rows for column, cell in enumerate(row) if NUMBER.fullmatch(cell))
        last_number = max(numbered, default=0)
        for line, row in rows:
            if self.grid.sheet is None and any(row[width:]):
                yield f"line {line} has more cells than the header; are decimal commas unquoted?"
            if self.grid.delimiter != " " or len(row) == width or is_summary_word(row[0]):
                continue
            lacks_a_remark = any(map(NUMBER.fullmatch, row[last_number : last_number + 1]))
            lacks_its_results = len(self._columns) > 1 and len(row) == max(self._columns) + 1
            if any(map(NUMBER.fullmatch, row)) and not (lacks_a_remark or lacks_its_results):
                yield f"line {line} has fewer cells than the header, and blanks do not show which is missing"

    def _hides_a_column(self, names: Sequence[str]) -> bool:
        """Whether what passes for a decimal or a thousands mark in a lone column also parts its title."""
        parts_titles = {
            ",": any("," in text for text in self._above),
            " ": any(len(words_of(text, names)) > 1 for text in self._above),
        }
        return any(parts and all(mark in row[0] for _, row in self.sheet.rows) for mark, parts in parts_titles.items())

    def _line_cut_within_a_number(self) -> int | None:
        """Return the first line of data if the commas may be those of titles such as "fy, MPa" and of numbers."""
        grid = self.grid
        if grid.delimiter != "," or not re.search(r", +\S+\s+\S", grid.lines[self._line - 1]):
            return None
        lines = [line for line, row in self.sheet.rows if NUMBER.fullmatch(row[0])][:2]
        texts = [grid.lines[line - 1] for line in lines]
        return lines[0] if lines and all(_COMMA_THEN_BLANKS.search(one) and ", " not in one for one in texts) else None

    def is_title_above(self, other: "Reading") -> bool:
        return self._line < other._line and not any(line < other._line for line, _ in self.numbers[:1])

    def is_rival_of(self, other: "Reading") -> bool:
        """A fault speaks against a delimiter, but not against another header or the other reading of quotes."""
        if self.grid.delimiter == " " and other.grid.delimiter == "\t" and len(other.sheet.header) > 1:
            return False  # tabs are blanks too
        is_sound = self.sheet.fault is None or self._is_perhaps_two or self.grid.delimiter == other.grid.delimiter
        return self.makes_sense and (is_sound or self._cut_line is not None)

    def beside(self, other: "Reading") -> str:
        """In words, with the first of its numbers that the other does not have."""
        theirs = set(other.numbers)
        own = [f"{cell} on line {line}" for line, cell in self.numbers if (line, cell) not in theirs]
        example = f", and {own[0]}" if own else ""
        return f"{self.grid.description} under line {self._line}, it has {len(self.numbers)} values{example}"

    def finished(self, are_runs: bool = False) -> Sheet:
        sheet = self.sheet
        if sheet.fault is None and self._columns:
            sheet.rows, sheet.notes = without_summaries(sheet.path, sheet.rows, self._columns, self._block(), are_runs)
        for what, lines in self._left_out.items():
            sheet.notes += [left_out_note(sheet.path, lines, f"as {what}")] if lines else []
        return sheet

    def _block(self) -> range:
        """The table's own columns: up to an empty one on its right. Labels may stand anywhere on its left."""
        rows = [self.sheet.header, *(row for _, row in self.sheet.rows)]
        end = max(self._columns) + 1
        while any(row[end:] and row[end] for row in rows):
            end += 1
        return range(end)


def trimmed(row: list[str]) -> tuple[str, ...]:
    return tuple(row[: max((index + 1 for index, cell in enumerate(row) if cell), default=0)])


def _is_heading(row: list[str]) -> bool:
    return any(row) and not row[0].lower().startswith("sep=")


def _is_figures(cell: str) -> bool:
    return not re.search(r"[^\W\d_eEdD]", cell)


def _picked(row: list[str], columns: Sequence[int]) -> list[str]:
    return [row[column] for column in columns if column < len(row)]


def _names_and_units(titles: list[str], known: set[str]) -> tuple[list[str], list[str]]:
    """Brackets are part of a name that is known with them, or that would else be another column's too."""
    if titles and key_of(titles[0]) not in known:
        titles = [without_comment_mark(titles[0]).strip(), *titles[1:]]
    parted = [name_and_unit(title) for title in titles]
    keys = [key_of(name) for name, _ in parted]
    is_whole = [key_of(title) in known or keys.count(key) > 1 for title, key in zip(titles, keys, strict=True)]
    pairs = [(title, "") if whole else pair for title, pair, whole in zip(titles, parted, is_whole, strict=True)]
    return [name for name, _ in pairs], [unit for _, unit in pairs]
