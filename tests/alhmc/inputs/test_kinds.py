"""Distributions as engineers have them: new scipy objects, OpenTURNS, data, fields and rank correlations."""

from pathlib import Path

import numpy as np
import openturns as ot
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import alhmc
from alhmc.cli.study_file import StudyFile
from alhmc.inputs.conversion import law_of
from tests.helpers import holds, standard_score

SCORES = np.linspace(-6, 6, 13)[:, None]
MEASURED = alhmc.lognormal(mean=3e8, cov=0.1).rvs(60, random_state=1)


@pytest.mark.parametrize(
    ("new", "same"),
    [
        (stats.Normal(mu=3, sigma=2), stats.norm(3, 2)),
        (stats.truncate(stats.Normal(), lb=-1), stats.truncnorm(-1, np.inf)),
        (stats.Mixture([stats.Normal(), stats.Normal()], weights=[0.3, 0.7]), stats.norm()),
        (stats.make_distribution(stats.fisk)(c=5.0), stats.fisk(5)),
        (stats.exp(stats.Normal()), stats.lognorm(1)),
        (stats.Binomial(n=40, p=0.3), stats.binom(40, 0.3)),
        (ot.Gumbel(2, 10), stats.gumbel_r(10, 2)),
        (ot.Binomial(5, 0.3), stats.binom(5, 0.3)),
        (stats.rv_histogram(([1, 1], [0, 1, 2]), density=False), stats.uniform(0, 2)),
    ],
    ids=lambda one: type(one).__name__,
)
def test_other_kinds_give_the_values_of_the_frozen_families(new, same):
    law = law_of([new])
    x = law.to_physical(SCORES)
    assert x == pytest.approx(law_of([same]).to_physical(SCORES), rel=1e-6, abs=1e-7)
    assert law.to_physical(law.to_standard(x)) == pytest.approx(x, rel=1e-5, abs=1e-6)
    assert alhmc.monte_carlo(alhmc.Problem([new], lambda x: 1 - x[0]), samples=20, seed=1, workdir="w").report()


def read(variables, rest=""):
    Path("s.toml").write_text(f"[variables]\n{variables}\n{rest}", encoding="utf-8")
    return law_of(StudyFile.read(Path("s.toml")).inputs)


@pytest.mark.parametrize("limits", [(-1, 2), (6, np.inf), (-np.inf, -5)])
def test_truncation_in_a_study_file(limits):
    law = read(f'a = {{ distribution = "normal", mean = 0, std = 1, truncate = [{limits[0]}, {limits[1]}] }}')
    x = law.to_physical(SCORES)
    assert x == pytest.approx(law_of([stats.truncnorm(*limits)]).to_physical(SCORES), rel=1e-7)
    assert law.to_standard(x) == pytest.approx(SCORES, abs=1e-3)


def test_discrete_and_occasional_variables_in_a_study_file():
    law = read(
        """n = { distribution = "poisson", mu = 2 }
        c = { values = [1, 5], probabilities = [0.75, 0.25] }
        q = { distribution = "gumbel", mean = 10, cov = 0.1, present = 0.2 }
        L = { value = 3, unit = "m" }"""
    )
    x = law.to_physical(np.random.default_rng(0).standard_normal((10_000, 3)))
    assert (np.abs(x.mean(axis=0) - [2, 2, 2, 3]) <= 4 * x.std(axis=0) / 100).all()
    assert law.units == {"L": "m"}


@pytest.mark.parametrize(
    "text",
    [
        "fy\n" + "\n".join(f"{value:.1f}".replace(".", ",") for value in MEASURED),
        "Tests\nno;fy [Pa];note\n" + "".join(f"{i};{value:.1f};\n" for i, value in enumerate(MEASURED)) + "Mean;3e8;",
    ],
    ids=["lone", "table"],
)
def test_a_fit_is_of_greatest_likelihood_and_reads_a_column(text):
    Path("tests.csv").write_text(text)
    column = ', column = "fy"' * text.startswith("Tests")
    law = read(f'fy = {{ distribution = "lognormal", data = "tests.csv"{column} }}')
    logs = np.log(MEASURED)
    assert law.to_physical(SCORES) == pytest.approx(np.exp(logs.mean() + logs.std() * SCORES), rel=1e-6)


@pytest.mark.parametrize("family", ["normal", "lognormal", "gumbel", "weibull", "gamma", "logistic"])
def test_a_fit_does_not_depend_on_units(family):
    in_pascal, in_megapascal = alhmc.fitted(MEASURED, family), alhmc.fitted(MEASURED / 1e6, family)
    assert in_pascal.ppf(1e-6) == pytest.approx(1e6 * in_megapascal.ppf(1e-6), rel=1e-4)
    assert in_pascal.mean() == pytest.approx(MEASURED.mean(), rel=0.02)


@pytest.mark.parametrize(("load", "warns"), [(2e8, True), (3e8, False)])
def test_failure_beyond_the_data_is_said(load, warns):
    problem = alhmc.Problem({"fy": alhmc.fitted(MEASURED, "lognormal")}, lambda x: x[:, 0] - load, vectorized=True)
    warnings = alhmc.subset_simulation(problem, seed=1).warnings
    assert any("beyond its 60 measured values" in warning for warning in warnings) == warns


@pytest.mark.parametrize(
    ("data", "family", "message"),
    [
        ([1, 2, np.nan, 4], "normal", "value 3 .* missing"),
        ([1, 1, 2], "normal", "3 different"),
        ([-1, 2, 3], "lognormal", "cannot have the value -1"),
        ([1, 2, 3], "gumble", "Did you mean 'gumbel'"),
        ([[1, 2], [3, 4]], "normal", "one column"),
    ],
)
def test_bad_data_are_refused(data, family, message):
    with pytest.raises(ValueError, match=message):
        alhmc.fitted(data, family)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["active_learning", "subset_simulation", "astpa"])
@pytest.mark.parametrize("copula", [ot.ClaytonCopula(2.0), ot.NormalCopula(ot.CorrelationMatrix(2, [1, 0.7, 0.7, 1]))])
def test_an_openturns_copula(method, copula):
    joint = ot.JointDistribution([ot.Normal(10, 1), ot.LogNormal(2.3, 0.1)], copula)
    joint.setDescription(["a", "b"])
    problem = alhmc.Problem(joint, lambda a, b: (a - 7, b - 7.5), named=True, vectorized=True, system="parallel")
    result = getattr(alhmc, method)(problem, seed=1, **({"max_calls": 3000} if method == "astpa" else {}))
    assert result.pf == pytest.approx(joint.computeCDF([7, 7.5]), rel=max(4 * result.cov, 0.06))


@pytest.mark.slow
def test_an_elliptical_openturns_distribution_keeps_its_heavy_tails():
    result = alhmc.active_learning(alhmc.Problem(ot.Student(5.0, 2), lambda x: 8 - x.sum() / 2**0.5), seed=1)
    assert holds(result, stats.t.sf(8, 5))


@pytest.mark.parametrize(("measure", "statistic"), [("spearman", stats.spearmanr), ("kendall", stats.kendalltau)])
def test_rank_correlations_need_no_variance(measure, statistic):
    def score(given):
        inputs = alhmc.Inputs([stats.cauchy(), stats.expon()], [[1, 0.6], [0.6, 1]], measure=given)
        found = [statistic(*inputs.sample(5000, seed).T)[0] for seed in range(20)]
        return abs(standard_score(found, 0.6))

    assert score(measure) < 4 < score("normal")


def test_a_pearson_correlation_of_a_discrete_variable():
    inputs = alhmc.Inputs([{0: 0.7, 1: 0.3}, stats.norm()], [[1, 0.5], [0.5, 1]])
    assert abs(standard_score([np.corrcoef(inputs.sample(5000, seed).T)[0, 1] for seed in range(20)], 0.5)) < 4


def field(points, length=0.2):
    places = np.linspace(0, 1, points)
    return np.exp(-(((places[:, None] - places) / length) ** 2))


@pytest.mark.slow
def test_a_smooth_field_takes_the_calls_of_its_dimensions():
    matrix = field(600)
    limit = 1 - 3 * 0.2 * matrix.mean() ** 0.5
    problem = alhmc.Problem(alhmc.Inputs([stats.norm(1, 0.2)] * 600, matrix), lambda x: x.mean() - limit)
    result = alhmc.active_learning(problem, seed=1)
    assert (result.converged, result.calls <= 60, holds(result, stats.norm.sf(3))) == (True, True, True)


@given(points=st.integers(2, 25), length=st.floats(0.05, 50), decimals=st.integers(4, 16))
def test_a_field_keeps_its_correlation_and_leaves_other_variables_their_axes(points, length, decimals):
    matrix = np.eye(points + 1)
    matrix[1:, 1:] = field(points, length).round(decimals)
    law = law_of(alhmc.Inputs([alhmc.lognormal(mean=1, cov=0.2)] * (points + 1), matrix, measure="normal"))
    factor = law.scores(np.eye(law.random_dim)).T
    assert factor @ factor.T == pytest.approx(matrix, abs=max(1e-5, 10.0 ** (2 - decimals)))
    assert law.own_axis("x1") == 0
    x = law.to_physical(np.ones((1, law.random_dim)))
    assert law.to_physical(law.to_standard(x)) == pytest.approx(x)


@pytest.mark.parametrize("marginal", [stats.norm(1, 0.2), alhmc.lognormal(mean=1, cov=0.3)])
@pytest.mark.parametrize("matrix", [np.ones((2, 2)), field(40)], ids=["rho = 1", "field"])
def test_a_semi_definite_pearson_matrix_is_valid(marginal, matrix):
    inputs = alhmc.Inputs([marginal] * len(matrix), matrix)
    assert law_of(inputs).random_dim < len(matrix)
    assert np.corrcoef(inputs.sample(20_000, 1).T) == pytest.approx(matrix, abs=5 / 20_000**0.5)


def test_a_model_may_read_some_points_of_a_field():
    inputs = alhmc.Inputs({f"E{i}": stats.norm() for i in range(30)}, field(30))
    result = alhmc.active_learning(alhmc.Problem(inputs, "3 - sag", model=lambda E3: {"sag": E3}), seed=1)
    assert holds(result, stats.norm.sf(3))


def test_one_of_the_newer_kind_with_array_parameters_is_refused():
    with pytest.raises(ValueError, match="array parameters"):
        alhmc.Inputs([stats.Normal(mu=[0, 1], sigma=1)])
