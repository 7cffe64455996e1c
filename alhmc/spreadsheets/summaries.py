"""Telling a table's data from the rows that sum them up.

A row is left out only if it is labelled as a summary, or if it matches a statistic of the others beyond chance.
"""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from alhmc.spreadsheets import statistics
from alhmc.spreadsheets.cells import Cells
from alhmc.spreadsheets.files import Rows
from alhmc.spreadsheets.unlabelled import BEYOND_CHANCE, WORTH_A_NOTE, Match, best_match

_WORDS = {
    statistics.MEAN: r"average|avg|mean|mittelwert|durchschnitt|moyenne|promedio|media",
    statistics.MEDIAN: r"median",
    statistics.LEAST: r"min(imum)?",
    statistics.GREATEST: r"max(imum)?",
    statistics.SUM: r"totals?|sum|summe|gesamt|somme|suma",
    statistics.COUNT: r"count",
    statistics.DEVIATION: r"s\.?d|std|st(d|andard)?\.? ?dev(iation)?|standardabweichung|écart[ -]type",
    statistics.VARIANCE: r"variance",
    statistics.VARIATION: r"c\.?o\.?v|cv|coefficient of variation",
    "other": r"range|([\d.,]+ ?% ?-?)?(fractile|quantile|percentile)",
}
_LABELS = {
    name: re.compile(rf"(grand |sub-? ?|sample |overall |arithmetic )?({words})\.?( values?)?( ?[(\[].*[)\]])?")
    for name, words in _WORDS.items()
}
_ANY_LABEL = re.compile("|".join(label.pattern for label in _LABELS.values()))
_EXTREMES = {statistics.LEAST, statistics.GREATEST}
# People also give these names to a load case, or to a kind of row.
_NAMES_OF_CASES = {statistics.MEAN, statistics.MEDIAN, *_EXTREMES}
# In standard deviations: a last row that is so near the mean in every column may be a mean that is out of date.
_NEAR_THE_MEAN = 0.1
_MOST_GROUPS, _FEW_ROWS = 30, 3


def is_summary_word(cell: str) -> bool:
    return _ANY_LABEL.fullmatch(cell.casefold().rstrip(":.= ")) is not None


def _statistic_named(label: str) -> str:
    return next(name for name, pattern in _LABELS.items() if pattern.fullmatch(label.casefold().rstrip(":.= ")))


def without_summaries(
    path: Path | str, rows: Rows, wanted: Sequence[int], block: range, are_runs: bool = False, noun: str = "Line"
) -> tuple[Rows, list[str]]:
    """Return the data, and a note on each row that was left out or might have been.

    Only the columns of `block` are looked at. If the rows `are_runs`, a case among them may have a name like "mean".
    Messages call a row by `noun` and its number.
    """
    cells = Cells(rows, wanted, block)
    places = {row: place for row in range(len(rows)) if (place := _place_of_label(cells, row)) is not None}
    plain = [row for row in range(len(rows)) if row not in places]
    match = best_match(cells, plain)
    reasons = _reasons(match) if match.chance < BEYOND_CHANCE else {}
    body = [row for row in plain if row not in reasons]
    first, following = _rest_of_a_summary(cells, body, places)
    labelled = _Labelled(cells, places, [row for row in body if row not in following], are_runs)
    doubts = {}
    for row, place in places.items():
        label = cells.text[row][place]
        is_summary = labelled.is_summary(row)
        if is_summary is None:
            raise ValueError(
                f"{path}, {noun.lower()} {cells.lines[row]}: the row {label!r} may be data, since its value is no "
                "statistic of the others, or a summary, since it is labelled so. Rename it or delete it"
            )
        if is_summary:
            reasons[row] = f"it says {label!r}"
        elif place < min(wanted) and labelled.is_worth_a_note(row):
            doubts[row] = f"it says {label!r}: it is not the {_statistic_named(label)} of the other rows"
    if first in reasons:
        reasons |= dict.fromkeys(following, "it stands among their statistics")
    kept = [row for row in range(len(rows)) if row not in reasons]
    doubts = _doubts_about_last_rows(cells, kept, list(reasons)) | doubts
    if BEYOND_CHANCE <= match.chance < (1 if are_runs else WORTH_A_NOTE):
        doubts |= {row: f"{reason}, which may be chance" for row, reason in _reasons(match).items() if row in kept}
    named = {row: f"{noun} {cells.lines[row]} of {path}" for row in [*reasons, *doubts]}
    notes = [f"{named[row]} was left out as a summary, since {reasons[row]}." for row in sorted(reasons)]
    notes += [f"{named[row]} was read as data, though {doubts[row]}." for row in sorted(doubts)]
    return [rows[row] for row in kept], notes


def _place_of_label(cells: Cells, row: int) -> int | None:
    return next((column for column in cells.block if is_summary_word(cells.text[row][column])), None)


def _reasons(match: Match) -> dict[int, str]:
    return {
        row: f"it is the {name} of the rows above" if name else "it stands among their statistics"
        for row, name in match.statistics.items()
    }


def _rest_of_a_summary(cells: Cells, plain: list[int], places: dict[int, int]) -> tuple[int | None, list[int]]:
    """Return the first labelled row below some data, and the last rows if they seem to go on its summary.

    They do so if the data are numbered and these few rows have words, such as "Characteristic", in place of a number.
    """
    first = min((row for row in places if plain and row > plain[0]), default=None)
    if first is None:
        return None, []
    body, below = [row for row in plain if row < first], [row for row in plain if row > first]
    are_words = all(cells.kind(row, places[first]) == "text" and cells.stands_out(row, body) for row in below)
    return first, below if are_words and len(below) <= _FEW_ROWS else []


def _doubts_about_last_rows(cells: Cells, kept: list[int], summaries: list[int]) -> dict[int, str]:
    doubts = {}
    if len(kept) > _FEW_ROWS and cells.stands_out(kept[-1], kept[:-1]):
        doubts[kept[-1]] = "it is not numbered or named as the rows above are"
    below = [row for row in kept if summaries and row > max(summaries)]
    if len(below) <= _FEW_ROWS and len(below) < len(kept):
        doubts |= dict.fromkeys(below, "it stands below a summary")
    return doubts


class _Labelled:
    """The rows that have a word such as "Mean" in the column `places[row]`. The rows of `body` are data."""

    def __init__(self, cells: Cells, places: dict[int, int], body: list[int], are_runs: bool) -> None:
        self._cells, self._places, self._body, self._are_runs = cells, places, body, are_runs
        self._by_label: dict[tuple[int, str], list[int]] = {}
        for row, place in places.items():
            self._by_label.setdefault((place, cells.text[row][place].casefold()), []).append(row)
        self._has_names = {
            place: any(cells.kind(row, place) in ("text", "code") for row in body) for place in {*places.values()}
        }
        self._holds: dict[int, bool] = {}

    def namesakes(self, row: int) -> list[int]:
        """Return all rows with the label of this one, itself included."""
        place = self._places[row]
        return self._by_label[place, self._cells.text[row][place].casefold()]

    def is_worth_a_note(self, row: int) -> bool:
        """Of the data that share a label, the first is named, unless they are the Max or Min rows of an envelope."""
        namesakes, label = self.namesakes(row), self._cells.text[row][self._places[row]]
        return row == namesakes[0] and (len(namesakes) == 1 or _statistic_named(label) not in _EXTREMES)

    def is_summary(self, row: int) -> bool | None:
        """Return None if the row can be either a summary or data."""
        cells, place, body = self._cells, self._places[row], self._body
        if place in cells.wanted or not cells.numeric(row, cells.wanted):
            return True
        name = _statistic_named(cells.text[row][place])
        namesakes = self.namesakes(row)[:_MOST_GROUPS]
        holding = [other for other in namesakes if self._holds_its_statistic(other, name)]
        is_last = bool(body) and row > body[-1]
        if place > min(cells.wanted):  # the word is a remark on a value, unless the row shows otherwise
            if cells.stands_out(row, body):
                return is_last or self._holds_its_statistic(row, name)
            is_numbered = bool(cells.numeric(row, range(min(cells.wanted))))
            ends_the_table = bool(body) and namesakes[-1] > body[-1]
            return holding == namesakes and ends_the_table and name not in statistics.OF_RANK and not is_numbered
        is_first = not body or row < body[0]
        may_be_a_name = self._has_names[place] or not body or (is_first and self._are_runs)
        if not may_be_a_name or holding == namesakes:
            return True
        if name not in _NAMES_OF_CASES:
            return None
        if len(namesakes) > 1 and (name in _EXTREMES or self._are_runs or 3 * len(holding) < len(namesakes)):
            return False  # a kind of row, as in an envelope
        if not self._are_runs or (is_last and name == statistics.MEAN and self._is_near_the_mean(row)):
            return None
        return False

    def _holds_its_statistic(self, row: int, name: str) -> bool:
        if row not in self._holds:
            cells = self._cells
            columns = self._columns_compared(row)
            names = {name, statistics.MEAN, statistics.COUNT} if name == statistics.SUM else {name}
            self._holds[row] = any(
                all(names & cells.misses(row, column, group).keys() for column in columns)
                for group in self._groups(row)
            )
        return self._holds[row]

    def _columns_compared(self, row: int) -> list[int]:
        """The results of runs count too, since a run at the mean of the inputs need not give the mean result."""
        cells = self._cells
        return cells.numeric(row, range(min(cells.wanted), cells.block.stop) if self._are_runs else cells.wanted)

    def _groups(self, row: int) -> Iterator[list[int]]:
        """Yield the rows that a summary may be of: all, its own group, or all but some that were added since."""
        yield self._body
        above = [other for other in self._body if other < row]
        previous = max((other for other in self._places if above and other < above[-1]), default=-1)
        group = [other for other in above if other > previous]
        if len(group) > 1:
            yield group
        if self._are_runs:
            yield from (above[:count] for count in range(max(len(above) - _MOST_GROUPS, 2), len(above) + 1))

    def _is_near_the_mean(self, row: int) -> bool:
        for column in self._columns_compared(row):
            others = self._cells.among(self._body, column)
            if len(others) and abs(self._cells.numbers(column)[row] - others.mean()) > _NEAR_THE_MEAN * others.std():
                return False
        return True
