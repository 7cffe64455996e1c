"""Decisions by expected cost, with their answers by plain numpy: two plans of inspections, and five measurements."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats
from scipy.stats import qmc

import alhmc
from alhmc.arrays import Array
from experiments.problems import girder
from experiments.problems.assessment import TRUSS, truss

# The true cost is integrated over so many quasi-random points, drawn this many times as wide as the inputs.
_POINTS, _WIDENED = 2**17, 1.6


def crack(start: Any, log_c: Any, stress: Any, year: Any) -> dict[str, Any]:
    """A fatigue crack in mm, by Paris' law with a million cycles a year. The analysis ends at 100 mm.

    The figures are those of the IMP-MARL benchmark (Leroy and others, 2023).
    """
    yearly = 0.75e6 * np.exp(log_c) * (np.sqrt(np.pi) * np.abs(stress)) ** 3.5
    return {"depth": np.maximum(start**-0.75 - yearly * year, 100**-0.75) ** (-4 / 3)}


def _of_the_crack(years: Array, **inputs: Array) -> tuple[Array, Array]:
    depth = crack(**inputs, year=years)["depth"]
    return (depth < 20) * 1.0, -np.expm1(-depth / 8)


def _of_the_girder(years: Array, dead: Array, **inputs: Array) -> tuple[Array, Array]:
    outputs = girder.girder(**inputs, year=years)
    return girder.INPUTS["traffic"].cdf(outputs["capacity"] - dead), special.expit((0.8 - outputs["left"]) / 0.02)


class Planned(NamedTuple):
    problem: alhmc.Problem
    #: The arguments of `inspection_plan`.
    terms: dict[str, Any]
    #: The inputs that are drawn once. For columns of them, `each_year` gives the probabilities of bearing that year's
    #: load and of a find.
    once: Mapping[str, Any]
    each_year: Callable[..., tuple[Array, Array]]
    #: The cost of the best plan that is known.
    least_cost: float


_CRACK = {"start": stats.expon(), "log_c": stats.norm(-35.2, 0.5), "stress": stats.norm(70, 10)}
PLANS = {
    "crack": Planned(
        alhmc.Problem(_CRACK | {"year": 1}, "20 - depth", model=crack),
        {
            "over": alhmc.Lifetime(periods=30, time="year", renewed=[]),
            "finds": "1 - exp(-depth / 8)",
            "costs": {"inspection": 1, "repair": 20, "failure": 1e4},
            "discount": 0.95,
        },
        _CRACK,
        _of_the_crack,
        22.45,
    ),
    "girder": Planned(
        alhmc.Problem(girder.INPUTS, "capacity - dead - traffic", model=girder.girder),
        {
            "over": alhmc.Lifetime(periods=60, time="year", renewed=["traffic"]),
            "finds": "1 / (1 + exp((left - 0.8) / 0.02))",
            "costs": {"inspection": 1, "repair": 60, "failure": 3e4},
            "discount": 0.98,
        },
        {name: girder.INPUTS[name] for name in ("strength", "rate", "onset", "dead")},
        _of_the_girder,
        52.36,
    ),
}


@functools.cache
def _structures(name: str) -> tuple[Array, Array, Array]:
    """Return the weights of many structures, shape (n,), and their two yearly probabilities, shape (years, n)."""
    case = PLANS[name]
    scores = _WIDENED * special.ndtri(qmc.Sobol(len(case.once), seed=0).random(_POINTS)).clip(-5, 5)
    weights = np.exp((_WIDENED**-2 - 1) * (scores**2).sum(axis=1) / 2)
    inputs = {
        key: np.where(z > 0, law.isf(special.ndtr(-z)), law.ppf(special.ndtr(z)))
        for (key, law), z in zip(case.once.items(), scores.T, strict=True)
    }
    return weights / weights.sum(), *case.each_year(np.arange(1.0, case.terms["over"].periods + 1)[:, None], **inputs)


def true_cost(name: str, times: Sequence[int]) -> float:
    terms = PLANS[name].terms
    return expected_cost(*_structures(name), times, terms["costs"], terms["discount"])


def expected_cost(
    weights: Array,
    bears: Array,
    finds: Array,
    times: Sequence[int],
    costs: Mapping[str, float],
    discount: float,
    now: tuple[int, Array] | None = None,
) -> float:
    """Follow weighted structures from year to year, through a plan of inspections.

    `bears` and `finds` have shape (years, n), with a row for each age. `now` holds the age of an existing structure
    and its weights given the evidence and that age. By default the structure is new.
    """
    age, present = now or (0, weights)
    total, by_birth = 0.0, {0: present}  # the structures that stand, by the year in which they were made new
    for year in range(age + 1, len(bears) + 1):
        standing = sum(one.sum() for one in by_birth.values())
        by_birth = {birth: one * bears[year - birth - 1] for birth, one in by_birth.items()}
        left = sum(one.sum() for one in by_birth.values())
        spent = costs["failure"] * (standing - left)
        if year in times:
            found = {birth: one * finds[year - birth - 1] for birth, one in by_birth.items()}
            repaired = sum(one.sum() for one in found.values())
            by_birth = {birth: one - found[birth] for birth, one in by_birth.items()} | {year: repaired * weights}
            spent += costs["inspection"] * left + costs["repair"] * repaired
        total += discount ** (year - age) * spent
    return float(total)


class Measured(NamedTuple):
    problem: alhmc.Problem
    what: str
    std: float
    costs: dict[str, float]
    value: float


# After Straub, Ehre and Papaioannou (2022). The values are by quadrature, and that of the truss by 8 million samples.
_FACTORS = {"R": (100, 0.2), "S": (40, 0.25), "XR": (1, 0.1), "XS": (1, 0.2)}
COMPONENT = alhmc.Problem(
    {name: alhmc.lognormal(mean=mean, cov=cov) for name, (mean, cov) in _FACTORS.items()},
    lambda R, S, XR, XS: XR * R - XS * S,
    named=True,
)
_OF_THE_COMPONENT = {("R", 0): 349_078, ("S", 0): 454_018, ("XR", 0): 130_692, ("R", 10): 284_491}
MEASUREMENTS = {
    **{
        f"component, {what} to {std}": Measured(COMPONENT, what, std, {"failure": 1e8, "repair": 1e6}, value)
        for (what, std), value in _OF_THE_COMPONENT.items()
    },
    "truss, a load test": Measured(
        alhmc.Problem(TRUSS, "0.12 - sag", model=truss), "test_sag", 0.002, {"failure": 1e7, "repair": 2e4}, 13_410
    ),
}
