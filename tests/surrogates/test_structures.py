"""Ridges, kinks, gradients and users' kernels, and the selection among them."""

import gpytorch
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import alhmc
from surrogates import GaussianProcess
from surrogates.columns import ColumnRegression
from surrogates.gp.form import Form
from surrogates.gp.regression import Regression
from surrogates.selection import ModelSelection, _passes_through_zero
from surrogates.structures.gradient_trend import GradientRegression
from surrogates.structures.partition import partition
from surrogates.structures.piecewise import Piecewise
from surrogates.structures.plain import Plain
from surrogates.structures.planes import _SCALES, _SCATTERS, _evidences
from surrogates.structures.ridge import Ridge
from surrogates.structures.rule import JUMP, Rule, rules_of
from surrogates.structures.structure import Observations
from tests.helpers import PLANE_PF, normal_problem

RNG = np.random.default_rng(0)
X, NEW = 1.5 * RNG.standard_normal((120, 5)), 1.5 * RNG.standard_normal((500, 5))
OBLIQUE, OTHER = np.array([1, -1, 1, -1, 1]) / 5**0.5, np.array([1, 1, 0, 0, 0]) / 2**0.5


def modes(x):
    return np.column_stack([2 - x @ OBLIQUE, 6 - 4 * x @ OTHER, 2.5 - x[:, 4] + 0.05 * x[:, 2] ** 2])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("g", "winner"),
    [
        (lambda x: 2 - x[:, 0] + np.sin(2 * x @ OBLIQUE), Ridge),
        (lambda x: modes(x).min(axis=1), Piecewise),
        (lambda x: -modes(x).min(axis=1), Piecewise),
        (lambda x: np.median(modes(x), axis=1), Piecewise),
        (lambda x: 3 - np.exp(0.3 * x).sum(axis=1) / 3, (Plain, Ridge)),
    ],
    ids=["ridge", "least", "greatest", "middle", "control"],
)
def test_the_structure_that_is_there_wins_and_predicts_the_sign(g, winner):
    selection = ModelSelection(Form())
    selection.fit(Observations(X, g(X)))
    assert isinstance(selection.structure, winner)
    process = GaussianProcess().fit(X, g(X))
    mean, std = process.predict(NEW)
    assert np.mean((mean > 0) != (g(NEW) > 0)) < 0.01
    assert np.median(np.abs(process.warp(g(NEW)) - mean)) < 0.02
    assert (std > 0).all()
    assert np.linalg.eigvalsh(process.correlation(NEW[:50])).min() > -1e-3


def test_a_modes_evidence_is_the_normal_density_of_its_values():
    x, y = X[:12], modes(X[:12])[:, 2]
    kernels = np.array([4 + x @ x.T, (1 + x @ x.T) ** 2])
    values, axes = np.linalg.eigh(kernels)
    evidences = _evidences(values, (y @ axes)[..., None])[..., 0]
    for curvature, scale, scatter in [(0, 8, 7), (1, 0, 0), (1, 5, 3)]:
        covariance = _SCALES[scale] ** 2 * (kernels[curvature] + _SCATTERS[scatter] * np.eye(12))
        assert evidences[curvature, scale, scatter] == pytest.approx(
            stats.multivariate_normal.logpdf(y, cov=covariance)
        )


def parted(y):
    zeros = np.zeros(len(X), dtype=int)
    return partition(X, X[:, :0], y, zeros, zeros, np.random.default_rng(0))


def agreement(labels, truth):
    return np.mean((labels[:, None] == labels) == (truth[:, None] == truth))


@pytest.mark.parametrize(
    "cut_sets",
    [((0,), (1,), (2,)), ((0, 1, 2),), ((0, 1), (0, 2), (1, 2)), ((1,), (0, 2))],
    ids=["least", "greatest", "middle", "one or both others"],
)
def test_runs_are_parted_by_the_mode_that_gave_them(cut_sets):
    rule = Rule(cut_sets)
    found = parted(rule.value(modes(X)))
    assert agreement(found.labels, rule.governing(modes(X))) > 0.97
    assert sorted(map(len, found.rule.cut_sets)) == sorted(map(len, cut_sets))


def test_control_a_smooth_response_is_not_parted():
    assert not parted(modes(X)[:, 2]).labels.any()


def test_a_jump_is_parted_by_its_side():
    side = X @ OBLIQUE > 0.5
    found = parted(np.where(side, *modes(X).T[1:]))
    assert found.rule == JUMP
    assert agreement(found.labels, side) > 0.97


@given(st.integers(1, 6), st.integers(0, 10**6))
def test_a_rule_gives_the_least_of_the_greatest_in_each_cut_set(count, seed):
    rng, rules = np.random.default_rng(seed), rules_of(count)
    rule, values = rules[rng.integers(len(rules))], rng.standard_normal((20, count))
    expected = np.array([min(max(row[list(cut)]) for cut in rule.cut_sets) for row in values])
    assert np.array_equal(rule.value(values), expected)
    assert np.array_equal(rule.is_below[(values < 0) @ 2 ** np.arange(count)], expected < 0)


def test_all_monotone_rules_of_up_to_four_components_are_tried():
    """Dedekind's numbers, less the rules that ignore a component."""
    assert [len(rules_of(count)) for count in (1, 2, 3, 4)] == [1, 2, 9, 114]


@pytest.mark.parametrize("dim", [2, 60])
def test_a_function_is_found_from_its_gradients(dim):
    x = RNG.standard_normal((230, dim))
    values = np.sin(x[:, 0]) + x[:, 0] * x[:, 1] + (0.1 * x**2).sum(axis=1)
    gradients = 0.2 * x + np.outer(np.cos(x[:, 0]) + x[:, 1], np.eye(dim)[0]) + np.outer(x[:, 0], np.eye(dim)[1])
    trend, left_out = GradientRegression().fit(x[:30], gradients[:30])
    assert (values[30:] - trend(x[30:])).std() < 0.1 * values.std()
    assert (values[:30] - left_out).std() < 0.1 * values.std()


def test_a_users_kernel_is_fitted_with_its_prior_and_left_as_it_was():
    def wave(x):
        return 0.5 + np.sin(2 * np.pi * x[:, 0])

    prior = gpytorch.priors.NormalPrior(1.0, 0.02)
    kernel = gpytorch.kernels.PeriodicKernel(period_length_prior=prior)
    kernel.period_length = 1.02
    x, far = RNG.uniform(-2, 2, (25, 1)), RNG.uniform(5, 8, (100, 1))
    for process, extrapolates in ((GaussianProcess(kernel=kernel), True), (GaussianProcess(), False)):
        mean = process.fit(x, wave(x)).predict(far)[0]
        assert (np.mean((mean > 0) == (wave(far) > 0)) > 0.95) == extrapolates
    assert kernel.period_length.item() == pytest.approx(1.02)


@pytest.mark.slow
def test_a_users_kernel_in_a_study():
    kernel = (
        gpytorch.kernels.ScaleKernel(gpytorch.kernels.MaternKernel(ard_num_dims=2)) + gpytorch.kernels.LinearKernel()
    )
    result = alhmc.active_learning(normal_problem(), surrogate=GaussianProcess(kernel=kernel), seed=1)
    assert (result.converged, result.warnings) == (True, [])
    assert result.pf == pytest.approx(PLANE_PF, rel=0.08)
    with pytest.raises(TypeError, match="GPyTorch kernel"):
        GaussianProcess(kernel="rbf")


def test_a_mode_with_few_values_is_not_warped_into_a_step():
    x = X[:60]
    rare = 3 * (np.sort(x[:, 0])[-3] - x[:, 0]) + 0.1
    is_own = rare < np.sort(rare)[2]
    mode = Regression(Form()).fit(x, np.where(is_own, rare, np.inf), limits=np.where(is_own, rare, 0.01))
    near, far = mode.warp(np.array([0.5, 1.0]) * rare.min())
    assert far / near == pytest.approx(2, rel=0.15)


@pytest.mark.parametrize(("step", "is_graded"), [(0.0, True), (5.0, False)])
def test_values_that_come_down_to_zero_show_that_there_is_no_jump(step, is_graded):
    g = modes(X).min(axis=1)
    assert _passes_through_zero(g + step * np.sign(g)) == is_graded


def test_signs_that_have_beaten_one_structure_must_beat_the_next():
    y = 2 - X[:, 0] + np.sin(2 * X @ OBLIQUE)
    selection = ModelSelection(Form())
    selection.fit(Observations(X[:-1], y[:-1]))
    # As if the plain process had been selected for a run.
    selection._by_signs, selection._beaten_by_signs = selection.components, selection._candidates[0]
    selection.fit(Observations(X, y))
    assert (type(selection.structure), selection._by_signs) == (Ridge, None)


@pytest.mark.parametrize("shape", [lambda g: np.expm1(g), lambda g: g.clip(max=1.0), lambda g: np.c_[g, g**2]])
def test_a_posterior_stays_as_it_is_when_the_next_is_fitted(shape):
    y, point = shape(np.sin(X).sum(axis=1)), X[20:21]
    regression = (Regression if y.ndim == 1 else ColumnRegression)(Form())
    first = regression.fit(X[:20], y[:20])
    before = np.array([*first.predict(point), first.warp(y[:1])])
    first.predict(point)[1][:] = 0
    later = regression.fit(X[:40], y[:40])
    assert np.array_equal([*first.predict(point), first.warp(y[:1])], before)
    assert (later.predict(point)[1] < before[1] / 2).all()
    assert later.predict(NEW[:1])[0] == pytest.approx(later.predict(NEW[:2])[0][:1])
