"""Inputs and systems as engineers bring them: load classes, fields, cut sets, and margins in their own units."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import stats

import alhmc
from experiments.harness import Bench, Row

LOAD = alhmc.lognormal(mean=150, cov=0.3)
LOADS = {"R": alhmc.lognormal(mean=300, cov=0.1), "S": alhmc.gumbel(mean=120, std=15), "A": LOAD}


def run(bench: Bench) -> None:
    bench.table("Classes, fields and systems", lambda: _rows(bench))


def with_load(factor: float) -> float:
    """P[S + factor A > R], by quadrature."""
    scores = np.linspace(-7, 7, 701)
    weights = stats.norm.pdf(scores) * (scores[1] - scores[0])
    strength, load = (LOADS[name].ppf(stats.norm.cdf(scores)) for name in "RA")
    return float(weights @ LOADS["S"].sf(strength[:, None] - factor * load) @ weights)


def _problem(inputs: Any, limit_state: Any, reference: float, **options: Any) -> alhmc.Problem:
    problem = alhmc.Problem(inputs, limit_state, vectorized=True, **options)
    problem.reference = reference
    return problem


def load_class(probability: float) -> alhmc.Problem:
    reference = (1 - probability) * with_load(0) + probability * with_load(1)
    inputs = LOADS | {"extra": {0: 1 - probability, 1: probability}}
    return _problem(inputs, lambda R, S, A, extra: R - S - A * extra, reference, named=True)


def _field(length: float) -> alhmc.Problem:
    places = np.linspace(0, 1, 300)
    matrix = np.exp(-(((places[:, None] - places) / length) ** 2))
    limit = 1 - 3 * 0.2 * matrix.mean() ** 0.5
    return _problem(alhmc.Inputs([stats.norm(1, 0.2)] * 300, matrix), lambda x: x.mean(1) - limit, stats.norm.sf(3))


def _cut_sets() -> alhmc.Problem:
    betas = np.array([2.0, 2.2, 3.5])
    a, b, c = stats.norm.sf(betas)
    return _problem(alhmc.Inputs.standard_normal(3), lambda x: betas - x, a * b + c - a * b * c, system=[[0, 1], [2]])


def _in_pascal_and_metres() -> alhmc.Problem:
    inputs = {"fy": stats.norm(3.55e8, 2.5e7), "s": stats.norm(2e8, 3e7), "w": stats.norm(0.02, 0.004)}
    reference = stats.norm.sf(1.55e8 / np.hypot(2.5e7, 3e7)) + stats.norm.sf(5.5)
    return _problem(inputs, lambda fy, s, w: (fy - s, 0.042 - w), reference, named=True)


def _rows(bench: Bench) -> Iterator[Row]:
    learnt = {
        "cut sets of three linear modes": _cut_sets,
        "a load class of 2 %": functools.partial(load_class, 0.02),
        "a load class of 1e-4": functools.partial(load_class, 1e-4),
        "a field of 300 points, correlation length 0.2": functools.partial(_field, 0.2),
        "the same, 0.1": functools.partial(_field, 0.1),
    }
    rows: list[tuple[str, str, Any, int]] = [(name, "active_learning", make, 10) for name, make in learnt.items()]
    rows.append(("margins in Pa and m", "subset_simulation", _in_pascal_and_metres, 40))
    for name, method, make, seeds in bench.some(rows):
        columns = bench.repeat(method, make, seeds).columns("calls", "error", "largest error", "covered", "converged")
        yield {"problem": name, "method": method.replace("_", " "), "seeds": seeds, **columns}
