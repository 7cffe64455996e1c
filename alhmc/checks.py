"""Argument checks whose errors name the option."""

import difflib
import math
import numbers
import sys
from collections.abc import Iterable
from typing import Any


def whole_number(name: str, value: Any, minimum: int = 1, maximum: float = math.inf) -> int:
    """`value` as an int; a float such as 1e6 is accepted if it is whole."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a whole number, got {value!r}")
    if not isinstance(value, numbers.Integral) and not float(value).is_integer():
        raise ValueError(f"{name} must be a whole number, got {value!r}")
    whole = int(value)  # type: ignore[call-overload]
    if whole < minimum:
        raise ValueError(f"{name} must be at least {minimum}, got {value!r}")
    if whole > maximum:
        raise ValueError(f"{name} must be at most {maximum:,.0f}, got {whole:,}")
    return whole


def number(name: str, value: Any, above: float = -math.inf, below: float = math.inf) -> float:
    """`value` as a finite float strictly between the limits."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, got {value!r}")
    if isinstance(value, int) and abs(value) > sys.float_info.max:
        raise ValueError(f"{name} must be finite, got a whole number that is too large to compute with")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, got {value!r}")
    if not above < float(value) < below:
        wanted = f"greater than {above:g}" if below == math.inf else f"between {above:g} and {below:g}"
        raise ValueError(f"{name} must be {wanted}, got {value!r}")
    return float(value)


def switch(name: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return value


def choice(name: str, value: Any, options: Iterable[str]) -> str:
    """The option that `value` spells, whatever its letter case."""
    options = list(options)
    if isinstance(value, str) and value.lower() in options:
        return value.lower()
    listed = ", ".join(repr(option) for option in options)
    raise ValueError(f"{name} must be one of {listed}, got {value!r}.{suggestion(str(value), options)}")


def suggestion(word: str, options: Iterable[str]) -> str:
    """A sentence to append to an error about a misspelt word; empty if nothing is close."""
    by_lower = {option.lower(): option for option in options}
    close = difflib.get_close_matches(word.lower(), by_lower, n=1)
    return f" Did you mean {by_lower[close[0]]!r}?" if close else ""
