"""The bounds are as wide as the doubt about Pf."""

import numpy as np
import pytest
from scipy.special import ndtr

import alhmc
from alhmc.learning.estimation.spread import spread_of
from tests.helpers import holds

# A samples on which the probability grows by 30 % for each σ.
SAFETY = np.linspace(-12, 5, 4000)
WEIGHTS = np.exp(0.3 * SAFETY)


def spread(correlation, tests=1000):
    return spread_of(WEIGHTS, SAFETY, correlation, 400, tests, np.random.default_rng(0))


def probability(k):
    return WEIGHTS[k >= SAFETY].sum()


def test_errors_that_are_wholly_shared_give_two_sigma():
    assert spread(lambda rows: np.ones((len(rows), len(rows)))) == pytest.approx((-2, 0, 2), abs=0.2)


@pytest.mark.parametrize("regions", [4, 16])
def test_the_bounds_span_the_draws_of_pf_and_little_more(regions):
    region = np.arange(len(SAFETY)) % regions
    low, _, high = spread(lambda rows: 1.0 * (region[rows, None] == region[rows]))
    errors = np.random.default_rng(1).standard_normal((2000, regions))
    draws = (errors[:, region] >= SAFETY) @ WEIGHTS
    assert 0.92 < np.mean((probability(low) <= draws) & (draws <= probability(high))) < 0.995
    assert high - low == pytest.approx(4 / regions**0.5, rel=0.25)


def test_with_independent_errors_the_estimate_leans_to_the_mean_and_only_runs_narrow_the_bounds():
    found = spread(lambda rows: np.eye(len(rows)))
    mean = WEIGHTS @ ndtr(-SAFETY)
    assert probability(found.centre) == pytest.approx((probability(0) + mean) / 2, rel=0.01)
    assert probability(0) < 0.97 * mean < probability(found.high)
    assert found.high - found.low < 0.75 < 1.9 < np.ptp(spread(lambda rows: np.eye(len(rows)), tests=4))


@pytest.mark.slow
def test_with_many_inputs_the_history_shows_learning_rather_than_sampling():
    problem = alhmc.problems.get("diffusion-50")
    result = alhmc.active_learning(problem, seed=1)
    assert result.converged
    assert holds(result, problem.reference)
    assert result.calls <= 170
    assert np.abs(np.diff(np.log([record["pf"] for record in result.history[-20:]]))).mean() < 0.05
