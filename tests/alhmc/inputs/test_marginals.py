import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import alhmc
from alhmc.inputs.conversion import law_of

FAMILIES = [alhmc.normal, alhmc.lognormal, alhmc.gumbel, alhmc.weibull, alhmc.gamma, alhmc.uniform]
UNBOUNDED = [
    stats.norm(3, 2),
    stats.lognorm(0.4, scale=7),
    stats.gumbel_r(1, 2),
    stats.gumbel_l(scale=3),
    stats.weibull_min(c=1.7, scale=2),
    stats.expon(scale=5),
    stats.gamma(2.5),
    stats.t(5),
]


@given(st.sampled_from(FAMILIES), st.floats(1e-6, 1e11), st.floats(0.01, 2))
def test_constructors_have_the_moments_asked_for(family, mean, cov):
    for marginal in (family(mean=mean, cov=cov), family(mean=mean, std=cov * mean)):
        assert marginal.mean() == pytest.approx(mean, rel=1e-8)
        assert marginal.std() == pytest.approx(cov * mean, rel=1e-6)


@given(st.lists(st.floats(-9, 9), min_size=8, max_size=8))
def test_the_transform_is_inverted_far_into_both_tails(scores):
    inputs, u = alhmc.Inputs(UNBOUNDED), np.array([scores])
    x = law_of(inputs).to_physical(u)
    tails = [
        m.cdf(value) if score < 0 else m.sf(value) for m, value, score in zip(UNBOUNDED, x[0], scores, strict=True)
    ]
    assert tails == pytest.approx(stats.norm.sf(np.abs(scores)), rel=1e-6, abs=0)
    assert law_of(inputs).to_standard(x) == pytest.approx(u, abs=1e-6)


def test_nataf_gives_the_pearson_correlation_of_the_physical_variables():
    marginals = [alhmc.lognormal(mean=1, cov=0.6), stats.expon(), stats.uniform()]
    wanted = np.array([[1, -0.4, 0.3], [-0.4, 1, 0.5], [0.3, 0.5, 1]])
    inputs = alhmc.Inputs(marginals, wanted)

    def largest_score():
        found = np.array([np.corrcoef(inputs.sample(20_000, seed).T)[np.triu_indices(3, 1)] for seed in range(20)])
        return np.abs((found.mean(0) - wanted[np.triu_indices(3, 1)]) / (found.std(0, ddof=1) / 20**0.5)).max()

    assert largest_score() < 4
    law_of(inputs)._factor = np.linalg.cholesky(wanted)
    assert largest_score() > 10


def test_nataf_matches_the_closed_form_for_lognormals():
    inputs = alhmc.Inputs([alhmc.lognormal(mean=5, cov=0.8)] * 2, [[1, 0.5], [0.5, 1]])
    assert law_of(inputs)._factor[1, 0] == pytest.approx(np.log1p(0.5 * 0.64) / np.log1p(0.64), rel=1e-9)


@pytest.mark.parametrize("correlation", [[[1, 0.3], [0.3, 1]], [[1, 0, 0.3], [0, 1, 0], [0.3, 0, 1]]])
def test_constants_keep_their_column(correlation):
    x = alhmc.Inputs({"a": stats.norm(), "c": 4, "b": stats.norm()}, correlation).sample(20_000, 0)
    assert (x[:, 1] == 4).all()
    assert np.corrcoef(x[:, 0], x[:, 2])[0, 1] == pytest.approx(0.3, abs=4 / 20_000**0.5)


def test_gradients_are_chained_through_marginals_and_correlation():
    marginals = {"a": stats.gamma(3), "c": 2.0, "b": alhmc.gumbel(mean=4, cov=0.3)}
    inputs, u, slope = (
        alhmc.Inputs(marginals, [[1, 0.6], [0.6, 1]]),
        np.array([[0.7, -1.2]]),
        np.array([2.0, 9.0, -3.0]),
    )
    differences = (
        (law_of(inputs).to_physical(u + 1e-6 * np.eye(2)) - law_of(inputs).to_physical(u - 1e-6 * np.eye(2)))
        @ slope
        / 2e-6
    )
    assert law_of(inputs).pull_back(u, law_of(inputs).to_physical(u), slope[None])[0] == pytest.approx(
        differences, rel=1e-6
    )


def test_histograms_are_not_pooled():
    low, high = (stats.rv_histogram(([1, 1], edges), density=False)() for edges in ([0, 1, 2], [10, 11, 12]))
    assert law_of([low, high]).to_physical(np.zeros((1, 2)))[0] == pytest.approx([1, 11])


@pytest.mark.parametrize(
    ("marginal", "message"),
    [
        (stats.norm(0, -1), "invalid parameters"),
        (stats.norm(np.nan, 1), "invalid parameters"),
        (stats.norm, "not frozen"),
        (stats.poisson(-3), "invalid parameters"),
        ({0: 0.5, 1: 0.4}, "sum to 0.9"),
        ({"clay": 0.5, "sand": 0.5}, "Number the categories"),
        ({stats.norm(): 0.5, stats.norm(1): 0.5}, "only one distribution"),
        (stats.norm([0, 1]), "array parameters"),
        ("normal", "frozen scipy"),
        (np.nan, "finite"),
    ],
)
def test_a_bad_marginal_is_named(marginal, message):
    with pytest.raises((ValueError, TypeError), match=f"'load'.*{message}"):
        alhmc.Inputs({"ok": stats.norm(), "load": marginal})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"mean": 1, "std": -1}, "std"),
        ({"mean": np.nan, "std": 1}, "mean"),
        ({"mean": 1}, "one of std and cov"),
        ({"mean": 1, "std": 1, "cov": 1}, "one of std and cov"),
        ({"mean": 0, "cov": 0.1}, "mean"),
    ],
)
@pytest.mark.parametrize("family", FAMILIES)
def test_bad_moments_are_named(family, arguments, message):
    with pytest.raises(ValueError, match=message):
        family(**arguments)


@pytest.mark.parametrize(
    ("correlation", "message"),
    [
        ([[1, 0.5, 0], [0.4, 1, 0], [0, 0, 1]], "not symmetric.*'a' and 'b'"),
        ([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]], "not positive definite"),
        ([[1, -0.9, 0], [-0.9, 1, 0], [0, 0, 1]], "'a' and 'b' is not attainable"),
        ([[1, np.nan, 0], [np.nan, 1, 0], [0, 0, 1]], "between -1 and 1"),
        (np.eye(2), "3 by 3"),
    ],
)
def test_a_bad_correlation_is_explained(correlation, message):
    with pytest.raises(ValueError, match=message):
        alhmc.Inputs(dict.fromkeys("abc", alhmc.lognormal(mean=1, cov=1)), correlation)


@pytest.mark.parametrize("marginal", [stats.invgauss(0.1), stats.powernorm(50)], ids=["invgauss", "powernorm"])
def test_a_quantile_function_that_breaks_down_far_out_does_not_cost_a_correlation(marginal):
    x = alhmc.Inputs([marginal, stats.norm()], [[1, 0.5], [0.5, 1]]).sample(10_000, 0)
    assert np.corrcoef(x.T)[0, 1] == pytest.approx(0.5, abs=4 * 0.75 / 100)
