"""Last rows that sum up a table without a label that we know. Only their arithmetic can show what they are."""

from typing import NamedTuple

import numpy as np

from alhmc.spreadsheets.cells import Cells
from alhmc.spreadsheets.statistics import COUNT, OF_RANK, SUM, chance_of

#: Rows are left out if data would match as well with less than the first probability, and named below the second.
BEYOND_CHANCE, WORTH_A_NOTE = 1e-5, 0.05
# How often last rows of data lack the number or name that all others have, and how often they alone are set off.
_STANDS_OUT, _IS_SET_OFF = 1e-3, 1e-1
# A longer summary replaces a shorter one only if it is so much less likely to be chance.
_CLEARLY_LESS = 0.01
_LONGEST_SUMMARY, _FEWEST_SUMMED = 12, 2
# Columns that are correlated so closely, as one quantity in two units is, match together and count as one.
_ONE_QUANTITY, _MOST_COLUMNS_COUNTED = 0.97, 8


class Match(NamedTuple):
    #: The probability that rows of data would look so much like a summary.
    chance: float
    #: The statistic that each row holds; None for a row that only stands among them.
    statistics: dict[int, str | None]


def best_match(cells: Cells, rows: list[int]) -> Match:
    """Return the last of these rows that look most like statistics of those above them."""
    best = Match(1.0, {})
    for start in reversed(range(max(len(rows) - _LONGEST_SUMMARY, _FEWEST_SUMMED), len(rows))):
        match = _match(cells, rows[:start], rows[start:])
        needed = best.chance * _CLEARLY_LESS if best.chance < BEYOND_CHANCE else best.chance
        if match.chance < needed:
            best = match
    return best


def _match(cells: Cells, body: list[int], tail: list[int]) -> Match:
    stand_out = [cells.stands_out(row, body) for row in tail]
    if any(stand_out) and not stand_out[0]:
        return Match(1.0, {})
    chance, statistics = 1.0, dict[int, str | None]()
    for row in tail:
        chances = {name: own for name, own in _chances(cells, row, body).items() if name not in statistics.values()}
        if not chances and not all(stand_out):
            return Match(1.0, {})
        statistics[row] = min(chances, key=chances.__getitem__, default=None)
        chance *= min(chances.values(), default=1.0)
    if chance == 1:
        return Match(1.0, {})
    steps = np.diff([cells.lines[row] for row in [*body, tail[0]]])
    if all(stand_out):
        chance *= _STANDS_OUT
    elif steps[-1] > steps[:-1].max():
        chance *= _IS_SET_OFF
    return Match(chance, statistics)


def _chances(cells: Cells, row: int, body: list[int]) -> dict[str, float]:
    """Return the statistics that a row holds throughout, each with the probability that this is chance.

    Every number of the row counts: a specimen's number shows that the row is data, and so does the result of the
    centre run of a design, which is the mean only in its inputs. A column that is not read may hold a total instead.
    """
    wanted = cells.numeric(row, cells.wanted)
    further = [column for column in cells.numeric(row, cells.block) if column not in wanted]
    if not wanted:
        return {}
    found = {wanted[0]: cells.misses(row, wanted[0], body)}
    names = list(found[wanted[0]])
    for column in [*wanted[1:], *further]:
        if not names:
            return {}
        found[column] = cells.misses(row, column, body)
        is_excused = column in further and (found[column].keys() & {SUM, COUNT} or not len(cells.among(body, column)))
        names = [name for name in names if name in found[column] or is_excused]
    chances = dict.fromkeys(names, 1.0)
    for name in chances.keys() - OF_RANK:
        for column in _independent(cells, body, [column for column in found if name in found[column]]):
            chances[name] *= chance_of(cells.numbers(column)[row], found[column][name], cells.among(body, column))
    return chances


def _independent(cells: Cells, body: list[int], columns: list[int]) -> list[int]:
    """Return the columns without those that only repeat an earlier one. Two rows cannot show that."""
    kept: list[int] = []
    for column in columns[:_MOST_COLUMNS_COUNTED]:
        with np.errstate(all="ignore"):
            pairs = [np.corrcoef(cells.numbers(column)[body], cells.numbers(other)[body])[0, 1] for other in kept]
        if len(body) <= _FEWEST_SUMMED or not any(abs(correlation) > _ONE_QUANTITY for correlation in pairs):
            kept.append(column)
    return kept
