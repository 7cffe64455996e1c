"""The search of `optimize`, with targets that are plain functions in the place of a surrogate."""

import numpy as np
import pytest

import alhmc
from alhmc.learning.optimum.search import Search
from alhmc.models.families.designs import Designs


def best(between, cost, constraints, reserve):
    search = Search(Designs(print, between), lambda x: cost(*x), [lambda x, one=one: one(*x) for one in constraints])
    return search.best(lambda x: np.array([reserve(*x)]), search.screened[len(search.screened) // 2], is_global=True)


@pytest.mark.parametrize("seed", range(12))
def test_a_constraint_holds_in_its_own_units_however_wide_its_range(seed):
    rng = np.random.default_rng(seed)
    power, limit, unit = rng.uniform(2, 8), rng.uniform(0.3, 0.9), 10.0 ** rng.integers(-9, 9)

    def sag(b, h):
        return unit * (limit / h) ** power / b

    b, h = best(
        {"b": (1, 10), "h": (10.0 ** rng.integers(-4, -1), 1)},
        lambda b, h: b * h,
        [lambda b, h: unit - sag(b, h)],
        lambda b, h: 5 * np.log(b * h**2 / 0.05),
    )
    assert sag(b, h) <= unit
    assert b * h == pytest.approx(limit, rel=1e-3)


@pytest.mark.parametrize("between", [[0.5, 0.75, 0.931, 3], (0.5, 3)])
def test_a_constraint_is_not_traded_for_a_target(between):
    (h,) = best({"h": between}, lambda h: h, [lambda h: 0.93 - h], lambda h: 20 * (h - 0.9305))
    assert h <= 0.93
    assert h == pytest.approx(0.75 if isinstance(between, list) else 0.93, abs=1e-3)


def test_two_constraints_may_make_an_equation():
    equation = [lambda b, h: h - b**2, lambda b, h: b**2 - h]
    found = best({"b": (1, 3), "h": (1, 8)}, lambda b, h: b + h, equation, lambda b, h: b * h - 8)
    assert found == pytest.approx((2, 4), rel=1e-3)
    assert found[1] == pytest.approx(found[0] ** 2, rel=1e-8)


def test_a_constraint_with_a_step():
    (h,) = best({"h": (0, 3)}, lambda h: h, [lambda h: 1.0 if h >= 1.234 else -1.0], lambda h: h - 1)
    assert 1.234 <= h < 1.235


def test_rounding_does_not_break_a_constraint():
    assert best({"h": [0.1, 0.2, 0.4]}, lambda h: -h, [lambda h: 0.3 - (h + 0.1)], lambda h: 1) == (0.2,)


@pytest.mark.parametrize(
    ("constraint", "optimum"),
    [
        (lambda w, h: h // 0.5 - 5, (1.3, 2.5)),
        (lambda w, h: 1.0 if h > 2.5 else -1e-12, (1.3, 2.5)),
        (lambda w, h: (h - w) // 1 - 1, (1.4, 2.4)),
        (lambda w, h: min(h - 2.5, 0), (1.3, 2.5)),
    ],
)
def test_the_other_variables_are_optimised_along_a_step(constraint, optimum):
    found = best({"w": (0.1, 5), "h": (0.1, 5)}, lambda w, h: w + 2 * h, [constraint], lambda w, h: w + h - 3.8)
    assert found == pytest.approx(optimum, abs=0.003)
    assert constraint(*found) >= -1e-9


@pytest.mark.slow
def test_a_target_of_seven_is_within_reach_of_inputs_that_change_with_the_design():
    def tie(A):
        inputs = {"R": alhmc.normal(mean=10 * A, std=4), "G": alhmc.normal(mean=20 + 0.05 * A, std=3)}
        return alhmc.Problem(inputs, lambda R, G: R - G, named=True)

    best = alhmc.optimize(tie, cost=lambda A: A, between={"A": (3, 9)}, beta=7, seed=1)
    assert best.cost == pytest.approx(55 / 9.95, rel=0.005)
