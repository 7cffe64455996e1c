"""The generated problems, and the ablations that are run on them."""

import numpy as np
import pytest

import alhmc
from experiments.ablations import ABLATIONS, without
from experiments.problems.families import FAMILIES
from experiments.problems.generated import generated
from experiments.problems.generated_questions import after_a_test, first_passage


@pytest.mark.parametrize("family", FAMILIES)
def test_a_response_is_finite_far_out_and_takes_each_point_by_itself(family):
    rng = np.random.default_rng(0)
    for dim in (2, 12):
        response, x = FAMILIES[family](rng, dim), np.exp(rng.standard_normal((50, dim)))
        assert np.isfinite(response(x)).all()
        assert response(x[7:8]) == pytest.approx(response(x)[7:8])


@pytest.mark.parametrize(("family", "index"), [("voting", 13), ("hot_wall", 1)])
def test_a_reference_is_that_of_plain_sampling(family, index):
    problem = generated(family, index)
    failed = problem.limit_state(problem.inputs.sample(400_000, 0)) <= 0
    error = np.hypot(failed.std() / len(failed) ** 0.5, 0.01 * problem.reference)
    assert abs(failed.mean() - problem.reference) < 4 * error < 0.3 * problem.reference


@pytest.mark.parametrize("heuristic", list(ABLATIONS)[1:])
def test_an_ablation_names_what_is_there(heuristic):
    with without(heuristic):  # which fails on a name that has moved
        assert ABLATIONS[heuristic]


@pytest.mark.slow
@pytest.mark.parametrize("is_cut_off", [False, True])
def test_a_reference_given_evidence_is_that_of_monte_carlo(is_cut_off):
    problem = after_a_test("hot_wall", 5, is_cut_off)
    result = alhmc.monte_carlo(problem, samples=600_000, seed=0)
    assert abs(result.pf / problem.reference - 1) < 4 * np.hypot(result.cov, 0.01) < 0.5


def test_the_reference_of_a_first_passage_is_that_of_plain_sampling():
    problem = first_passage(0)
    result = alhmc.monte_carlo(problem, samples=200_000, seed=0)
    assert abs(result.pf / problem.reference - 1) < 4 * np.hypot(result.cov, 0.01) < 0.5
