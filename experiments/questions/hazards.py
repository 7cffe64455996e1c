"""The integral of a sweep over a hazard, on generated curves whose Pf is known. Stand-in results cost no studies."""

import re
import warnings
from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from alhmc.arrays import Array
from alhmc.records.hazards.fragility import Risk, integral
from experiments.harness import Bench, Row

Chance = Callable[[Array], Array]
SHAPES = ("lognormal", "smooth", "kink", "step", "plateau", "valley", "peak")
SWEEPS = ("fine", "coarse", "unconverged", "short")
# The standard error of the logarithm of a converged Pf, and the least Pf that a sweep estimates.
_ERROR, _NEGLIGIBLE = 0.017, 1e-13


class Drawn(NamedTuple):
    chance: Chance
    hazard: Any
    values: list[float]
    #: The standard error of the logarithm of Pf at each value.
    errors: list[float]

    @property
    def exact(self) -> float:
        scores = np.linspace(-8, 8, 20_001)
        x = np.where(scores < 0, self.hazard.ppf(special.ndtr(scores)), self.hazard.isf(special.ndtr(-scores)))
        return float(np.average(self.chance(x), weights=stats.norm.pdf(scores)))


def stand_in(pf: float, error: float = _ERROR, score: float = 0.0) -> Any:
    """Return what a sweep would report for this Pf, with an estimate that is `score` standard errors off."""
    if pf < _NEGLIGIBLE:
        return SimpleNamespace(pf=0.0, interval=(0.0, _NEGLIGIBLE), converged=False)
    found = 1.0 if pf > 0.9995 else min(pf * np.exp(score * error * np.sqrt(1 - pf)), 1.0)
    interval = found * np.exp(-1.96 * error), min(found * np.exp(1.96 * error), 1.0)
    return SimpleNamespace(pf=found, interval=interval, converged=error <= _ERROR)


def _curve(shape: str, rng: np.random.Generator) -> Chance:
    """Return Pf as a function of an intensity. The main mode has its median near 1."""
    spread = rng.uniform(0.15, 0.45)
    lognormal = stats.lognorm(spread)
    others = [
        stats.weibull_min(1.2 / spread),
        stats.gumbel_r(0.9, spread / 2),
        stats.gamma(spread**-2, scale=spread**2),
    ]
    main = lognormal if shape == "lognormal" else [*others, lognormal][rng.integers(3 if shape == "smooth" else 4)]
    if shape in ("kink", "step"):
        place = rng.uniform(0.5, 1.0)
        second = stats.norm(place, place * (rng.uniform(0.04, 0.1) if shape == "kink" else 0.004))
        return lambda x: main.cdf(x) + main.sf(x) * second.cdf(x)
    if shape == "plateau":
        second, share = stats.lognorm(rng.uniform(0.05, 0.2), scale=rng.uniform(0.4, 0.7)), 10 ** rng.uniform(-3, -1)
        return lambda x: share * second.cdf(x) + (1 - share) * main.cdf(x)
    if shape == "valley":
        second = stats.lognorm(rng.uniform(0.1, 0.3), scale=rng.uniform(0.15, 0.3))
        return lambda x: main.cdf(x) + main.sf(x) * second.sf(x)
    if shape == "peak":
        place, width, beta = rng.uniform(0.45, 0.8), rng.uniform(0.25, 0.5), rng.uniform(1, 3)
        return lambda x: special.ndtr(-beta - (np.log(x.clip(min=1e-9) / place) / width) ** 2)
    return main.cdf


def drawn(shape: str, sweep: str, seed: int) -> Drawn:
    rng = np.random.default_rng([seed, SHAPES.index(shape), SWEEPS.index(sweep)])
    chance, median, spread = _curve(shape, rng), rng.uniform(0.35, 0.6), rng.uniform(0.12, 0.35)
    hazard = (
        stats.lognorm(spread, scale=median) if rng.random() < 0.5 else stats.gumbel_r(median, 0.6 * spread * median)
    )
    tails = (10 ** rng.uniform(-2, -0.5, 2)) if sweep == "short" else (1e-3, 1e-7)
    count = rng.integers(2, 6) if sweep == "coarse" else rng.integers(9, 14) if sweep == "fine" else rng.integers(4, 9)
    values = (np.geomspace if rng.random() < 0.5 else np.linspace)(hazard.ppf(tails[0]), hazard.isf(tails[1]), count)
    is_open = (rng.random(count) < 0.4) & (sweep == "unconverged")
    return Drawn(chance, hazard, values.tolist(), np.where(is_open, rng.uniform(0.2, 1.5, count), _ERROR).tolist())


def integrated(case: Drawn, seed: int) -> tuple[Risk, list[float]]:
    """Return the integral, and the values that its warning asks for."""
    scores = np.random.default_rng(seed).standard_normal(len(case.values))
    results = list(map(stand_in, case.chance(np.array(case.values)), case.errors, scores))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        risk = integral(case.values, results, case.hazard)
    asked = [found[1] for one in caught if (found := re.search("add (.*) to its values", str(one.message)))]
    return risk, [float(value) for text in asked for value in text.split(",")]


def _outcome(shape: str, sweep: str, seed: int) -> tuple[bool, float, float, bool, float]:
    case = drawn(shape, sweep, seed)
    exact, (risk, asked) = case.exact, integrated(case, seed)
    low, high = risk.interval
    later, more = risk, asked
    for _ in range(3):
        if more:
            case = case._replace(values=case.values + more, errors=case.errors + [_ERROR] * len(more))
            later, more = integrated(case, seed)
    ratios = [one.interval[1] / max(one.interval[0], 1e-300) for one in (risk, later)]
    return low <= exact <= high, exact / high, ratios[0], bool(asked), ratios[1]


def _rows(seeds: range) -> Iterator[Row]:
    for shape in SHAPES:
        for sweep in SWEEPS:
            covered, excess, ratios, warned, later = np.array([_outcome(shape, sweep, seed) for seed in seeds]).T
            yield {
                "curve": shape,
                "sweep": sweep,
                "covered": f"{covered.sum():.0f} of {len(seeds)}",
                "largest truth / upper end": f"{excess.max():.2f}",
                "median upper / lower": f"{np.median(ratios):.3g}",
                "asks for values": f"{warned.sum():.0f}",
                "median after 3 additions": f"{np.median(later):.3g}",
            }


def run(bench: Bench) -> None:
    bench.table("The integral over a hazard, 25 generated curves a row", lambda: _rows(bench.seeds(25)))
