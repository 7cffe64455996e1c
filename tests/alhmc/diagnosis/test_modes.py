import numpy as np
import pytest
from scipy import stats

import alhmc
from tests.helpers import normal_problem


def test_importances_match_the_closed_form_of_a_plane():
    weights = np.array([4, -3, 2, 1, 0, 0]) / 30**0.5
    result = alhmc.active_learning(normal_problem(lambda x: 3 - x @ weights, dim=6), seed=1)
    depth = stats.truncnorm(3, np.inf)
    variance = 1 - weights**2 * (1 - depth.var())
    divergence = (weights * depth.mean()) ** 2 + variance - 1 - np.log(variance)
    assert list(result.importance.values()) == pytest.approx(divergence / divergence.sum(), abs=0.01)
    (mode,) = result.modes
    assert list(mode["point"].values()) == pytest.approx(3 * weights, abs=0.08)


@pytest.mark.parametrize(
    "model", [lambda x: 9 - x[:, 1] ** 2 - 0.3 * x[:, 0], lambda x: 0.5 - x[:, 0] + 3000 * x[:, 1] ** 2]
)
def test_an_input_that_acts_through_its_square_ranks_first(model):
    result = alhmc.subset_simulation(normal_problem(model, dim=3, vectorized=True), samples=5000, seed=1)
    assert result.importance["x2"] > 0.6
    assert result.importance["x3"] < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("name", ["four-branch-6", "four-branch-6 responses"])
def test_the_four_branches_are_found_with_their_shares(name, solved):
    modes = solved(name, 1).modes
    points = np.array([list(mode["point"].values()) for mode in modes])
    assert [mode["share"] for mode in modes] == pytest.approx([0.303, 0.303, 0.197, 0.197], abs=0.03)
    assert np.abs(points) == pytest.approx(np.full((4, 2), 3 / 2**0.5), abs=0.25)
    assert len(np.unique(np.sign(points), axis=0)) == 4


def test_the_most_likely_point_is_in_physical_units():
    inputs = {"R": stats.norm(300, 30), "factor": 1, "S": stats.norm(150, 40)}
    result = alhmc.active_learning(alhmc.Problem(inputs, lambda R, S, factor: R - factor * S, named=True), seed=1)
    assert result.modes[0]["point"] == pytest.approx({"R": 246, "factor": 1, "S": 246}, rel=0.01)
    assert result.importance["factor"] == 0


@pytest.mark.parametrize(
    ("name", "count"), [("linear-d100-b4", 1), ("curved-d100-k1", 2), ("parabolic", 2), ("convex", 1)]
)
def test_noise_is_not_taken_for_modes(name, count):
    assert [
        len(alhmc.subset_simulation(alhmc.problems.get(name), samples=3000, seed=seed).modes) for seed in range(5)
    ] == [count] * 5
