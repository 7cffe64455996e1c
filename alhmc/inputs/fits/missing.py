"""Numbers that loggers and archives write in the place of a measurement that is missing."""

import re

import numpy as np

from alhmc.arrays import Array

# As in 99, 99.9, -9999, 9.99e9 and 8888, and the ends of the integers of 16 and 32 bits.
_USUAL_CODE = re.compile(r"-?(9{2,}(\.9+)?|9\.9{2,}|9{3,}0+|8{3,}(\.8+)?|7{3,}(\.7+)?|9{3,}8|3276[678]|65535)|-9(\.9)?")
_INTEGER_LIMITS = (2**31 - 1, 2**31, 2**32 - 1)
# From this size on, any number may be a fill value, as 1e20 and netCDF's 9.96921e36 are.
_HUGE = 1e15
# How far a code must lie from the other values, in units of their range. Codes that are also common as
# measurements, such as 0 and powers of ten, must lie further off.
_FAR, _FAR_FOR_ZERO, _FAR_FOR_ROUND_NUMBERS = 1.0, 3.0, 100.0
# A code that occurs more than once needs only this share of the distance.
_IF_REPEATED = 0.25
_FEWEST_OTHERS = 3


def missing_value_codes(values: Array, is_censored: Array) -> str | None:
    """Return a warning if some measured values both look like such codes and lie far from all others."""
    if (found := suspected_codes(values, is_censored)) is None:
        return None
    return (
        f"The data hold {found}. Such a number is often a code for a missing measurement. "
        "It was fitted as a measurement: if it is none, remove it."
    )


def suspected_codes(values: Array, is_censored: Array) -> str | None:
    """Return the likely codes in words, with their counts and the range of the other values, or None."""
    gaps_needed = {
        float(value): gap * (_IF_REPEATED if count > 1 and value else 1)
        for value, count in zip(*np.unique(values[~is_censored], return_counts=True), strict=True)
        if (gap := _gap_needed(value)) is not None
    }
    others = values[~np.isin(values, list(gaps_needed))]
    if len(others) < _FEWEST_OTHERS or not np.ptp(others):
        return None
    low, high = others.min(), others.max()
    codes = [
        value
        for value, gap in gaps_needed.items()
        if max(low - value, value - high) > gap * (high - low) or (value <= -9 and low >= 0)
    ]
    if not codes:
        return None
    rest = values[~np.isin(values, codes)]
    listed = ", ".join(f"{code:.10g} ({np.sum(values == code)} of the {len(values)} values)" for code in codes[:5])
    return f"{listed}, far from all other values ({rest.min():.7g} to {rest.max():.7g})"


def _gap_needed(value: float) -> float | None:
    """Return how far this value must lie from the others to be suspected, or None if it is like no code."""
    text = np.format_float_positional(value, precision=7, fractional=False, trim="-")  # as single precision keeps it
    if _USUAL_CODE.fullmatch(text) or _USUAL_CODE.fullmatch(f"{value:.15g}") or abs(value) in _INTEGER_LIMITS:
        return _FAR
    if value in (0, -1):
        return _FAR_FOR_ZERO
    if abs(value) >= _HUGE or re.fullmatch(r"-?10{3,}", text):
        return _FAR_FOR_ROUND_NUMBERS
    return None
