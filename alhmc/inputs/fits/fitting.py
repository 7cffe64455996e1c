"""A marginal fitted to measured values."""

import copy
import functools
import warnings
from typing import Any

import numpy as np
from scipy import stats

from alhmc.checks import suggestion, switch
from alhmc.inputs.fits.likelihood import NoMaximum, most_likely
from alhmc.inputs.fits.measurements import measurements
from alhmc.inputs.fits.missing import missing_value_codes
from alhmc.inputs.fits.predictive import has_predictive, predictive_of
from alhmc.spreadsheets.column import extent_of

# Our names, with the scipy family and whether it starts at zero.
_FAMILIES = {
    "normal": ("norm", False),
    "lognormal": ("lognorm", True),
    "gumbel": ("gumbel_r", False),
    "weibull": ("weibull_min", True),
    "gamma": ("gamma", True),
}
_FEWEST_VALUES = 3


def fitted(
    data: Any, distribution: str, *, column: str | None = None, predictive: bool = False, censored: Any = None
) -> Any:
    """A frozen scipy distribution of greatest likelihood. A result warns if failure lies beyond the data.

    `data` is the measured values, a table, or a CSV or .xlsx file; `column` picks the values from the last two.
    `distribution` is "normal", "lognormal", "gumbel", "weibull" or "gamma", or a continuous family of scipy.stats.
    With `predictive` it is the distribution of the next value, with the doubt about the parameters in it.
    `censored` has True or 1 for each value that is only a lower bound, as a run-out is, or names the column that does.
    """
    switch("fitted: predictive", predictive)
    values, is_censored, left_out = measurements(data, column, censored)
    notes = []
    if left_out and len(values):
        notes.append(f"{' '.join(left_out)} The fit is to the {extent_of(values.tolist())} that were kept.")
    if suspicion := missing_value_codes(values, is_censored):
        notes.append(suspicion)
    for note in notes:  # before the fit, since a note may explain why it is refused
        warnings.warn(note, stacklevel=2)
    if len(np.unique(values[~is_censored])) < _FEWEST_VALUES:
        among = " that are not censored" * bool(is_censored.any())
        raise ValueError(f"fitted: data must hold at least {_FEWEST_VALUES} different values{among}")
    name, starts_at_zero = _FAMILIES.get(str(distribution).lower(), (str(distribution).lower(), False))
    family = getattr(stats, name, None)
    if not isinstance(family, stats.rv_continuous):
        hint = suggestion(str(distribution), _FAMILIES)
        raise ValueError(f"fitted: {distribution!r} is not a known continuous distribution.{hint}")
    if predictive and not (has_predictive(family) and starts_at_zero == bool(family.numargs)):
        raise ValueError(f"fitted: {distribution!r} has no predictive form; these have: {', '.join(_FAMILIES)}")
    if starts_at_zero and values.min() <= 0:
        raise ValueError(f"fitted: a {distribution} distribution cannot have the value {values.min():g}")
    # scipy's search starts from a scale of 1, whatever the units.
    shift, unit = (0.0, float(np.median(values))) if starts_at_zero else (float(values.mean()), float(values.std()))
    try:
        *shapes, loc, scale = _fit(family, tuple((values - shift) / unit), tuple(is_censored), starts_at_zero)
    except NoMaximum as cause:
        raise ValueError(
            f"fitted: {distribution!r} has no best fit to these values: {cause}. "
            f"Choose a family with fewer parameters, such as {', '.join(_FAMILIES)}"
        ) from None
    marginal = family(*shapes, loc=shift + unit * loc, scale=unit * scale)
    widened = functools.partial(
        _predictive, family, (*shapes, shift + unit * loc, unit * scale), tuple(values), tuple(is_censored)
    )
    if predictive:
        marginal = copy.copy(widened())
    elif has_predictive(family) and starts_at_zero == bool(family.numargs):
        marginal.predictive = widened
    marginal.measured, marginal.data_notes = values, notes
    return marginal


@functools.lru_cache(maxsize=32)  # a sweep makes its inputs anew for every value
def _fit(
    family: Any, values: tuple[float, ...], is_censored: tuple[bool, ...], starts_at_zero: bool
) -> tuple[float, ...]:
    return most_likely(family, np.array(values), np.array(is_censored), starts_at_zero)


@functools.lru_cache(maxsize=32)
def _predictive(
    family: Any, parameters: tuple[float, ...], values: tuple[float, ...], is_censored: tuple[bool, ...]
) -> Any:
    return predictive_of(family(*parameters), np.array(values), np.array(is_censored))
