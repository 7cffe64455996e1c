"""Reading a target's reference period as a number of a lifetime's periods."""

import re

from alhmc.records.curves import LifetimeResult

_NUMBER_AND_UNIT = re.compile(r"([0-9]+)(?:\.0)?[\s-]*([^\W\d_]*)")


class UnreadablePeriod(ValueError):
    """The reference period does not say how many of the lifetime's periods it is."""


def count_of_periods(life: LifetimeResult, period: str | int | None) -> int:
    """Return the length of the reference period in periods. If none is stated, it is all the periods to come."""
    if period is None:
        return len(life.times) - life.survived
    return periods_in(period, life.parameter, life.results[0].about.get("units", {}).get(life.parameter))


def periods_in(period: str | int, time: str, unit: str | None) -> int:
    """Read a reference period for a lifetime whose time has this name, and this unit if a study file gives one.

    Text must be a whole number, with no unit or with that of the lifetime: "50 years" says nothing about a lifetime
    whose time is called `month` or `t`.
    """
    found = _NUMBER_AND_UNIT.fullmatch(str(period).strip())
    if found is None or int(found[1]) == 0:
        raise UnreadablePeriod(
            f"The reference period {period!r} cannot be read as a whole number of periods. Give it as a number."
        )
    if found[2] and _singular(found[2]) not in ("period", _singular(unit or time)):
        raise UnreadablePeriod(
            f"The lifetime counts its periods in {unit or time!r}, so it is not known how many of them "
            f"{period!r} is. Give the reference period as a number of periods."
        )
    return int(found[1])


def _singular(word: str) -> str:
    word = word.strip().casefold()
    return word.removesuffix("s") or word
