"""A sweep read as a fragility curve: its lognormal fit, and its integral over a hazard."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import interpolate, special, stats

from alhmc.arrays import Array
from alhmc.inputs.kinds import as_marginal
from alhmc.inputs.transforms import MarginalTransform
from alhmc.records.result import Result

_SCORES = np.linspace(-9, 9, 36_001)
_FARTHEST = 8.0


class LognormalFit(NamedTuple):
    """Pf = Φ(ln(value / median) / dispersion)."""

    median: float
    dispersion: float


class Risk(NamedTuple):
    pf: float
    #: 95 %. Beyond the values of the sweep it assumes only that the curve keeps its direction.
    interval: tuple[float, float]


def lognormal_fit(values: Sequence[float], results: Sequence[Result]) -> LognormalFit:
    """By least squares in the normal score of Pf, weighted as a probit regression weighs it."""
    places, scores = _curve(values, results)[:2]
    known = np.abs(scores) < _FARTHEST
    if places[0] <= 0:
        raise ValueError("a lognormal fit needs positive values")
    if known.sum() < 2:
        raise ValueError("a lognormal fit needs two values at which Pf is neither 0 nor 1")
    places, scores = places[known], scores[known]
    information = stats.norm.pdf(scores) ** 2 / (special.ndtr(scores) * special.ndtr(-scores))
    slope, offset = np.polyfit(np.log(places), scores, 1, w=np.sqrt(information / information.max()))
    if not slope > 0:
        raise ValueError("a lognormal fit needs a Pf that rises with the value")
    return LognormalFit(math.exp(-offset / slope), float(1 / slope))


def integral(values: Sequence[float], results: Sequence[Result], distribution: Any) -> Risk:
    marginal = as_marginal("distribution", distribution)
    if isinstance(marginal, float):
        raise TypeError(f"distribution must be that of the value, not the number {distribution!r}")
    places, scores, low, high = _curve(values, results)
    x, weights = MarginalTransform([marginal]).values(_SCORES[:, None])[:, 0], stats.norm.pdf(_SCORES)
    if places[0] > 0:
        places, x = np.log(places), np.log(x.clip(min=1e-300))
    inside, rises = x.clip(places[0], places[-1]), 1 if scores[-1] >= scores[0] else -1
    chances = [interpolate.PchipInterpolator(places, one)(inside) for one in (scores, low, high)]
    # Between two values the curve is in doubt by as much as it differs from a straight line.
    bend = np.abs(chances[0] - np.interp(inside, places, scores))
    slopes = np.diff(scores)[[0, -1]] / np.diff(places)[[0, -1]]
    beyond = (x - inside) * rises * np.where(x < inside, *(rises * slopes).clip(min=0))
    estimate, least, most = (
        float(np.average(special.ndtr(one), weights=weights))
        for one in (
            chances[0] + beyond,
            np.where(rises * (x - inside) < 0, -np.inf, chances[1] - bend),
            np.where(rises * (x - inside) > 0, np.inf, chances[2] + bend),
        )
    )
    return Risk(estimate, (min(least, estimate), max(most, estimate)))


def _curve(values: Sequence[float], results: Sequence[Result]) -> tuple[Array, ...]:
    """The values in order; and the normal scores of Pf, and of the ends of its interval."""
    places, rows = np.unique(values, return_index=True)
    table = special.ndtri([[results[row].pf, *results[row].interval] for row in rows])
    return places, *table.clip(-_FARTHEST, _FARTHEST).T
