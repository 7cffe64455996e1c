"""Small models with the shapes of real solvers' results: flat until yield, with a jump, or with many values."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

import alhmc
from alhmc.arrays import Array

_LARGEST_STRAIN = 0.1


def _with_reference(problem: alhmc.Problem, reference: float) -> alhmc.Problem:
    problem.reference = float(reference)
    return problem


def plastic_bar() -> alhmc.Problem:
    """Pulled, then pushed. Its plastic strain is 0 until it yields. The reference is from 2e7 samples."""
    inputs = {
        "E": alhmc.lognormal(mean=210000, cov=0.04),
        "fy": alhmc.lognormal(mean=800, cov=0.07),
        "H": alhmc.lognormal(mean=8000, cov=0.2),
        "pull": alhmc.gumbel(mean=450, cov=0.15),
        "push": alhmc.gumbel(mean=400, cov=0.15),
    }

    def plastic_strain(true_stress: Callable[[Array], Array], strength: Array, hardening: Array) -> Array:
        strain = np.zeros_like(strength)
        for _ in range(30):
            strain = ((true_stress(strain) - strength) / hardening).clip(0, _LARGEST_STRAIN)
        return strain

    def bar(E: Array, fy: Array, H: Array, pull: Array, push: Array) -> dict[str, Array]:
        pulled = plastic_strain(lambda strain: pull * np.exp(strain + 0.6 * pull / E), fy, H)
        pushed = plastic_strain(lambda strain: push * np.exp(pulled - strain - 0.6 * push / E), fy + H * pulled, H)
        return {"strain": pulled + pushed}

    return _with_reference(alhmc.Problem(inputs, "0.01 - strain", model=bar, vectorized=True), 3.71e-4)


def two_hinges() -> alhmc.Problem:
    """The sum of their plastic rotations. Each is 0 until it yields, and neither hints at the other."""

    def g(x: Array) -> Array:
        moments = x.reshape(-1, 2, 3) * np.array([[1, 1, 1], [1, -1, 1]]) / 3**0.5
        return np.asarray(0.2 - (moments.sum(axis=2) - [3.2, 3.3]).clip(min=0).sum(axis=1))

    return _with_reference(alhmc.Problem(alhmc.Inputs.standard_normal(6), g, vectorized=True), ndtr(-3.4) + ndtr(-3.5))


def lifting_bearing() -> alhmc.Problem:
    """The wind matters only once it has lifted off, so that g jumps along the edge of the failure domain."""

    def g(x: Array) -> Array:
        return np.where(x[:, 0] > 1.5, 4 - x[:, 1], 5 - 0.5 * x[:, 0])

    return _with_reference(alhmc.Problem(alhmc.Inputs.standard_normal(2), g, vectorized=True), ndtr(-1.5) * ndtr(-4))


def yearly_loads(count: int = 50) -> alhmc.Problem:
    """A corroding section under a load a year. The solver reads two inputs, and returns a stress for each year."""
    years, loads = np.linspace(1, 50, count), [f"Q{year}" for year in range(count)]
    fixed = {
        "fy": alhmc.lognormal(mean=300, cov=0.08),
        "t0": alhmc.normal(mean=20, std=0.6),
        "rate": alhmc.lognormal(mean=0.08, cov=0.5),
        "G": alhmc.normal(mean=1000, cov=0.07),
    }
    load = alhmc.gumbel(mean=900, cov=0.15)

    def solver(t0: Array, rate: Array) -> dict[str, Array]:
        thickness = (t0[:, None] - np.outer(rate, years**0.9)).clip(min=1)
        return {"unit_stress": 1 / (1.2 + 0.52 * thickness - 0.002 * thickness**2)}

    def margin(unit_stress: Array, fy: Array, G: Array, **others: Array) -> Array:
        totals = G[:, None] + np.column_stack([others[name] for name in loads])
        return np.asarray(fy - (totals * unit_stress).max(axis=1))

    # Given the other inputs the years are independent, so only those are sampled.
    fy, t0, rate, dead = alhmc.Inputs(fixed).sample(400_000, 0).T
    survives = load.logcdf(fy[:, None] / solver(t0, rate)["unit_stress"] - dead[:, None]).sum(axis=1)
    problem = alhmc.Problem(fixed | dict.fromkeys(loads, load), margin, model=solver, vectorized=True)
    return _with_reference(problem, -np.expm1(survives).mean())
