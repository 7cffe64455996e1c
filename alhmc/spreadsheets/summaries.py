"""Telling a table's data from the rows that sum them up: by their labels, their place, and their arithmetic."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from alhmc.arrays import Array
from alhmc.spreadsheets.files import Rows
from alhmc.spreadsheets.numbers import likely_mark, number_in, rounding_of

_EXTREME = r"min(imum)?|max(imum)?"
_SUMMARY = re.compile(
    r"(grand |sub-? ?|sample |overall |arithmetic )?"
    rf"(totals?|sum|average|avg|mean|median|{_EXTREME}|count|variance|c\.?o\.?v|cv|s\.?d|std|range|"
    r"st(d|andard)?\.? ?dev(iation)?|coefficient of variation|([\d.,]+ ?% ?-?)?(fractile|quantile|percentile)|"
    r"summe|gesamt|mittelwert|durchschnitt|standardabweichung|moyenne|somme|écart[ -]type|promedio|media|suma)"
    r"\.?( values?)?( ?[(\[].*[)\]])?"
)
# Of the scatter of a column: a statistic may be of values that have since been rounded.
_SLACK = 2e-3
_LONGEST_SUMMARY, _FEWEST_SUMMED = 12, 2
# These cannot be one of the values by chance, as an extreme or the median is.
_COMPUTED = {"mean", "sum", "standard deviation"}


def is_summary_word(cell: str) -> bool:
    return _SUMMARY.fullmatch(cell.casefold().rstrip(":.= ")) is not None


def without_summaries(path: Path, rows: Rows, wanted: Sequence[int], block: range) -> tuple[Rows, list[str]]:
    """The data, and a note on each row that was left out or might have been. Only labels within `block` count."""
    table = _Table(rows, wanted, block)
    labelled = {row: place for row in range(len(rows)) if (place := table.place_of_label(row)) is not None}
    plain = [row for row in range(len(rows)) if row not in labelled]
    tail = table.unlabelled_summary(
        plain, after=min((row for row in labelled if row > plain[0]), default=None) if plain else None
    )
    body = [row for row in plain if row not in tail]
    reasons = dict(tail)
    for row, place in labelled.items():
        line, label = rows[row][0], rows[row][1][place]
        if (is_summary := table.is_summary(row, place, body, labelled)) is None:
            raise ValueError(
                f"{path}, line {line}: the row {label!r} may be data, since its value is no statistic of the others, "
                "or a summary, since it is labelled so. Rename it or delete it"
            )
        reasons |= {row: f"it says {label!r}"} if is_summary else {}
    notes = [
        f"Line {rows[row][0]} of {path} was left out as a summary, since {reasons[row]}." for row in sorted(reasons)
    ]
    kept = [row for row in range(len(rows)) if row not in reasons]
    if kept and (doubt := table.doubt_about(kept[-1], kept[:-1])):
        notes.append(f"Line {rows[kept[-1]][0]} of {path} was read as data, though {doubt}.")
    return [rows[row] for row in kept], notes


class _Table:
    def __init__(self, rows: Rows, wanted: Sequence[int], block: range) -> None:
        self._lines = [line for line, _ in rows]
        self._cells = [cells + [""] * (block.stop - len(cells)) for _, cells in rows]
        self._wanted, self._block = list(wanted), block
        self._mark = likely_mark(cells[column] for cells in self._cells for column in wanted)
        values = [[self._number(cells[column]) for column in wanted] for cells in self._cells]
        self._values = np.array(values).reshape(len(rows), len(wanted))

    def _number(self, cell: str) -> float:
        try:
            return number_in(cell, self._mark)
        except ValueError:
            return np.nan

    def _kind(self, row: int, column: int) -> str:
        cell = self._cells[row][column]
        return "empty" if not cell else "text" if np.isnan(self._number(cell)) else "number"

    def place_of_label(self, row: int) -> int | None:
        return next((column for column in self._block if is_summary_word(self._cells[row][column])), None)

    def is_summary(self, row: int, place: int, body: list[int], labelled: dict[int, int]) -> bool | None:
        """Of a labelled row; None if it can be either."""
        if place in self._wanted or np.isnan(self._values[row]).all():
            return True
        previous = max((other for other in labelled if other < row and other + 1 not in labelled), default=-1)
        statistics = self._statistics(row, body) | self._statistics(row, [one for one in body if previous < one < row])
        if statistics & _COMPUTED:
            return True
        if place > min(self._wanted):  # a remark on a value, or a block of statistics beside the table
            return bool(statistics) and self._stands_out(row, body)
        label = self._cells[row][place].casefold()
        is_repeated = sum(self._cells[other][place].casefold() == label for other in labelled) > 1
        kinds = {self._kind(other, place) for other in body}
        if is_repeated and re.fullmatch(_EXTREME, label) and kinds <= {"text"}:
            return False  # a kind of row, as in an envelope
        return True if statistics or "text" not in kinds else None

    def unlabelled_summary(self, plain: list[int], after: int | None) -> dict[int, str]:
        """The last of these rows, if they are one. `after` is the first labelled row below some data."""
        for start in range(max(len(plain) - _LONGEST_SUMMARY, _FEWEST_SUMMED), len(plain)):
            body, tail = plain[:start], plain[start:]
            found = [self._statistics(row, body) for row in tail]
            computed = _COMPUTED & set().union(*found)
            stand_out = [self._stands_out(row, body) for row in tail]
            if sum("mean" in own for own in found[:2]) > 1 or (any(stand_out) and not stand_out[0]):
                continue  # the first is a value that happens to be near the mean
            follows_a_label = after is not None and body[-1] < after < tail[0]
            is_set_off = self._lines[tail[0]] > self._lines[body[-1]] + 1
            has_row_names = any(self._cells[body[-1]][column] for column in range(self._block.start, min(self._wanted)))
            # One row may be the mean by chance, but hardly in several columns, or beside the deviation.
            if len(self._wanted) > 1:
                is_no_chance = bool(computed) and all(self._holds_throughout(row, body) for row in tail)
            else:
                is_no_chance = len(computed) > 1 or ("sum" in computed and start > _FEWEST_SUMMED)
            is_sure = is_no_chance or (is_set_off and not has_row_names)
            if (all(stand_out) and (computed or follows_a_label)) or (computed and all(found) and is_sure):
                return {
                    row: f"it is the {min(own)} of the rows above" if own else "it stands among their statistics"
                    for row, own in zip(tail, found, strict=True)
                }
        return {}

    def doubt_about(self, last: int, body: list[int]) -> str | None:
        if len(body) <= _FEWEST_SUMMED:
            return None
        if self._stands_out(last, body):
            return "it is not numbered or named as the rows above are"
        is_numbered = any(
            self._kind(last, column) == "number" for column in range(self._block.start, min(self._wanted))
        )
        computed = set() if is_numbered else self._statistics(last, body) & _COMPUTED
        return f"it is the {min(computed)} of the rows above" if computed else None

    def _stands_out(self, row: int, body: list[int]) -> bool:
        """Whether it differs in kind from all of these rows, in a column before the values."""
        for column in range(self._block.start, min(self._wanted)):
            usual = {self._kind(other, column) for other in body[-_LONGEST_SUMMARY * 10 :]}
            if len(usual) == 1 and self._kind(row, column) not in usual:
                return True
        return False

    def _holds_throughout(self, row: int, body: list[int]) -> bool:
        """In the columns beside the wanted ones too: the centre run of a design is the mean only in its inputs."""
        rows = list(zip(self._lines, self._cells, strict=True))
        whole = _Table(rows, range(min(self._wanted), self._block.stop), self._block)
        return bool(whole._statistics(row, body))

    def _statistics(self, row: int, others: list[int]) -> set[str]:
        """Those of the other rows that this one holds, in every column in which it has a number."""
        found: set[str] | None = None
        for column in np.flatnonzero(np.isfinite(self._values[row])):
            values = self._values[others, column]
            values = values[np.isfinite(values)]
            if len(values) < _FEWEST_SUMMED or np.abs(values).max() > 1e150 or not np.ptp(values):
                return set()
            allowed = rounding_of(self._cells[row][self._wanted[column]], self._mark) + _SLACK * values.std()
            allowed = min(allowed, 0.1 * values.std())
            own = {name for name, value in _statistics_of(values) if abs(value - self._values[row, column]) <= allowed}
            found = own if found is None else found & own
        return found or set()


def _statistics_of(values: Array) -> list[tuple[str, float]]:
    mean, found = values.mean(), [("sum", values.sum()), ("count", len(values)), ("median", np.median(values))]
    found += [("mean", mean), ("least", values.min()), ("greatest", values.max())]
    for deviation in (values.std(), values.std(ddof=1)):
        found += [("standard deviation", deviation), ("variance", deviation**2)]
        found += [("coefficient of variation", scale * deviation / mean) for scale in (1, 100) if mean]
    return found
