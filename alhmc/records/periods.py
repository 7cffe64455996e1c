"""Reading a target's reference period as a number of a lifetime's periods."""

import re

from alhmc.records.curves import LifetimeResult

_NUMBER_AND_UNIT = re.compile(r"([0-9]+)(?:\.0)?[\s-]*([^\W\d_]*)")


class UnreadablePeriod(ValueError):
    """The reference period does not say how many of the lifetime's periods it is."""


def count_of_periods(life: LifetimeResult, period: str | int | None) -> int:
    """Return the length of the reference period in periods. If none is stated, it is all the periods to come.

    Text must be a whole number, with no unit or with that of the lifetime: "50 years" says nothing about a lifetime
    whose time is called `month` or `t`.
    """
    if period is None:
        return len(life.times) - life.survived
    found = _NUMBER_AND_UNIT.fullmatch(str(period).strip())
    if found is None or int(found[1]) == 0:
        raise UnreadablePeriod(
            f"The reference period {period!r} cannot be read as a whole number of periods. Give it as a number."
        )
    if found[2] and _singular(found[2]) not in _units_of(life):
        raise UnreadablePeriod(
            f"The lifetime counts its periods in {life.parameter!r}, so it is not known how many of them "
            f"{period!r} is. Give the reference period as a number of periods."
        )
    return int(found[1])


def _units_of(life: LifetimeResult) -> set[str]:
    """Return the words that name one period: the name of the time, or its unit if a study file gives one."""
    unit = life.results[0].about.get("units", {}).get(life.parameter)
    return {"period", _singular(unit or life.parameter)}


def _singular(word: str) -> str:
    word = word.strip().casefold()
    return word.removesuffix("s") or word
