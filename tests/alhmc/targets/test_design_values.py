"""A margin that falls gently in the direction of failure, and drops steeply only around its design point."""

import numpy as np
import pytest
from scipy import stats

import alhmc

DIM = 8
#: Failure is s > 2.6 + 0.15 q, where s is standard normal and q is chi-square. That makes β 3.33.
PF = stats.chi2(DIM - 1).expect(lambda q: stats.norm.sf(2.6 + 0.15 * q))


def direction(seed):
    return np.random.default_rng(seed).choice([-1, 1], size=DIM) / DIM**0.5


def dropping(x, along):
    s = x @ along
    return np.minimum(12 - s, 30 * (2.6 - s + 0.15 * ((x * x).sum(axis=1) - s * s)))


@pytest.mark.slow
def test_the_second_of_two_modes_with_one_target_is_not_called_met():
    def margins(x):
        return {"A": 11 - x @ direction(11), "B": dropping(x, direction(1))}

    problem, target = alhmc.Problem(alhmc.Inputs.standard_normal(DIM), margins, vectorized=True), {"A": 3.8, "B": 3.8}
    assert stats.norm.isf(PF) < 3.8
    assert not alhmc.active_learning(problem, target=target, batch_size=6, seed=1, max_calls=42).meets(target)


@pytest.mark.slow
def test_evidence_does_not_take_away_the_run_at_the_design_values():
    inputs = dict.fromkeys([*(f"x{index}" for index in range(DIM)), "k"], stats.norm())
    problem = alhmc.Problem(inputs, lambda x: dropping(x[:, :DIM], direction(6)), vectorized=True, given=["k > 0"])
    assert not alhmc.active_learning(problem, target=3.8, batch_size=4, seed=6, max_calls=48).meets(3.8)


def test_the_initial_design_of_a_discrete_input_holds_no_point_twice():
    inputs = {"R": stats.norm(10, 1), "S": stats.norm(5, 1), "k": {0.85: 0.1, 1.0: 0.9}}
    problem = alhmc.Problem(inputs, "m", model=lambda R, S, k: {"m": k * R - S})
    result = alhmc.active_learning(problem, target=3.6, seed=1)
    assert len(np.unique(result.design[0], axis=0)) == result.calls
