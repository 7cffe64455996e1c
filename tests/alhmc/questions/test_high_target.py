"""An optimum whose target lies near the end of the range that its inputs are followed to."""

import pytest

import alhmc


@pytest.mark.slow
def test_a_target_of_seven_is_within_reach_of_inputs_that_change_with_the_design():
    def tie(A):
        inputs = {"R": alhmc.normal(mean=10 * A, std=4), "G": alhmc.normal(mean=20 + 0.05 * A, std=3)}
        return alhmc.Problem(inputs, lambda R, G: R - G, named=True)

    best = alhmc.optimize(tie, cost=lambda A: A, between={"A": (3, 9)}, beta=7, seed=1)
    assert best.cost == pytest.approx(55 / 9.95, rel=0.005)
