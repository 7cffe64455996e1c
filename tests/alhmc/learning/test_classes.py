"""Discrete inputs, and loads that are mostly absent."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import alhmc
from alhmc.inputs.conversion import law_of
from experiments.inputs import LOAD, LOADS, load_class, with_load
from tests.helpers import Counted, closes_on


class Occasional(stats.rv_continuous):
    def _cdf(self, x, p):
        return 1 - p + p * LOAD.cdf(x)

    def _ppf(self, y, p):
        return LOAD.ppf(np.clip((y - 1 + p) / p, 0, 1))

    def _isf(self, y, p):
        return LOAD.isf(np.clip(y / p, 0, 1))


def named(inputs, g):
    return alhmc.Problem(LOADS | inputs, g, named=True, vectorized=True)


@given(weights=st.lists(st.floats(-9, 0), min_size=2, max_size=6), score=st.floats(-7, 7))
def test_each_class_has_its_probability_and_is_found_again(weights, score):
    probabilities = 10.0 ** np.array(weights) / (10.0 ** np.array(weights)).sum()
    law = law_of([dict(zip([*range(len(weights) - 1), stats.norm(50)], probabilities, strict=True))])
    variable, x = law.random[0], law.to_physical(np.array([[score]]))
    assert law.to_physical(law.to_standard(x)) == pytest.approx(x, rel=1e-4)
    for index, probability in enumerate(probabilities):
        low, high = variable.lift(np.array([-1.0, 1.0]), index)
        assert stats.norm.cdf(high) - stats.norm.cdf(low) == pytest.approx(0.6827 * probability, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("probability", [0.02, 1e-4])
def test_a_load_class(probability):
    problem = load_class(probability)
    result = alhmc.active_learning(problem, seed=1)
    assert (result.converged, result.calls <= 120, closes_on(result, problem.reference)) == (True, True, True)
    assert result.modes[0]["point"]["extra"] == 1


@pytest.mark.slow
def test_a_class_of_one_in_a_million_that_always_fails_is_visited():
    result = alhmc.active_learning(named({"c": {0: 1 - 1e-6, 1: 1e-6}}, lambda R, S, A, c: R - S - 500 * c), seed=1)
    assert closes_on(result, with_load(0) + 1e-6)


@pytest.mark.slow
def test_categories_need_no_order_and_a_study_of_them_resumes():
    shares, factors = {1: 0.699, 2: 1e-3, 3: 0.3}, np.array([0, 0.2, 1.2, 0])
    problem = alhmc.Problem(
        LOADS | {"c": shares}, "R - effect", model=lambda S, A, c: {"effect": S + A * factors[int(c)]}
    )
    assert not alhmc.active_learning(problem, seed=1, workdir="w", max_calls=14).converged
    result = alhmc.active_learning(problem, workdir="w")
    assert result.converged
    assert closes_on(result, sum(share * with_load(factors[c]) for c, share in shares.items()))


@pytest.mark.slow
def test_a_count():
    count = stats.poisson(3)
    problem = named({"n": count}, lambda R, S, A, n: R - S - 0.08 * A * n)
    pf = sum(count.pmf(n) * with_load(0.08 * n) for n in range(30))
    assert closes_on(alhmc.active_learning(problem, seed=1), pf)
    result = alhmc.subset_simulation(problem, samples=4000, seed=1)
    assert result.pf == pytest.approx(pf, rel=4 * result.cov)


@pytest.mark.slow
@pytest.mark.parametrize(
    "load", [{0: 0.99, LOAD: 0.01}, Occasional(a=0, name="occasional")(0.01)], ids=["table", "own"]
)
@pytest.mark.parametrize("method", ["active_learning", "subset_simulation", "monte_carlo"])
def test_a_load_that_is_mostly_absent(method, load):
    result = getattr(alhmc, method)(named({"A": load}, lambda R, S, A: R - S - A), seed=1)
    assert result.pf == pytest.approx(0.99 * with_load(0) + 0.01 * with_load(1), rel=max(4 * result.cov, 0.05))


@pytest.mark.parametrize(
    ("method", "marginals", "correlation", "message"),
    [
        ("astpa", [stats.norm(), stats.poisson(3)], None, "'x2' is discrete"),
        ("subset_simulation", [stats.norm(), stats.bernoulli(1e-4)], None, "so rare.*samples=100000"),
        ("active_learning", [stats.norm(), stats.bernoulli(0.3)], [[1, 0.2], [0.2, 1]], "correlation of the discrete"),
        ("active_learning", [stats.bernoulli(0.3)] * 2, None, "all inputs are discrete"),
        ("active_learning", [stats.norm()] + [stats.bernoulli(0.01)] * 9, None, "512 combinations"),
    ],
)
def test_a_method_that_cannot_says_so_before_the_first_call(method, marginals, correlation, message):
    model = Counted(lambda x: 3 - x.sum())
    with pytest.raises(ValueError, match=message):
        getattr(alhmc, method)(alhmc.Problem(alhmc.Inputs(marginals, correlation), model))
    assert not model.calls
