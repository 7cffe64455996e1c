"""Reading a target's reference period as a number of a lifetime's periods."""

import re

from alhmc.records.curves import LifetimeResult
from alhmc.records.result import Result

_NUMBER_AND_UNIT = re.compile(r"([0-9]+)(?:\.0)?[\s-]*([^\W\d_]*)")


class UnreadablePeriod(ValueError):
    """The reference period does not say how many of the lifetime's periods it is."""


def count_of_periods(life: LifetimeResult, period: str | int | None) -> int:
    """Return the length of the reference period in periods. If none is stated, it is all the periods to come."""
    if period is None:
        return len(life.times) - life.survived
    time = _time_of(life)
    return periods_in(period, time, life.results[0].about.get("units", {}).get(time))


def _time_of(life: LifetimeResult) -> str:
    """Return the name of the constant that runs through the periods. `parameter` is only a label for it."""
    at_each = [
        {one["name"] for one in result.inputs["variables"] if one["parameters"] == {"value": period}}
        for period, result in zip(life.values, life.results, strict=True)
    ]
    names = set.intersection(*at_each)  # several only if one period was computed, and another constant equals it
    return life.parameter if life.parameter in names else " or ".join(sorted(names))


def meaning_of_pf(result: Result) -> str | None:
    """Say which periods a result's Pf is of, if it was found `over` a lifetime."""
    if (over := result.about.get("over")) is None:
        return None
    span = f"from {over['time']} {over['survived'] + 1} to {over['periods']}"
    if over["of"] == "rate":
        return f"Pf is that of the worst single period {span}, given survival until then."
    return f"Pf is that of failure at any time {span}{', given survival so far' if over['survived'] else ''}."


def other_period(result: Result, period: str | int | None) -> str | None:
    """Return why a result that was found `over` a lifetime is not of this reference period, or None if it is."""
    if period is None or (over := result.about.get("over")) is None:
        return None
    try:
        count = periods_in(period, over["time"], result.about.get("units", {}).get(over["time"]))
    except UnreadablePeriod as error:
        return str(error)
    computed = 1 if over["of"] == "rate" else over["periods"] - over["survived"]
    return None if count == computed else f"The target is for {count} of these periods, and Pf is for {computed}."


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
