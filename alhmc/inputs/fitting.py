"""A marginal fitted to measured values, and the warning that failure lies beyond them."""

import functools
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from alhmc.arrays import Array, unmasked
from alhmc.checks import suggestion
from alhmc.inputs.law import Law
from alhmc.inputs.likelihood import NoMaximum, most_likely
from alhmc.inputs.marginals import Marginals
from alhmc.spreadsheets.column import extent_of, read_column

# Our names, with the scipy family and whether it starts at zero.
_FAMILIES = {
    "normal": ("norm", False),
    "lognormal": ("lognorm", True),
    "gumbel": ("gumbel_r", False),
    "weibull": ("weibull_min", True),
    "gamma": ("gamma", True),
}
_FEWEST_VALUES = 3
# Failure lies beyond the data if this share of it does, and at the end of a histogram if it is in this tail.
_BEYOND, _END_OF_A_HISTOGRAM = 0.5, 0.01


def fitted(data: Any, distribution: str, *, column: str | None = None) -> Any:
    """A frozen scipy distribution of greatest likelihood. A result warns if failure lies beyond the data.

    `data` is the measured values, a table, or a CSV or .xlsx file; `column` picks the values from the last two.
    `distribution` is "normal", "lognormal", "gumbel", "weibull" or "gamma", or a continuous family of scipy.stats.
    """
    values, left_out = _values(data, column)
    name, starts_at_zero = _FAMILIES.get(str(distribution).lower(), (str(distribution).lower(), False))
    family = getattr(stats, name, None)
    if not isinstance(family, stats.rv_continuous):
        hint = suggestion(str(distribution), _FAMILIES)
        raise ValueError(f"fitted: {distribution!r} is not a known continuous distribution.{hint}")
    if starts_at_zero and values.min() <= 0:
        raise ValueError(f"fitted: a {distribution} distribution cannot have the value {values.min():g}")
    # scipy's search starts from a scale of 1, whatever the units.
    shift, unit = (0.0, float(np.median(values))) if starts_at_zero else (float(values.mean()), float(values.std()))
    try:
        *shapes, loc, scale = _fit(family, tuple((values - shift) / unit), starts_at_zero)
    except NoMaximum as cause:
        raise ValueError(
            f"fitted: {distribution!r} has no best fit to these values: {cause}. "
            f"Choose a family with fewer parameters, such as {', '.join(_FAMILIES)}"
        ) from None
    marginal = family(*shapes, loc=shift + unit * loc, scale=unit * scale)
    marginal.measured = values
    if left_out:
        marginal.left_out = f"{' '.join(left_out)} The fit is to the {extent_of(values.tolist())} that were kept."
        warnings.warn(marginal.left_out, stacklevel=2)
    return marginal


@functools.lru_cache(maxsize=32)  # a sweep makes its inputs anew for every value
def _fit(family: Any, values: tuple[float, ...], starts_at_zero: bool) -> tuple[float, ...]:
    return most_likely(family, np.array(values), starts_at_zero)


def _values(data: Any, column: str | None) -> tuple[Array, list[str]]:
    """With a note on whatever was left out."""
    notes: list[str] = []
    if isinstance(data, str | os.PathLike):
        data, _, notes = read_column(Path(data), column)
    elif column is not None:
        try:
            data = data[column]
        except (KeyError, IndexError, TypeError, ValueError):
            raise ValueError(f"fitted: data has no column {column!r}") from None
    if np.ma.is_masked(data) and np.squeeze(data).ndim == 1:
        data, notes = data.compressed(), [f"{np.ma.count_masked(data)} of the {data.size} values are masked."]
    try:
        values = np.squeeze(np.array(unmasked(data), dtype=float))
    except (TypeError, ValueError):
        raise TypeError(f"fitted: data must be numbers, got {data!r:.80}") from None
    if values.ndim > 1:
        raise ValueError(f"fitted: data has shape {values.shape}; give one column")
    if not np.isfinite(values).all():
        raise ValueError(f"fitted: value {np.isfinite(values).argmin() + 1} of the data is missing or infinite")
    if len(np.unique(values)) < _FEWEST_VALUES:
        raise ValueError(f"fitted: data must hold at least {_FEWEST_VALUES} different values")
    return values, notes


def data_left_out(law: Law) -> Iterator[str]:
    """A warning for each fitted input of whose data something was left out."""
    for name, marginal in zip(law.random_names, law.random, strict=True) if isinstance(law, Marginals) else ():
        if note := getattr(marginal, "left_out", None):
            yield f"{name}: {note}"


def extrapolations(law: Law, failures: Array) -> Iterator[str]:
    """A warning for each input whose data do not reach to these failure samples."""
    if not isinstance(law, Marginals) or not len(failures):
        return
    for name, marginal in zip(law.random_names, law.random, strict=True):
        x, measured = failures[:, law.names.index(name)], getattr(marginal, "measured", None)
        if measured is not None and np.mean((x < measured.min()) | (x > measured.max())) > _BEYOND:
            yield (
                f"Failure lies at {name} = {np.median(x):.4g}, beyond its {len(measured)} measured values "
                f"({measured.min():.4g} to {measured.max():.4g}). Pf rests on the tail of the distribution that was "
                "chosen: try another."
            )
        elif isinstance(getattr(marginal, "dist", None), stats.rv_histogram) and (
            np.mean(np.minimum(marginal.cdf(x), marginal.sf(x)) < _END_OF_A_HISTOGRAM) > _BEYOND
        ):
            yield (
                f"Failure lies at the end of the histogram of {name}, which allows no value beyond the data. "
                "Pf may be far too low: fit a distribution with a tail."
            )
