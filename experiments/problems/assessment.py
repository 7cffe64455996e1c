"""Structures that stand, with evidence or over their years, and structures that are yet to be sized.

The references are by quadrature or conditional sampling, to 1 % or better.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import alhmc
from alhmc import gumbel, lognormal, measured, normal

LOADS = [f"P{index}" for index in range(1, 7)]
_MEMBERS = {"E1": 2.1e11, "E2": 2.1e11, "A1": 2e-3, "A2": 1e-3}
TRUSS = {name: lognormal(mean=mean, cov=0.1) for name, mean in _MEMBERS.items()}
TRUSS |= dict.fromkeys(LOADS, gumbel(mean=5e4, std=7.5e3))
_PROOF_LOADS = [5e4] * 6


def _sag(chords: Any, diagonals: Any, loads: list[Any]) -> Any:
    """Of the truss of 23 bars, from the rigidities of its two kinds of member."""
    weights = zip((36, 100, 140, 140, 100, 36), (1, 3, 5, 5, 3, 1), loads, strict=True)
    return sum(
        load * (of_chords / chords + 8**0.5 * of_diagonals / diagonals) for of_chords, of_diagonals, load in weights
    )


def truss(E1: Any, E2: Any, A1: Any, A2: Any, P1: Any, P2: Any, P3: Any, P4: Any, P5: Any, P6: Any) -> dict[str, Any]:
    return {"sag": _sag(E1 * A1, E2 * A2, [P1, P2, P3, P4, P5, P6]), "test_sag": _sag(E1 * A1, E2 * A2, _PROOF_LOADS)}


def girder(strength: Any, area: Any) -> dict[str, Any]:
    return {"capacity": strength * area}


def crack(start: Any, stress: Any, log_c: Any, scatter: Any) -> dict[str, Any]:
    """Its length in mm after each million cycles, by Paris' law. The analysis ends at 100 mm."""
    exponent = 3.5 + 0.3 * (0.19**0.5 * scatter - 0.9 * (log_c + 33) / 0.47)
    power, growth = 1 - exponent / 2, 1e6 * np.exp(log_c) * (np.pi**0.5 * np.abs(stress)) ** exponent
    return {f"a{n}": np.maximum(start**power + n * power * growth, 100.0**power) ** (1 / power) for n in range(1, 6)}


_GIRDER = {
    "strength": lognormal(mean=300, cov=0.12),
    "area": lognormal(mean=1, cov=0.09),
    "load": gumbel(mean=130, std=26),
}
_CRACK = {"start": stats.expon(), "stress": stats.norm(60, 10), "log_c": stats.norm(-33, 0.47), "scatter": stats.norm()}
_CRACK |= {f"visible{n}": stats.expon(scale=10) for n in range(1, 5)}
#: The inputs, the model, the limit state, the evidence, and Pf given that.
UPDATING: dict[str, tuple[dict[str, Any], Callable[..., Any], str, list[Any], float]] = {
    "proof-load": (_GIRDER, girder, "capacity - load", ["capacity > 250"], 2.564e-4),
    # After Straub (2011).
    "one-measurement": (
        {"strength": stats.weibull_min(3, scale=10), "area": 1.0},
        girder,
        "capacity - 2",
        [measured("capacity", 6, std=1)],
        3.539e-6,
    ),
    "load-test": (TRUSS, truss, "0.12 - sag", [measured("test_sag", 0.088, std=0.002)], 8.425e-5),
    "stiff-in-test": (TRUSS, truss, "0.12 - sag", [measured("test_sag", 0.076, std=0.002)], 2.086e-7),
    "far-too-soft": (TRUSS, truss, "0.12 - sag", [measured("test_sag", 0.115, std=0.002)], 0.2153),
    "no-crack-found": (_CRACK, crack, "50 - a5", [f"a{n} < visible{n}" for n in range(1, 5)], 6.08e-3),
}


def updating(name: str, has_evidence: bool = True) -> alhmc.Problem:
    inputs, model, limit_state, given, pf = UPDATING[name]
    problem = alhmc.Problem(inputs, limit_state, model=model, vectorized=True, given=given * has_evidence)
    problem.reference = pf
    return problem


def precisely_measured() -> alhmc.Problem:
    """To a 4,000th of the capacity's scatter, which leaves only the load in doubt."""
    given = measured("capacity", 250, std=0.01)
    problem = alhmc.Problem(_GIRDER, "capacity - load", model=girder, vectorized=True, given=given)
    problem.reference = float(_GIRDER["load"].sf(250))
    return problem


def corroding_girder(strength: Any, area: Any, rate: Any, onset: Any, year: Any) -> dict[str, Any]:
    return girder(strength, area * np.exp(-rate * np.maximum(year - onset, 0)))


def corroding_truss(
    E1: Any, E2: Any, A1: Any, A2: Any, rate: Any, P1: Any, P2: Any, P3: Any, P4: Any, P5: Any, P6: Any, year: Any
) -> dict[str, Any]:
    left = np.exp(-rate * year)
    return truss(E1, E2, A1 * left, A2 * left**2, P1, P2, P3, P4, P5, P6)


_AGEING = {"strength": lognormal(mean=400, cov=0.12), "area": lognormal(mean=1, cov=0.09), "year": 1}
_AGEING |= {"rate": lognormal(mean=0.005, cov=0.4), "onset": lognormal(mean=12, cov=0.4)}
_AGEING |= {"dead": normal(mean=60, std=6), "traffic": gumbel(mean=80, std=16)}
#: The problem, the inputs that are renewed, and for some years the cumulative Pf and the rate.
LIFETIME: dict[str, tuple[alhmc.Problem, list[str], dict[int, tuple[float, float]]]] = {
    "corroding-girder": (
        alhmc.Problem(_AGEING, "capacity - dead - traffic", model=corroding_girder),
        ["traffic"],
        {1: (7.009e-7, 7.009e-7), 10: (7.132e-6, 7.688e-7), 25: (3.293e-5, 3.388e-6), 50: (7.705e-4, 9.304e-5)},
    ),
    "corroding-truss": (
        alhmc.Problem(TRUSS | {"rate": lognormal(mean=0.002, cov=0.3), "year": 1}, "0.14 - sag", model=corroding_truss),
        LOADS,
        {1: (3.545e-5, 3.545e-5), 10: (3.705e-4, 4.199e-5), 25: (1.302e-3, 8.636e-5), 50: (5.964e-3, 3.304e-4)},
    ),
}


def _three_constraints(d1: float, d2: float) -> alhmc.Problem:
    inputs = {"x1": normal(mean=d1, std=0.3), "x2": normal(mean=d2, std=0.3)}
    return alhmc.Problem(inputs, {name: f"{name} - 1" for name in "abc"}, model=_two_sizes, vectorized=True)


def _two_sizes(x1: Any, x2: Any) -> dict[str, Any]:
    second = (x1 + x2 - 5) ** 2 / 30 + (x1 - x2 - 12) ** 2 / 120
    return {"a": x1**2 * x2 / 20, "b": second, "c": 80 / (x1**2 + 8 * x2 + 5)}


def _short_column(b: float, h: float) -> alhmc.Problem:
    loads = {"axial": normal(mean=500, std=100), "moment": normal(mean=2000, std=400)}
    inputs = {"b": b, "h": h, **loads, "fy": lognormal(mean=5, cov=0.1)}
    return alhmc.Problem(inputs, {"yield": "1 - use"}, model=_interaction, vectorized=True)


def _interaction(b: Any, h: Any, axial: Any, moment: Any, fy: Any) -> dict[str, Any]:
    squash_load = b * h * fy
    return {"use": 4 * moment / (h * squash_load) + (axial / squash_load) ** 2}


_OF_THE_BRACKET = {"load": gumbel(mean=1e5, std=1.5e4), "modulus": gumbel(mean=2e11, std=1.6e10)}
_OF_THE_BRACKET |= {"density": alhmc.weibull(mean=7860, cov=0.1), "length": normal(mean=5, std=0.25)}
_OF_THE_BRACKET |= {"fy": lognormal(mean=2.25e8, cov=0.08)}


def _bracket(a: float, c: float, t: float) -> alhmc.Problem:
    sizes = {name: normal(mean=size, cov=0.05) for name, size in zip("act", (a, c, t), strict=True)}
    modes = {"yield": "fy - stress", "buckling": "buckling - 1"}
    return alhmc.Problem(sizes | _OF_THE_BRACKET, modes, model=_two_members, vectorized=True)


def _two_members(a: Any, c: Any, t: Any, load: Any, modulus: Any, density: Any, length: Any) -> dict[str, Any]:
    weight, strut = 9.81 * density * c * t * length, 4 * length / 27**0.5
    moment, euler_load = length * (load / 3 + weight / 18), np.pi**2 * modulus * t * a**3 / (12 * strut**2)
    return {"stress": 6 * moment / (c * t**2), "buckling": euler_load / (3 * load + 1.5 * weight)}


def _sized_truss(chords: float, diagonals: float) -> alhmc.Problem:
    areas = {"A1": lognormal(mean=chords, cov=0.1), "A2": lognormal(mean=diagonals, cov=0.1)}
    return alhmc.Problem(TRUSS | areas, {"deflection": "0.12 - sag"}, model=truss, vectorized=True)


class Sizing(NamedTuple):
    make_problem: Callable[..., alhmc.Problem]
    cost: Callable[..., float]
    between: dict[str, Any]
    #: Of each mode.
    beta: dict[str, float]
    least_cost: float


SIZING = {
    # Youn and Choi (2004).
    "three-constraints": Sizing(
        _three_constraints, lambda d1, d2: d1 + d2, {"d1": (1, 9), "d2": (1, 9)}, dict.fromkeys("abc", 3.0), 6.7289
    ),
    # Kuschel and Rackwitz (1997), with independent loads.
    "short-column": Sizing(_short_column, lambda b, h: b * h, {"b": (5, 15), "h": (15, 25)}, {"yield": 2.5}, 208.46),
    "truss": Sizing(
        _sized_truss,
        lambda chords, diagonals: 7850 * (44 * chords + 33.94 * diagonals),
        {"chords": (1e-3, 4e-3), "diagonals": (3e-4, 2e-3)},
        {"deflection": 3.8},
        1039.2,
    ),
    # Chateauneuf and Aoues (2008).
    "bracket": Sizing(
        _bracket,
        lambda a, c, t: 7860 * 5 * t * (4 * 3**0.5 * a / 9 + c),
        dict.fromkeys("act", (0.05, 0.3)),
        {"yield": 2.0, "buckling": 2.0},
        1391.0,
    ),
}
