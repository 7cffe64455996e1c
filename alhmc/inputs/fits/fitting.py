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
    """Fit a distribution to measured values by maximum likelihood.

    The result of a study that uses the distribution warns if most failures lie beyond the measured values.

    Parameters
    ----------
    data : array_like, table or path
        The measured values, or a table or a CSV or .xlsx file that holds them. At least three different values must be
        uncensored.
    distribution : str
        The family: "normal", "lognormal", "gumbel", "weibull", "gamma", or the name of a continuous family of
        `scipy.stats`. With "lognormal", "weibull" and "gamma" the lower bound is fixed at 0.
    column : str, optional
        The column of the table or file that holds the values.
    predictive : bool, default False
        Whether to return the distribution of the next value, which includes the statistical uncertainty of the
        parameters. Only the five named families have one. For a normal or a lognormal it is based on Student's t, as in
        EN 1990, Annex D.
    censored : array_like or str, optional
        True or 1 for each value that is only a lower bound, such as a run-out of a fatigue test; or the name of the
        column that holds these marks.

    Returns
    -------
    distribution
        A marginal for `Inputs`. Without `predictive` it is a frozen scipy distribution.

    Examples
    --------
    >>> import alhmc
    >>> tests = [372, 391, 355, 402, 368, 384, 377, 361, 395, 380]
    >>> best, predictive = alhmc.fitted(tests, "lognormal"), alhmc.fitted(tests, "lognormal", predictive=True)
    >>> print(f"{best.median():.0f}")
    378
    >>> print(predictive.ppf(0.05) < best.ppf(0.05))  # With few tests, the characteristic value is lower.
    True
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
