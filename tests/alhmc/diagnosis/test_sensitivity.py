import numpy as np
import pytest
import torch
from scipy import optimize, stats

import alhmc
from experiments.decisions import as_array, closed_form, closed_problem, closed_sensitivities
from tests.helpers import METHODS, Counted, normal_problem


def scores(result, exact):
    return np.abs(as_array(result.sensitivity) - np.reshape(exact, (-1, 2))) / as_array(result.sensitivity_error)


def slopes_of_beta(pf, at):
    return optimize.approx_fprime(np.array(at, dtype=float), lambda p: -stats.norm.ppf(pf(*p)), 1e-5)


@pytest.mark.parametrize("kind", ["normal", "correlated lognormal"])
@pytest.mark.parametrize("method", METHODS)
def test_closed_forms(method, kind):
    result = getattr(alhmc, method)(closed_problem(kind), seed=1, **({"max_calls": 4000} if method == "astpa" else {}))
    (beta, alphas), exact, mode = closed_form(kind), closed_sensitivities(kind), result.modes[0]
    assert scores(result, exact).max() < 4
    assert scores(result, exact[::-1]).max() > 10
    assert list(mode["alpha"].values()) == pytest.approx(alphas, rel=0.03)
    assert mode["form_beta"] == pytest.approx(beta, abs=0.01)
    assert mode["ratio"]["R"] == pytest.approx(mode["point"]["R"] / 300)
    assert alhmc.Result.from_json(result.to_json()).sensitivity == result.sensitivity


@pytest.mark.parametrize("graded", [True, False], ids=["graded", "pass or fail"])
def test_a_bound_moves_with_the_mean(graded):
    def marginals(*moments):
        return alhmc.uniform(mean=moments[0], std=moments[1]), alhmc.gumbel(mean=moments[2], std=moments[3])

    def pf(*moments):
        strength, load = marginals(*moments)
        return load.sf(strength.ppf((np.arange(50_000) + 0.5) / 50_000)).mean()

    shape = np.asarray if graded else np.sign
    problem = alhmc.Problem(marginals(10, 1, 6, 1), lambda x: shape(x[:, 0] - x[:, 1]), vectorized=True)
    result = alhmc.active_learning(problem, seed=1) if graded else alhmc.monte_carlo(problem, samples=400_000, seed=1)
    assert scores(result, slopes_of_beta(pf, [10, 1, 6, 1])).max() < 4
    assert result.sensitivity_error["x1"]["mean"] < 0.15 * result.sensitivity["x1"]["mean"]


@pytest.mark.parametrize("method", ["active_learning", "monte_carlo"])
def test_a_bent_limit_state(method):
    grid = np.linspace(-8, 8, 4001)

    def pf(mean, std, other_mean, other_std):
        return np.average(
            stats.norm.sf(3 + 0.4 * (mean + std * grid) ** 2, other_mean, other_std), weights=stats.norm.pdf(grid)
        )

    problem = alhmc.Problem(
        [stats.norm(0.3), stats.norm()], lambda x: 3 + 0.4 * x[:, 0] ** 2 - x[:, 1], vectorized=True
    )
    result = getattr(alhmc, method)(problem, seed=1)
    assert scores(result, slopes_of_beta(pf, [0.3, 1, 0, 1])).max() < 2.5
    assert result.sensitivity_error["x2"]["mean"] < 0.06 * abs(result.sensitivity["x2"]["mean"])


def test_a_corner_where_no_plane_fits():
    def pf(mean, std, other_mean, other_std):
        return stats.norm.sf(2, mean, std) * stats.norm.sf(1.5, other_mean, other_std)

    problem = normal_problem(lambda x: (2 - x[0], 1.5 - x[1]), system="parallel")
    assert scores(alhmc.active_learning(problem, seed=1), slopes_of_beta(pf, [0, 1, 0, 1])).max() < 4


def test_correlated_inputs_without_a_stand_in():
    exact = closed_problem("correlated lognormal")
    problem = alhmc.Problem(exact.inputs, lambda x: np.sign(x[:, 0] - x[:, 1] * x[:, 2]), vectorized=True)
    result = alhmc.monte_carlo(problem, samples=300_000, seed=1)
    assert scores(result, closed_sensitivities("correlated lognormal")).max() < 4


def test_a_joint_density():
    density = torch.distributions.Normal(torch.zeros(2), torch.ones(2))
    result = alhmc.monte_carlo(alhmc.Problem(density, lambda x: 2 - x @ [0.8, -0.6], vectorized=True), seed=1)
    assert as_array(result.sensitivity) == pytest.approx(np.array([[-0.8, -1.28], [0.6, -0.72]]), abs=0.15)


def test_it_costs_no_call_and_leaves_out_what_has_no_slope():
    model = Counted(lambda x: 3 - x[0] - x[1] - x[2])
    result = alhmc.active_learning(alhmc.Problem([stats.norm(), stats.bernoulli(0.3), 0.1], model), seed=1)
    assert (list(result.sensitivity), model.calls) == (["x1"], result.calls)


@pytest.mark.parametrize("method", ["active_learning", "monte_carlo", "subset_simulation"])
@pytest.mark.parametrize("trucks", [stats.poisson(1.5), {0: 0.9, 4: 0.1}])
def test_sensitivities_beside_a_discrete_input(method, trucks):
    counts = np.arange(30)
    chances = np.array([trucks.get(count, 0) for count in counts]) if isinstance(trucks, dict) else trucks.pmf(counts)

    def beta(mean, std):
        return stats.norm.isf(chances @ stats.norm.sf((mean - 100 - 12 * counts) / np.hypot(std, 10)))

    inputs = {"R": stats.norm(180, 15), "S": stats.norm(100, 10), "n": trucks}
    problem = alhmc.Problem(inputs, lambda R, S, n: R - S - 12 * n, named=True, vectorized=True)
    result = getattr(alhmc, method)(problem, seed=1)
    right = {"mean": beta(180.5, 15) - beta(179.5, 15), "std": beta(180, 15.5) - beta(180, 14.5)}
    for moment, value in right.items():
        error = result.sensitivity_error["R"][moment]
        assert abs(result.sensitivity["R"][moment] - value) < 4 * error < abs(value)


@pytest.mark.parametrize("curvature", [1.0, 3.0])
def test_the_error_covers_what_a_tight_bend_does(curvature):
    across = np.linspace(-9, 9, 4001)

    def beta(shift):
        return stats.norm.isf(
            np.trapezoid(stats.norm.pdf(across) * stats.norm.sf(1.5 + curvature / 2 * across**2 - shift), across)
        )

    problem = normal_problem(lambda x: 1.5 + curvature / 2 * x[:, 1] ** 2 - x[:, 0], vectorized=True)
    result, right = alhmc.monte_carlo(problem, seed=1), (beta(1e-3) - beta(-1e-3)) / 2e-3
    assert abs(result.sensitivity["x1"]["mean"] - right) < 2 * result.sensitivity_error["x1"]["mean"] < 0.5 * abs(right)
