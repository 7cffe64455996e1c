"""Limit states with the shapes that real solvers produce, each with an exact failure probability."""

import math
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import ndtr

import alhmc
from alhmc.arrays import Array

Definition = tuple[list[Any] | int, Callable[..., Array], float]
_ROOT2 = math.sqrt(2)


def _tail(beta: Any) -> Any:
    return ndtr(-beta)


def _union(*betas: float) -> float:
    """Of independent half-spaces."""
    return float(1 - np.prod(ndtr(betas)))


def _averaged(beta_at: Callable[[Array], Array]) -> float:
    """The mean of Φ(-β(t)) over a standard normal t."""
    t = np.linspace(-8, 8, 32001)
    return float(np.trapezoid(_tail(beta_at(t)) * stats.norm.pdf(t), t))


def _turned(angle: float, g: Callable[[Array, Array], Array]) -> Callable[[Array, Array], Array]:
    cos, sin = math.cos(angle), math.sin(angle)
    return lambda a, b: g(cos * a + sin * b, cos * b - sin * a)


def _plate() -> Definition:
    """2e-9·E·t³ against a load, all lognormal, so the log of their ratio is normal."""
    marginals = [alhmc.lognormal(mean=mean, cov=cov) for mean, cov in ((2.1e11, 0.05), (4e-3, 0.04), (1e-5, 0.25))]
    powers = np.array([1, 3, -1])
    centre = math.log(2e-9) + powers @ np.log([marginal.median() for marginal in marginals])
    spread = np.linalg.norm(powers * [marginal.args[0] for marginal in marginals])
    return marginals, lambda modulus, thickness, load: 2e-9 * modulus * thickness**3 - load, _tail(centre / spread)


#: Inputs (a number of standard normals, or marginals), g of the columns, and the failure probability.
HARD: dict[str, Definition] = {
    "steep-walls": (2, lambda a, b: 60 * a**4 + 2.6 - b, _averaged(lambda t: 2.6 + 60 * t**4)),
    "exponential": (2, lambda a, b: np.expm1(7 - _ROOT2 * (a + b)), _tail(3.5)),
    "hidden-mode": (3, lambda a, _, c: np.minimum(3.3 - a, 19.2 + 6 * c), _union(3.3, 3.2)),
    "decoy": (2, lambda a, b: np.minimum(0.69 - 0.15 * a, 3.8 - b), _union(4.6, 3.8)),
    "corner": (2, lambda a, b: np.maximum(2.2 - a, 9 - 5 * b), _tail(2.2) * _tail(1.8)),
    "jump": (2, lambda a, b: np.where(b > 1, 2.6, 3.8) - a, _tail(-1) * _tail(3.8) + _tail(1) * _tail(2.6)),
    "plateau": (2, lambda a, _: (3.4 - a).clip(max=1), _tail(3.4)),
    "pass-fail": (2, lambda a, b: 1.0 - 2.0 * (a + b >= 2.5 * _ROOT2), _tail(2.5)),
    "printed-digits": (2, lambda a, b: 13.495 - (10 + (a + b) / _ROOT2).round(2), _tail(3.495)),
    "mixed-units": _plate(),
    "unused-inputs": ([stats.norm(7), stats.norm(2), *[stats.norm()] * 18], lambda r, s, *_: r - s, _tail(5 / _ROOT2)),
    "skewed-sum": ([stats.gamma(2)] * 15, lambda *x: 52 - np.sum(x, axis=0), stats.gamma.sf(52, 30)),
    "bounded-corner": ([stats.uniform()] * 3, lambda a, b, c: 2.85 - a - b - c, 0.15**3 / 6),
    "not-rare": (2, lambda a, _: -0.8 - a, _tail(-0.8)),
}

#: The same faults turned off the axes, in more dimensions, or coarser; and one that is known to defeat the method.
UNUSUAL: dict[str, Definition] = {
    "turned-walls": (
        2,
        _turned(0.6, lambda a, b: 3.2 - b + 3 * a**2 + 15 * a**4),
        _averaged(lambda t: 3.2 + 3 * t**2 + 15 * t**4),
    ),
    "turned-jump": (
        2,
        _turned(2.0, lambda a, b: 3.6 - a - 1.5 * (b > 0.7)),
        _tail(-0.7) * _tail(3.6) + _tail(0.7) * _tail(2.1),
    ),
    "curved-pass-fail": (
        2,
        _turned(1.0, lambda a, b: 1.0 * (a + 0.15 * b**2 < 3.1)),
        _averaged(lambda t: 3.1 - 0.15 * t**2),
    ),
    "collapse": (2, _turned(0.5, lambda a, b: np.where(a > 3.2, -50 - b, 8 - a + 0.2 * b**2)), _tail(3.2)),
    "hidden-mode-d5": (
        5,
        lambda a, b, c, d, _: np.minimum(3.5 - (a + b) / _ROOT2, 34 - 10 * (d - c) / _ROOT2),
        _union(3.5, 3.4),
    ),
    "one-decimal": (3, lambda a, b, _: (3.3 - a - 0.08 * b**2).round(1), _averaged(lambda t: 3.25 - 0.08 * t**2)),
    "small-island": (
        2,
        lambda a, b: np.minimum(4 - a, (a + 2.5) ** 2 + (b - 2.8) ** 2 - 0.5),
        _tail(4) + stats.ncx2.cdf(0.5, 2, 2.5**2 + 2.8**2),
    ),
}

#: The solver stops converging, which is to count as failure, before or around where the margin reaches zero.
COLLAPSING: dict[str, Definition] = {
    "collapse-early": (2, lambda a, _: np.where(a > 3, np.nan, 4 - a), _tail(3)),
    "collapse-sideways": (3, lambda a, b, _: np.where(b > 3.1, np.nan, 3.2 - a), _union(3.1, 3.2)),
    "collapse-d8": (
        8,
        lambda *x: np.where((s := np.sum(x, axis=0) / 8**0.5) > 3.2, np.nan, 55 - np.exp(s)),
        _tail(3.2),
    ),
}


def noisy(problem: alhmc.Problem, share: float = 0.05) -> alhmc.Problem:
    """With normal noise of this share of the standard deviation of g, which each point has for good, as a mesh has."""
    scatter = share * problem.limit_state(alhmc.hmc(problem.inputs, 100_000, seed=0)).std()

    def g(x: Array) -> Array:
        noise = [np.random.default_rng(zlib.crc32(point.tobytes())).standard_normal() for point in x]
        return np.asarray(problem.limit_state(x) + scatter * np.array(noise))

    with_noise = alhmc.Problem(problem.inputs, g, vectorized=True)
    with_noise.reference = problem.reference
    return with_noise


def hard_problem(name: str) -> alhmc.Problem:
    marginals, g, reference = (HARD | UNUSUAL | COLLAPSING)[name]
    inputs = alhmc.Inputs.standard_normal(marginals) if isinstance(marginals, int) else alhmc.Inputs(marginals)
    problem = alhmc.Problem(inputs, lambda x: g(*x.T), vectorized=True, name=name)
    problem.reference = float(reference)
    return problem
