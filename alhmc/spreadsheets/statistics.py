"""Which statistics of a column a value equals, and how easily an ordinary value would equal them by chance."""

import math
from fractions import Fraction

import numpy as np

from alhmc.arrays import Array

MEAN, MEDIAN, LEAST, GREATEST = "mean", "median", "least", "greatest"
SUM, COUNT = "sum", "count"
DEVIATION, VARIANCE, VARIATION = "standard deviation", "variance", "coefficient of variation"
#: These are values of the column, or lie between two, so that equalling one of them proves nothing.
OF_RANK = {MEDIAN, LEAST, GREATEST}
# A statistic may be of values that have since been rounded. This is a share of their standard deviation.
_SLACK = 2e-3
_LARGEST, _VALUES_FOR_THE_STEP = 1e150, 100


def misses(value: float, rounding: float, others: Array) -> dict[str, float]:
    """Return the statistics of `others` that round to `value`, each with its distance from `value`."""
    if not len(others) or np.abs(others).max() > _LARGEST:
        return {}
    allowed = rounding + _SLACK * others.std() + 1e-12 * abs(value)
    found: dict[str, float] = {}
    for name, statistic in _statistics_of(others):
        if (miss := abs(statistic - value)) <= allowed:
            found[name] = min(miss, found.get(name, math.inf))
    return found


def chance_of(value: float, miss: float, others: Array) -> float:
    """Estimate the probability that one more value like `others` falls within `miss` of `value`.

    The estimate errs on the high side. It takes the greatest density that any number of nearest neighbours gives,
    which allows for ties and for heavy tails, and a window no narrower than the step in which the values are recorded.
    """
    recent = list(others[-_VALUES_FOR_THE_STEP:])
    step = _step_of([value, *recent])
    window = max(miss, step / 2, 1e-15 * abs(value))
    if not window:
        return 1.0
    distances = np.maximum(np.sort(np.abs(others - value)), window)
    shares = np.arange(1, len(others) + 1) / len(others)
    chance = float(np.max(shares * window / distances))
    # If only one value has more digits than all the others, it is as likely to be any of them as this one.
    return chance / (len(recent) + 1) if _step_of(recent) >= 5 * step else chance


def _step_of(values: list[float]) -> float:
    """Return the greatest number of which all the values are multiples, such as 0.5 or 1,000."""
    fractions = [Fraction(f"{value:.15g}") for value in values]
    denominator = math.lcm(*(fraction.denominator for fraction in fractions))
    return math.gcd(*(int(fraction * denominator) for fraction in fractions)) / denominator


def _statistics_of(values: Array) -> list[tuple[str, float]]:
    mean = values.mean()
    found = [(MEAN, mean), (SUM, values.sum()), (COUNT, len(values))]
    found += [(MEDIAN, np.median(values)), (LEAST, values.min()), (GREATEST, values.max())]
    if len(values) > 1:
        for deviation in (values.std(), values.std(ddof=1)):
            found += [(DEVIATION, deviation), (VARIANCE, deviation**2)]
            found += [(VARIATION, scale * deviation / mean) for scale in (1, 100) if mean]
    return found
