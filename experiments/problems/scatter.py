"""Models that draw their own load from a seed, or take it from a set of records. Their answers are by quadrature."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special, stats

import alhmc
from alhmc.arrays import Array

_INPUTS = {"strength": stats.lognorm(0.2), "mass": stats.lognorm(0.1)}
_RECORDS = 30


def _lognormal(score: Any, strength: Any, mass: Any) -> Any:
    return mass / strength * np.exp(0.3 * score)


def _growing(score: Any, strength: Any, mass: Any) -> Any:
    """A weak frame yields, and then answers to its record far more."""
    return mass / strength * np.exp(0.2 * (mass / strength) ** 1.5 * score)


def _skewed(score: Any, strength: Any, mass: Any) -> Any:
    """A Gumbel peak on top of a static effect."""
    return (mass + 0.25 * -np.log(-special.log_ndtr(score))) / strength


def _slight(score: Any, strength: Any, mass: Any) -> Any:
    return (mass**2 + 0.3) / (1.3 * strength) + 0.05 * score


#: The drift from the normal score of a motion, which it rises with; and its limit.
DRIFTS: dict[str, tuple[Callable[..., Any], float]] = {
    "lognormal": (_lognormal, math.exp(2 * math.sqrt(0.14))),
    "growing": (_growing, 3.0),
    "skewed": (_skewed, 2.4),
    "slight": (_slight, 2.3),
}


def _over_the_inputs(chance: Callable[[Array, Array], Array]) -> float:
    scores = np.linspace(-7, 7, 561)
    weights = stats.norm.pdf(scores) / stats.norm.pdf(scores).sum()
    return float(weights @ chance(np.exp(0.2 * scores)[:, None], np.exp(0.1 * scores)[None]) @ weights)


def _shaken(kind: str, motion: int, strength: float, mass: float) -> dict[str, float]:
    return {"drift": DRIFTS[kind][0](np.random.default_rng(motion).normal(), strength, mass)}


@functools.cache
def with_a_seed(kind: str) -> alhmc.Problem:
    drift, limit = DRIFTS[kind]

    def chance(strength: Array, mass: Array) -> Array:
        low, high = np.full((2, len(strength), len(strength)), [[[-8.0]], [[8.0]]])
        for _ in range(24):
            fails = drift(middle := (low + high) / 2, strength, mass) >= limit
            low, high = np.where(fails, low, middle), np.where(fails, middle, high)
        return np.asarray(special.ndtr(-low))

    model = functools.partial(_shaken, kind)
    problem = alhmc.Problem({"motion": alhmc.seed()} | _INPUTS, f"{limit} - drift", model=model)
    problem.reference = _over_the_inputs(chance)
    return problem


def _under_a_record(effects: Array, record: Any, strength: Any, mass: Any) -> dict[str, Any]:
    size, softening, weight = effects[:, int(record)]
    return {"drift": np.exp(0.3 * size) * mass ** (1 + 0.2 * weight) / strength ** (1 + 0.15 * softening)}


def with_records(draw: int, only: int | None = None) -> alhmc.Problem:
    """Each of 30 records has its own severity, and its own answer to strength and mass."""
    model = functools.partial(_under_a_record, np.random.default_rng(draw).standard_normal((3, _RECORDS)))
    records = dict.fromkeys(range(_RECORDS), 1 / _RECORDS) if only is None else only
    problem = alhmc.Problem({"record": records} | _INPUTS, "2.8 - drift", model=model)
    chosen = range(_RECORDS) if only is None else [only]
    problem.reference = _over_the_inputs(lambda *x: np.mean([model(one, *x)["drift"] >= 2.8 for one in chosen], axis=0))
    return problem
