"""A sweep read as a fragility curve: its lognormal fit, and its integral over a hazard."""

import math
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from alhmc.arrays import Array
from alhmc.inputs.kinds import as_marginal
from alhmc.inputs.transforms import MarginalTransform
from alhmc.records.hazards.envelope import FARTHEST, Envelope
from alhmc.records.result import Result

_SCORES = np.linspace(-9, 9, 36_001)
# An interval is wide if the ratio of its ends is larger than this, unless even its upper end is negligible.
_WIDE, _NEGLIGIBLE = 2.0, 1e-12
# Values are suggested in the stretches that cause this share of the width, but no more than so many.
_EXPLAINED_SHARE, _MOST_SUGGESTED = 0.8, 4
# A value beyond the sweep is suggested where the hazard's tail is this share of the integral.
_TAIL_SHARE = 0.05
# A lognormal fit may miss the interval of a value by this much in β.
_HARMLESS_MISS = 0.15


class LognormalFit(NamedTuple):
    """Pf = Φ(ln(value / median) / dispersion)."""

    median: float
    dispersion: float


class Risk(NamedTuple):
    pf: float
    #: 95 %. It also allows for what the curve can do between and beyond the values of the sweep.
    interval: tuple[float, float]


def lognormal_fit(values: Sequence[float], results: Sequence[Result]) -> LognormalFit:
    """Fit by least squares in the normal score of Pf, weighted as in a probit regression.

    It warns if the sweep contradicts the fit, or is too short or too uncertain to bear it out.
    """
    curve = Envelope.of(values, results)
    if curve.values[0] < 0 or (curve.values[0] == 0 and curve.is_graded[0]):
        raise ValueError("a lognormal fit needs positive values")
    if curve.is_graded.sum() < 2:
        raise ValueError("a lognormal fit needs two values at which Pf is neither 0 nor 1")
    places, scores = curve.values[curve.is_graded], curve.scores[curve.is_graded]
    information = stats.norm.pdf(scores) ** 2 / (special.ndtr(scores) * special.ndtr(-scores))
    slope, offset = np.polyfit(np.log(places), scores, 1, w=np.sqrt(information / information.max()))
    if not slope > 0 or abs(offset / slope) > math.log(np.finfo(float).max):
        raise ValueError("a lognormal fit needs a Pf that rises with the value")
    fit = LognormalFit(math.exp(-offset / slope), float(1 / slope))
    open_values = [value for value, result in zip(values, results, strict=True) if not result.converged]
    if doubts := _doubts_about(fit, curve, [value for value in places if value in open_values]):
        warnings.warn(f"lognormal_fit: {' '.join(doubts)}", stacklevel=3)
    return fit


def _doubts_about(fit: LognormalFit, curve: Envelope, unconverged: list[float]) -> list[str]:
    """Return a sentence for each reason not to trust the fit."""
    doubts = []
    with np.errstate(divide="ignore"):
        fitted = np.log(curve.values / fit.median) / fit.dispersion
    clipped = fitted.clip(-FARTHEST, FARTHEST)
    misses = np.maximum(curve.low - clipped, clipped - curve.high)
    if misses[worst := misses.argmax()] > _HARMLESS_MISS:
        doubts.append(
            f"The curve is not lognormal: at {curve.values[worst]:g} the fit gives Pf = "
            f"{special.ndtr(fitted[worst]):.3g}, and the sweep {special.ndtr(curve.scores[worst]):.3g}. "
            "Use the sweep's own results, as integrate does."
        )
    elif not curve.values[0] <= fit.median <= curve.values[-1]:
        doubts.append(f"The median lies outside the sweep, so it is extrapolated. Add a value near {fit.median:.3g}.")
    if curve.is_graded.sum() < 3:
        doubts.append("Pf is neither 0 nor 1 at only two values, which cannot show whether the curve is lognormal.")
    if unconverged:
        doubts.append(f"The fit rests on values that have not converged: {_listed(unconverged)}.")
    return doubts


def integral(values: Sequence[float], results: Sequence[Result], distribution: Any) -> Risk:
    """Integrate the curve and its bounds over the hazard. If the interval is wide, warn and name values to add."""
    marginal = as_marginal("distribution", distribution)
    if isinstance(marginal, float):
        raise TypeError(f"distribution must be that of the value, not the number {distribution!r}")
    curve = Envelope.of(values, results)
    x, weights = MarginalTransform([marginal]).values(_SCORES[:, None])[:, 0], stats.norm.pdf(_SCORES)
    weights /= weights.sum()
    estimate, lower, upper = curve.at(x)
    risk = Risk(_mean(estimate, weights), (_mean(lower, weights), _mean(upper, weights)))
    least, most = risk.interval
    if most <= max(_WIDE * least, _NEGLIGIBLE):
        return risk
    # A part of the width comes from the intervals of the swept values, and more values would not remove it.
    low, high = special.ndtr([curve.low, curve.high])
    relative_widths = np.where(high > _NEGLIGIBLE, 1 - low / high, 0.0)
    own_widths = np.minimum(upper * np.interp(x, curve.values, relative_widths, left=0, right=0), upper - lower)
    own_share, causes = _mean(own_widths, weights) / (most - least), []
    suggested = _values_to_add(curve.values, x, weights * (upper - lower - own_widths), risk.pf)
    if suggested and own_share < _EXPLAINED_SHARE:
        causes.append(f"The sweep does not show enough of the curve: add {_listed(suggested)} to its values.")
    if own_share > 1 - _EXPLAINED_SHARE:
        causes.append("The intervals of the swept values are wide: raise max_calls, or lower the tolerance.")
    warnings.warn(f"integrate: the interval is wide, from {least:.2g} to {most:.2g}. {' '.join(causes)}", stacklevel=3)
    return risk


def _values_to_add(swept: Array, x: Array, widths: Array, pf: float) -> list[float]:
    """Return one new value in each of the stretches that add most to the width of the integral's interval.

    `x` are the ascending values of the hazard, and `widths` are what each of them adds.
    """
    is_new = ~np.isclose(x[:, None], swept, rtol=1e-12, atol=0).any(axis=1)
    stretches, doubts = np.searchsorted(swept, x), widths * is_new
    by_stretch = np.bincount(stretches, doubts, len(swept) + 1)
    suggested, explained = [], 0.0
    for stretch in np.argsort(-by_stretch)[:_MOST_SUGGESTED]:
        if explained >= _EXPLAINED_SHARE * by_stretch.sum():
            break
        explained += by_stretch[stretch]
        rows = np.flatnonzero((stretches == stretch) & is_new)
        rows = rows[::-1] if stretch == 0 else rows  # from the sweep outwards
        left = by_stretch[stretch] - np.cumsum(doubts[rows])
        # A gap is halved by its doubt. Beyond the sweep, the new value leaves only a negligible tail outside.
        is_outside = stretch in (0, len(swept))
        allowed = _TAIL_SHARE * min(pf or np.inf, by_stretch[stretch]) if is_outside else by_stretch[stretch] / 2
        row = rows[min(int(np.count_nonzero(left > allowed)), len(rows) - 1)]
        suggested.append(_rounded(x[row], swept, is_exact=bool(np.count_nonzero(x == x[row]) > 1)))
    return sorted(suggested)


def _rounded(value: float, swept: Array, is_exact: bool) -> float:
    """Round to a tenth of the distance from the nearest swept value, unless it is one of a discrete hazard's own."""
    if is_exact:
        return float(value)
    return round(float(value), 1 - math.floor(math.log10(min(np.abs(swept - value).min(), abs(value) or np.inf))))


def _mean(chances: Array, weights: Array) -> float:
    return min(float(weights @ chances), 1.0)


def _listed(values: Sequence[float]) -> str:
    return ", ".join(f"{value:.10g}" for value in values)
