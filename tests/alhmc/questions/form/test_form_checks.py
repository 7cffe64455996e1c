"""FORM and importance sampling on rough solvers and on systems, and the last check of their answers."""

import math
import zlib

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import alhmc
from alhmc.estimators.form.design_point import log_beyond_paraboloid
from alhmc.estimators.form.roughness import OFFSETS, fitted_line
from alhmc.estimators.form.search import nearest_beyond
from tests.helpers import Counted, holds

BOTH = pytest.mark.parametrize("method", [alhmc.form, alhmc.importance_sampling])
MEMBER = {
    "strength": alhmc.lognormal(mean=355, cov=0.07),
    "area": alhmc.lognormal(mean=12, cov=0.05),
    "load": alhmc.lognormal(mean=2400, cov=0.15),
}
MEMBER_BETA = math.log(MEMBER["strength"].median() * MEMBER["area"].median() / MEMBER["load"].median()) / math.sqrt(
    sum(math.log1p(cov**2) for cov in (0.07, 0.05, 0.15))
)


def standard(dim, limit_state, **options):
    return alhmc.Problem(alhmc.Inputs.standard_normal(dim), limit_state, **options)


def betas(result):
    return sorted(mode["form_beta"] for mode in result.modes)


def printed(value, digits):
    return float(f"{value:.{digits}g}")


def noise_at(x):
    return np.random.default_rng(zlib.crc32(np.asarray(x).tobytes())).standard_normal()


ROUGH_MEMBERS = {
    "3 digits of a part": lambda x: printed(x[0] * x[1], 3) / x[2] - 1,
    "4 digits of the ratio": lambda x: 1 - printed(x[2] / x[0] / x[1], 4),
    "6 digits of both parts": lambda x: printed(x[0] * x[1], 6) - printed(x[2], 6),
    "one rounded input": lambda x: round(x[0]) * x[1] - x[2],
    "a rounded deck": lambda x: printed(x[0], 4) * printed(x[1], 4) - printed(x[2], 4),
    "noise": lambda x: x[0] * x[1] * (1 + 3e-4 * noise_at(x)) - x[2],
}


@pytest.mark.parametrize("flaw", ROUGH_MEMBERS)
def test_rounding_and_slight_noise_do_not_move_the_design_point(flaw):
    result = alhmc.form(alhmc.Problem(MEMBER, ROUGH_MEMBERS[flaw]), seed=1)
    assert (result.converged, result.beta) == (True, pytest.approx(MEMBER_BETA, abs=0.03))
    assert result.importance["strength"] == pytest.approx(0.165, abs=0.04)


@BOTH
def test_a_solver_that_is_too_rough_is_named(method):
    result = method(alhmc.Problem(MEMBER, lambda x: x[0] * x[1] * (1 + 0.03 * noise_at(x)) - x[2]), seed=1)
    assert not result.converged
    assert "more digits" in " ".join(result.warnings)
    assert result.meets(2.0) is None


def test_the_scatter_along_a_line_is_that_of_its_noise_and_a_kink_is_none():
    rng = np.random.default_rng(1)
    lines = [fitted_line(np.exp(OFFSETS) + 1e-3 * rng.standard_normal(len(OFFSETS))) for _ in range(200)]
    variances = np.array([line.scatter for line in lines]) ** 2
    assert abs(variances.mean() - 1e-6) < 3 * stats.sem(variances)
    assert all(fitted_line(np.abs(OFFSETS - place)).scatter < 1e-12 for place in rng.uniform(-0.4, 0.4, 20))


@BOTH
def test_a_response_that_is_flat_at_the_centre_keeps_its_mode(method):
    result = method(standard(4, lambda x: [4.5 - x[0], 0.4 - max(0.0, 0.6 * x[1] + 0.8 * x[2] - 2.8)]), seed=1)
    assert (result.converged, betas(result)) == (True, pytest.approx([3.2, 4.5], abs=0.01))


@BOTH
def test_a_response_without_a_design_point_is_named(method):
    def modes(x):
        return {"sag": 3.5 - x[0], "crack": 1.0 if max(abs(x[1] - 2), abs(x[2] + 2)) > 0.7 else -1.0}

    result = method(standard(3, modes), seed=1)
    assert (result.converged, "crack" in result.stop_reason) == (False, True)
    assert (result.interval[1], result.meets(2.0)) == (1, None)


@BOTH
def test_a_response_that_cannot_fail_is_no_obstacle(method):
    inputs = {"a": stats.norm(), "b": stats.uniform(0, 1)}
    result = method(alhmc.Problem(inputs, lambda x: [3 - x[0], 2 - x[1], 40 - x[0]]), seed=1)
    assert (result.converged, betas(result)) == (True, pytest.approx([3], abs=0.01))


@BOTH
def test_a_structure_that_fails_everywhere_has_a_pf_of_one(method):
    result = method(standard(2, lambda x: x[0] - x[1] - 500), seed=1)
    assert (result.pf, result.converged, "fails at its medians" in result.stop_reason) == (1, False, True)


def test_safe_half_spaces_unite_where_the_centre_fails():
    result = alhmc.form(standard(2, lambda x: max(x[0] - 1, x[1] - 1.2)), seed=1)
    assert result.pf == pytest.approx(special.ndtr(1) * special.ndtr(1.2), rel=0.02)


def test_a_failing_probe_leads_to_the_nearer_design_points():
    result = alhmc.form(standard(2, lambda x: min(5 - x[0], 9 - x[1] ** 2)), seed=1)
    assert (result.converged, betas(result)) == (True, pytest.approx([3, 3, 5], abs=0.01))


@BOTH
def test_a_jump_to_failure_that_a_probe_has_met_is_not_passed_over(method):
    result = method(standard(2, lambda x: -1.0 if x[0] < -2.5 else 4 - x[0]), seed=1)
    assert (result.converged, result.meets(3.0)) in [(False, None), (False, False)]
    assert holds(result, special.ndtr(-2.5) + special.ndtr(-4))


def test_a_stored_run_that_the_search_does_not_ask_for_still_counts():
    """The samples of a first budget have found an island, and a smaller budget does not come to them."""
    problem = standard(2, lambda x: -1.0 if np.hypot(x[0] + 1.5, x[1] - 1.5) < 1 else 4 - x[0])
    assert alhmc.importance_sampling(problem, seed=1, max_calls=25).stop_reason.startswith("the c.o.v.")
    assert not alhmc.importance_sampling(problem, seed=1, max_calls=600, workdir="w").converged
    assert "contradicts" in alhmc.importance_sampling(problem, max_calls=25, workdir="w").stop_reason


def test_the_weakest_of_many_links_is_sampled_whole():
    result = alhmc.importance_sampling(standard(16, lambda x: 3.8 - x.max(axis=1), vectorized=True), seed=1)
    assert (result.converged, len(result.modes), holds(result, 1 - special.ndtr(3.8) ** 16)) == (True, 16, True)


def test_responses_that_were_not_searched_leave_the_upper_end_open():
    result = alhmc.importance_sampling(standard(15, lambda x: 4.2 - x, vectorized=True), seed=1)
    assert (result.converged, result.interval[1], result.meets(3.0)) == (False, 1, None)


def test_a_large_cov_alone_does_not_take_back_a_verdict():
    problem = standard(2, lambda x: 4 - x[0])
    result = alhmc.importance_sampling(problem, seed=1, max_calls=200, target_cov=0.02)
    assert (result.converged, result.meets(3.5), result.meets(4.5)) == (False, True, False)
    assert alhmc.importance_sampling(problem, seed=1, max_calls=25).meets(2.5) is None


@BOTH
def test_a_parallel_system_has_its_own_design_point(method):
    margins = [lambda x: 1 - x[0] + 0.1 * x[2] ** 2, lambda x: 3 - x[1] - 0.3 * x[2] - 0.05 * x[0] ** 2]
    failed = [{"type": "ineq", "fun": lambda x, margin=margin: -margin(x)} for margin in margins]
    truth = optimize.minimize(lambda x: x @ x, np.ones(3), constraints=failed).x
    result = method(standard(3, lambda x: [margin(x) for margin in margins], system="parallel"), seed=1)
    assert (result.converged, betas(result)) == (True, pytest.approx([np.linalg.norm(truth)], abs=0.005))
    assert list(result.modes[0]["point"].values()) == pytest.approx(truth, abs=0.03)
    assert result.modes[0]["sorm_beta"] is None


@BOTH
def test_a_voting_system_has_a_design_point_for_each_cut_set(method):
    limits = np.array([2.0, 2.2, 2.4])
    result = method(standard(3, lambda x: limits - x, system={"at_least": 2}), seed=1)
    assert betas(result) == pytest.approx([math.hypot(2, 2.2), math.hypot(2, 2.4), math.hypot(2.2, 2.4)], abs=0.005)
    a, b, c = special.ndtr(-limits)
    assert result.pf == pytest.approx(a * b + a * c + b * c - 2 * a * b * c, rel=min(3 * result.cov, 0.3))


def test_the_nearest_point_beyond_planes_is_that_of_scipy():
    rng = np.random.default_rng(2)
    for count in rng.integers(1, 5, 20):
        normals, distances = rng.standard_normal((count, 5)), rng.uniform(-1, 3, count)
        beyond = optimize.LinearConstraint(normals, distances)
        truth = optimize.minimize(lambda z: z @ z, np.ones(5), constraints=beyond, tol=1e-12).x
        assert nearest_beyond(normals, distances)[0] == pytest.approx(truth, abs=1e-4)
    assert nearest_beyond(np.array([[1.0], [-1.0]]), np.ones(2)) is None


def test_sorm_is_the_probability_beyond_the_paraboloid():
    rng = np.random.default_rng(3)
    for count, beta, bend in zip(rng.integers(1, 30, 12), rng.uniform(1, 5, 12), rng.uniform(-0.7, 2, 12), strict=True):
        squares = np.linspace(0, 15, 3001) ** 2
        beyond = 2 * np.sqrt(squares) * stats.chi2.pdf(squares.clip(1e-300), count)
        beyond[0] = 2 * stats.norm.pdf(0) * (count == 1)
        truth = integrate.simpson(beyond * special.ndtr(-beta - bend / beta * squares / 2), x=np.sqrt(squares))
        assert log_beyond_paraboloid(beta, np.full(count, bend / beta)) == pytest.approx(math.log(truth), abs=1e-3)


@pytest.mark.parametrize("curvature", [-0.22, -0.249])
def test_sorm_has_no_value_near_its_pole_and_says_why(curvature):
    result = alhmc.form(standard(3, lambda x: 4 - x[0] + curvature / 2 * x[1] ** 2), seed=1)
    assert {mode["sorm_beta"] for mode in result.modes} == {None}
    assert "pole" in " ".join(result.warnings)


@BOTH
@pytest.mark.parametrize("budget", [9, 30, 60])
def test_a_rough_study_resumes_on_the_same_path(method, budget):
    model = Counted(ROUGH_MEMBERS["3 digits of a part"])
    assert not method(alhmc.Problem(MEMBER, model), seed=1, max_calls=budget, workdir="w").converged
    resumed = method(alhmc.Problem(MEMBER, model), workdir="w")
    assert resumed.calls == model.calls
    fresh = method(alhmc.Problem(MEMBER, model), seed=1)
    assert (resumed.pf, resumed.calls) == (fresh.pf, fresh.calls)


def test_a_mode_close_beside_the_first_is_found():
    """Two bars share a load. The second is the weaker in its tail, but the first governs at the centre."""
    result = alhmc.form(standard(3, lambda x: min(3.6 - x[0], 3.9 - x[0] - 0.6 * x[1])), seed=1)
    assert (result.converged, betas(result)) == (True, pytest.approx([3.9 / math.hypot(1, 0.6), 3.6], abs=0.005))


@pytest.mark.parametrize("bend", [0.02, 0.05, 0.1, 0.3])
def test_a_margin_that_is_clipped_at_zero_gives_its_edge_or_no_answer(bend):
    result = alhmc.form(standard(2, lambda x: max(0.0, math.exp(3 * bend) - math.exp(bend * x[0]))), seed=1)
    assert not result.converged or result.beta == pytest.approx(3, abs=0.05)


def test_the_far_side_of_a_band_of_failure_is_no_design_point():
    result = alhmc.form(standard(2, lambda x: min(3 - x[0], 4 * abs(x[1] - 3.1) - 1.2)), seed=1)
    assert (result.converged, betas(result)) == (True, pytest.approx([2.8, 3], abs=0.01))


def test_a_gradient_does_not_hide_that_results_are_rounded():
    problem = standard(2, lambda x: 106 - printed(100 + 2 * x[0], 3), gradient=lambda x: np.array([-2.0, 0.0]))
    result = alhmc.form(problem, seed=1)
    assert (result.converged, "more digits" in " ".join(result.warnings)) == (False, True)


def test_sampling_finds_the_further_modes_of_a_kinked_limit_state():
    """Each mode needs two inputs at once, so no probe along one direction shows it."""
    problem = standard(
        4, lambda x: np.minimum(2.3 - x[:, :2].min(axis=1), 2.35 - x[:, 2:].min(axis=1)), vectorized=True
    )
    truth = special.ndtr(-2.3) ** 2 + special.ndtr(-2.35) ** 2
    for seed in range(3):
        result = alhmc.importance_sampling(problem, seed=seed)
        assert not result.converged or result.pf == pytest.approx(truth, rel=3 * result.cov)
        assert holds(result, truth)
