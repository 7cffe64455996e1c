"""One line of a solver's table as cells, and whether it is like the rows before it."""

import csv
import itertools
import re
from dataclasses import dataclass

from alhmc.text import is_finite_number

BLANKS = " "
# Where fields are so full that a minus sign touches the number before it, unless it begins an imaginary part.
_TOUCHING_SIGN = re.compile(r"(?<=\d)(?=-\d*\.\d)(?!-[\d.]+(?:[eEdD][+-]?\d+)?[ij]\b)")
_DECIMAL_COMMA = re.compile(r"[+-]?(\d*|[1-9]\d{0,2}(\.\d{3})+),\d+([eEdD][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_EXPONENT_INTO_A_NUMBER = r"\d[.,]\d+[eEdD][+-]\d{3,}(,|\.)\d+[eEdD]"
# What programs print in the place of a number: an overflowed field, NaN, a word for none, or fields that touch.
_GARBLED = re.compile(
    r"\S*\*\*\S*|[+-]?([qs]?nan[qs]?(\(\w*\))?|1\.#\w+)|#?n/a|null|error|failed|overflow"
    r"|(?!\d\d?\.\d\d?\.\d\d(\d\d)?$)[+-]?\d*\.\d{2,}([ed][+-]?\d+)?\.\d[\d.ed+-]*|[+-]?\d+,\d{4,},\d[\d,ed+-]*"
    rf"|\S*{_EXPONENT_INTO_A_NUMBER}\S*",
    re.IGNORECASE,
)
_ONLY_A_WORD = re.compile("null|error|failed|overflow", re.IGNORECASE)
_CUT_IN_ITS_EXPONENT = re.compile(r"[+-]?\d*[.,]\d+[eEdD][+-]?")
_INFINITY = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)


def delimiter_of(line: str) -> str:
    if ";" in line:
        return ";"
    for delimiter in "\t|":
        cells = line.strip().strip("|").split(delimiter)
        if len(cells) > 1 and all(cell.strip() and not _holds_several_numbers(cell) for cell in cells):
            return delimiter
    words = line.replace("|", " ").split()
    with_commas = [word for word in words if "," in word]
    are_numbers = len(words) > 1 and all(_DECIMAL_COMMA.fullmatch(w) or _GROUPED.fullmatch(w) for w in with_commas)
    is_between_blanks = are_numbers or "\t" in line or re.search(_EXPONENT_INTO_A_NUMBER, line)
    return "," if with_commas and not is_between_blanks else BLANKS


def split(line: str, delimiter: str) -> list[str]:
    """With decimal commas as points. Commas that may as well mark thousands are left, and make no number."""
    if delimiter == BLANKS:
        cells = _TOUCHING_SIGN.sub(" ", line.replace("|", " ")).split()
    elif '"' in line:
        cells = next(csv.reader([line.strip(" \f")], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = (line.strip().strip("|") if delimiter == "|" else line).split(delimiter)
    cells = [cell.strip() for cell in cells]
    if not any("," in cell for cell in cells):
        return cells
    has_points = any("." in cell and is_finite_number(cell) for cell in cells)
    has_clear_comma = any(_DECIMAL_COMMA.fullmatch(cell) and not _GROUPED.fullmatch(cell) for cell in cells)
    return [_with_point(cell, has_clear_comma or (delimiter == ";" and not has_points), delimiter) for cell in cells]


def _with_point(cell: str, commas_are_decimal: bool, delimiter: str) -> str:
    if commas_are_decimal and _DECIMAL_COMMA.fullmatch(cell):
        return cell.replace(".", "").replace(",", ".")
    return cell.replace(",", "") if delimiter != BLANKS and "." in cell and _GROUPED.fullmatch(cell) else cell


def _holds_several_numbers(cell: str) -> bool:
    words = _TOUCHING_SIGN.sub(" ", cell).split()
    return len(words) > 1 and all(is_numeric(word.replace(",", ".")) for word in words)


def is_garbled(cell: str) -> bool:
    return _GARBLED.fullmatch(cell) is not None


def is_numeric(cell: str) -> bool:
    """A number, or what stands in the place of one."""
    return is_finite_number(cell) or is_garbled(cell) or _INFINITY.fullmatch(cell) is not None


def begins_as_a_row(cells: list[str], delimiter: str) -> bool:
    """Between blanks a row begins with a number, for else any sentence with a number in it would be one."""
    if cells and all(map(is_numeric, cells)):
        return True
    return any(map(is_finite_number, cells[:1] if delimiter == BLANKS else cells))


def has_values(cells: list[str]) -> bool:
    """Whether it has a number, and is neither a statement such as "time = 0.5" nor a message between asterisks."""
    if not any(is_numeric(cell) and not _ONLY_A_WORD.fullmatch(cell) for cell in cells):
        return False
    is_message = cells[0].startswith("*") and not all(map(is_numeric, cells))
    return not (is_message or any(cell.endswith(("=", ":")) for cell in cells))


def is_of_figures(cells: list[str]) -> bool:
    """Whether it has them as a row does: "B1 Max 212.5", "B1 200 95" or "B1 0.5 0.7 OK", but not "STEP 2"."""
    fractions = sum(is_numeric(cell) and not cell.lstrip("+-").isdigit() for cell in cells)
    has_only_a_label = len(cells) > 2 and all(map(is_numeric, cells[1:]))
    return has_values(cells) and (fractions > 1 or has_only_a_label or (fractions == 1 and is_numeric(cells[-1])))


@dataclass
class Layout:
    """What the first row of a table shows of all."""

    delimiter: str
    first: list[str]
    #: Of the column that is read.
    index: int
    #: How many records stand side by side. The last row of a table may have fewer.
    records: int = 1
    #: Whether `index` counts within each record, and not within the row.
    reads_every_record: bool = False

    def __post_init__(self) -> None:
        self._is_numeric = [is_numeric(cell) for cell in self.first]
        #: Whether its rows begin with a word.
        self.is_labelled = not self._is_numeric[0]

    def cells(self, line: str) -> list[str]:
        cells = split(line, self.delimiter)
        tabs_only_align = self.delimiter == "\t" and len(cells) != len(self.first)
        return split(line, BLANKS) if tabs_only_align else cells

    def words(self, cells: list[str]) -> list[str]:
        """Return the cells of a row that are read."""
        if self.reads_every_record:
            return cells[self.index :: len(self.first) // self.records]
        return [cells[self.index]]

    def fault(self, cells: list[str]) -> str | None:
        """Why these cells are no row of the table. Words that end a row, such as flags, may come and go."""
        if self.index >= len(cells) or not is_finite_number(cells[self.index]):
            return f"has no number in column {self.index + 1}"
        if self.records > 1:
            if not all(map(is_finite_number, self.words(cells))):
                return f"has no number in column {self.index + 1} of each record"
            if len(cells) % (len(self.first) // self.records) == 0:
                cells = cells + self.first[len(cells) :]
        kinds = zip(map(is_numeric, cells[1:]), self._is_numeric[1:], strict=False)
        if len(cells) != len(self.first) and any(own != usual for own, usual in kinds):
            return f"has {len(cells)} cells, where the first row has {len(self.first)}"
        for place, (cell, is_wanted) in enumerate(itertools.zip_longest(cells, self._is_numeric)):
            if cell is not None and is_finite_number(cell) and is_wanted is not None:
                continue
            if cell is None and is_wanted:
                return f"has {len(cells)} cells, where the first row has {len(self.first)}"
            if cell and is_wanted is None and (is_numeric(cell) or self.delimiter != BLANKS):
                return f"has more cells than the {len(self.first)} of the first row"
            if cell and is_wanted and self._is_out_of_place(cell, place):
                return f"has no number in column {place + 1}"
        return None

    def _is_out_of_place(self, cell: str, place: int) -> bool:
        """A label may stand first, and between delimiters anywhere, since it shifts nothing there."""
        if is_garbled(cell):
            return self.delimiter == BLANKS or not _ONLY_A_WORD.fullmatch(cell)
        return place > 0 and self.delimiter == BLANKS and not is_numeric(cell)

    def is_remnant(self, cells: list[str]) -> bool:
        """Whether it is a row that ends within an exponent, as "Dead 2.3755E" does."""
        return len(cells) <= len(self.first) and _CUT_IN_ITS_EXPONENT.fullmatch(cells[-1]) is not None

    def is_bare_label(self, line: str) -> bool:
        """Whether it may be a row that has lost its numbers."""
        words = self.cells(line)
        has_only_words = all(re.fullmatch(r"[^\W\d][\w.,+-]*", word) for word in words)
        return self.is_labelled and has_only_words and len(words) in (1, self._is_numeric.count(False))

    def is_like_a_row(self, cells: list[str]) -> bool:
        """In its spelling too, which tells the row "Max 212.5" from the heading "STEP 2"."""
        is_of_its_shape = len(cells) == len(self.first) and self.fault(cells) is None
        return is_of_its_shape and ("." in cells[self.index]) == ("." in self.first[self.index])
