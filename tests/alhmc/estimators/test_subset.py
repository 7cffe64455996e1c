import numpy as np
import pytest
from scipy.special import ndtr

import alhmc
from tests.helpers import PLANE_PF, Counted, holds, normal_problem, plane, standard_score


def repeat(problem, seeds, **options):
    return [alhmc.subset_simulation(problem, seed=seed, **options) for seed in range(seeds)]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["convex", "parabolic", "quartic", "frame3", "curved-d100-k-10"])
def test_it_is_unbiased_and_its_interval_covers(name):
    problem = alhmc.problems.get(name)
    results = repeat(problem, 150)
    assert abs(standard_score([result.pf for result in results], problem.reference)) < 3.5
    assert abs(standard_score([result.pf for result in results], 1.4 * problem.reference)) > 3.5
    assert np.mean([holds(result, problem.reference) for result in results]) > 0.95 - 3 * (0.95 * 0.05 / 150) ** 0.5


@pytest.mark.slow
@pytest.mark.parametrize(
    "kernel", ["bb-hmc", "CW-MH", alhmc.BBHMC(hit="linear"), alhmc.RSHMC(persistence=0.3)], ids=str
)
def test_other_kernels_are_unbiased(kernel):
    problem = alhmc.problems.get("linear-d10-b4")
    results = repeat(problem, 25, kernel=kernel)
    assert abs(standard_score([result.pf for result in results], problem.reference)) < 3.5


@pytest.mark.slow
def test_the_learnt_mass_matrix_lowers_the_scatter_in_a_narrow_domain():
    problem = alhmc.problems.get("quartic")
    scatter = [
        np.log([r.pf for r in repeat(problem, 80, kernel=alhmc.RSHMC(learn_mass=learn))]).std()
        for learn in (True, False)
    ]
    assert scatter[0] < 0.85 * scatter[1]


def test_a_level_is_ten_calls_of_a_vectorized_model():
    sizes = []
    result = alhmc.subset_simulation(
        normal_problem(lambda x: sizes.append(len(x)) or plane(x, 2), vectorized=True), seed=1
    )
    assert sizes == [1000] + [100] * 9
    assert result.calls == 1900


@pytest.mark.slow
def test_a_first_level_from_hmc_chains():
    exact = alhmc.problems.get("ellipse-banana-r8")
    problem = alhmc.Problem(alhmc.JointDensity(exact.inputs.log_prob, 2), exact.limit_state, vectorized=True)
    estimates = [result.pf for result in repeat(problem, 16, samples=2000, thinning=3)]
    assert abs(standard_score(estimates, exact.reference)) < 3.5 < abs(standard_score(estimates, 1.5 * exact.reference))


def test_the_exceedance_curve_and_the_failure_samples():
    result = alhmc.subset_simulation(normal_problem(vectorized=True), samples=20_000, seed=1)
    levels, probabilities = result.exceedance
    assert (np.diff(levels) > 0).all()
    assert probabilities[levels > 0] == pytest.approx(ndtr(levels[levels > 0] - 3), rel=4 * result.cov)
    assert (plane(result.failure_samples) <= 0).all()


def test_target_cov_adds_runs_until_it_is_met_or_the_budget_ends():
    met = alhmc.subset_simulation(normal_problem(vectorized=True), target_cov=0.05, seed=1)
    assert met.converged
    assert met.cov <= 0.05
    assert met.pf == pytest.approx(PLANE_PF, rel=0.2)
    cut = alhmc.subset_simulation(normal_problem(vectorized=True), target_cov=0.01, max_calls=10_000, seed=1)
    assert not cut.converged
    assert 5000 < cut.calls <= 10_000


@pytest.mark.parametrize(
    "model",
    [lambda x: plane(x).clip(max=0.5), lambda x: np.ceil(plane(x) * 2), lambda x: np.where(plane(x) <= 0, -1, 1)],
    ids=["plateau", "steps", "pass-fail"],
)
def test_ties_in_g_leave_the_estimate_right(model):
    results = repeat(normal_problem(model, vectorized=True), 60)
    assert all(result.converged for result in results)
    assert abs(standard_score([result.pf for result in results], PLANE_PF)) < 3.5


@pytest.mark.parametrize(
    ("model", "options", "pf"),
    [
        (lambda x: plane(x, 5), {"max_levels": 3}, ndtr(-5)),
        (lambda x: plane(x, 5), {"max_calls": 3000}, ndtr(-5)),
        (lambda x: np.where(plane(x, 5) <= 0, -1, 1), {}, ndtr(-5)),
        (lambda x: 1 + (x * x).sum(1), {}, 0),
        (lambda x: np.ones(len(x)), {}, 0),
    ],
)
def test_a_run_that_cannot_arrive_gives_an_upper_bound(model, options, pf):
    counted = Counted(model)
    result = alhmc.subset_simulation(normal_problem(counted, vectorized=True), seed=1, **options)
    assert not result.converged
    assert holds(result, pf)
    assert result.interval[1] < 0.01
    assert result.calls == counted.calls <= options.get("max_calls", 60_000)


def test_few_ancestors_are_reported():
    result = alhmc.subset_simulation(
        alhmc.problems.get("quartic"), samples=100, kernel="cw-mh", seed=3, max_calls=10**5
    )
    assert "few ancestors" in " ".join(result.warnings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kernel": "rs-hcm"}, "Did you mean 'rs-hmc'"),
        ({"p0": 1.5}, "p0"),
        ({"samples": 12}, "p0"),
        ({"max_calls": 500}, "max_calls"),
        ({"target_cov": 0}, "target_cov"),
        ({"kernel": alhmc.BBHMC(hit="newton")}, "gradient"),
    ],
)
def test_bad_options_are_named_before_any_call(options, message):
    model = Counted(plane)
    with pytest.raises(ValueError, match=message):
        alhmc.subset_simulation(normal_problem(model), **options)
    assert model.calls == 0


def test_a_false_claim_of_linearity_is_refused():
    with pytest.raises(ValueError, match="not linear"):
        alhmc.subset_simulation(alhmc.problems.get("parabolic"), kernel=alhmc.BBHMC(hit="linear"), seed=1)
