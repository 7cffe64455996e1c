"""Designs and optima whose cost or margin is far from linear over the range. Each has a closed form."""

import numpy as np
import pytest

import alhmc

pytestmark = pytest.mark.slow
NORMALS = {"U": alhmc.normal(mean=0, std=1), "V": alhmc.normal(mean=0, std=1)}


def load(U, V):
    return {"load": 0.6 * U + 0.8 * V}


def test_an_optimum_whose_cost_is_a_tiny_part_of_its_range():
    def problem(a, b):
        return alhmc.Problem(NORMALS | {"a": a, "b": b}, "a + b - 2 - load / 4", model=load)

    between = {"a": (0.1, 100), "b": (0.1, 100)}
    best = alhmc.optimize(problem, cost=lambda a, b: a**3 + 4 * b**3, between=between, beta=3.8, seed=1)
    least = 12 * (2.95 / 3) ** 3  # where a = 2b
    assert best.converged
    assert best.cost == pytest.approx(least, rel=0.01)
    assert best.interval[0] < best.cost < best.interval[1]


def test_an_optimum_that_the_search_leaves_too_safe_is_not_converged(monkeypatch):
    monkeypatch.setattr("alhmc.learning.optimum.search.Search.best", lambda *_: (5.0,))
    best = alhmc.optimize(
        lambda a: alhmc.Problem(NORMALS | {"a": a}, "a - load", model=load),
        cost=lambda a: a,
        between={"a": (3, 6)},
        beta=3.8,
        seed=1,
    )
    assert (best.converged, "a cheaper one may do" in best.stop_reason) == (False, True)


@pytest.mark.parametrize(("scatter", "most"), [(1.1, 200), (1.5, 1000)])
def test_an_optimum_of_a_fatigue_life(scatter, most):
    def problem(a):
        return alhmc.Problem(NORMALS | {"a": a}, f"a * exp({scatter} * load) - 1", model=load)

    best = alhmc.optimize(problem, cost=lambda a: a, between={"a": (most / 10, most)}, beta=3.8, seed=1)
    assert best.converged
    assert np.log(best.value["a"]) / scatter == pytest.approx(3.8, abs=0.02)


def test_a_design_at_a_peak_between_the_values_that_are_scanned():
    def problem(x):
        return alhmc.Problem(NORMALS | {"x": x}, "4.5 - 120 * (x - 0.37)**2 - load", model=load)

    found = alhmc.design(problem, beta=3.8, between=(0, 1), seed=1)
    assert found.converged
    assert 4.5 - 120 * (found.value - 0.37) ** 2 == pytest.approx(3.8, abs=0.02)
