import math

import numpy as np
import pytest
from scipy import special

import alhmc
from alhmc import lognormal, normal
from experiments.questions.checking import by_openturns, without_gradient
from tests.helpers import PLANE_PF, Counted, holds, normal_problem, plane, plane_gradient, standard_score


def betas(result, kind="form"):
    return [mode[f"{kind}_beta"] for mode in result.modes]


def test_a_plane_is_exact_and_still_has_no_bound():
    result = alhmc.form(normal_problem(dim=5), seed=1)
    assert (result.pf, result.interval, result.converged) == (pytest.approx(PLANE_PF, rel=1e-3), (0, 1), True)
    assert "no error bound" in str(result)
    assert alhmc.Result.from_json(result.to_json()) == result
    assert "Target undecided" in result.report(beta=2)
    assert alhmc.form(normal_problem(dim=5, gradient=plane_gradient), seed=1).calls < result.calls / 2


@pytest.mark.parametrize("name", ["truss23", "steel-column", "nonlinear-oscillator"])
def test_it_agrees_with_openturns(name):
    pytest.importorskip("openturns")
    ours, theirs = alhmc.form(problem := without_gradient(name), seed=1), by_openturns(problem)
    assert betas(ours)[0] == pytest.approx(theirs["beta"], abs=0.005)
    assert betas(ours, "sorm")[0] == pytest.approx(theirs["sorm"][2], abs=0.02)
    assert ours.calls <= theirs["calls"]


@pytest.mark.parametrize("digits", [4, 7])
def test_its_steps_suit_the_digits_that_are_printed(digits):
    inputs = {"r": lognormal(mean=300, cov=0.1), "s": lognormal(mean=200, cov=0.1)}
    problem = alhmc.Problem(inputs, "1 - use", model=lambda r, s: {"use": float(f"{s / r:.{digits}g}")})
    result = alhmc.form(problem, seed=1)
    assert result.converged
    assert result.beta == pytest.approx(math.log(1.5) / math.sqrt(2 * math.log(1.01)), abs=0.01)


def test_each_design_point_of_one_function_is_found():
    result = alhmc.form(without_gradient("four-branch-6"), seed=1)
    assert sorted(betas(result)) == pytest.approx([3, 3, 3, 3], abs=0.01)


@pytest.mark.parametrize(("system", "pf"), [("series", 1 - special.ndtr(2) ** 2), ("parallel", special.ndtr(-2) ** 2)])
@pytest.mark.parametrize("method", [alhmc.form, alhmc.importance_sampling])
def test_a_system(method, system, pf):
    result = method(normal_problem(lambda x: 2 - x, system=system), seed=1)
    assert result.pf == pytest.approx(pf, rel=min(3 * result.cov, 0.3) if method is not alhmc.form else 0.03)


@pytest.mark.parametrize("method", [alhmc.form, alhmc.importance_sampling])
def test_a_budget_is_kept_and_no_run_is_repeated(method):
    model = Counted(lambda x: plane(x) + 0.1 * x[0] ** 2)
    first = method(normal_problem(model), seed=1, max_calls=4, workdir="w")
    assert (first.converged, model.calls <= 4) == (False, True)
    second = method(normal_problem(model), workdir="w")
    assert (second.converged, second.calls) == (True, model.calls)
    assert second.pf == method(normal_problem(model), seed=1).pf


@pytest.mark.slow
def test_it_starts_where_active_learning_ended_and_leaves_that_study_alone():
    problem = without_gradient("steel-column")
    learnt, alone = alhmc.active_learning(problem, seed=1, workdir="w"), alhmc.form(problem, seed=1)
    started = alhmc.form(problem, seed=1, workdir="w")
    assert (started.beta, started.calls < alone.calls) == (pytest.approx(alone.beta, abs=0.005), True)
    assert alhmc.active_learning(problem, workdir="w") == learnt


def test_sampling_is_unbiased_and_covers_where_form_is_wrong():
    problem = without_gradient("parabolic")
    results = [alhmc.importance_sampling(problem, seed=seed) for seed in range(30)]
    assert abs(standard_score([one.pf for one in results], problem.reference)) < 3
    assert sum(holds(one, problem.reference) for one in results) >= 26
    assert abs(standard_score([one.pf for one in results], alhmc.form(problem, seed=1).pf)) > 3


def test_runs_that_fail_widen_the_interval():
    problem = normal_problem(lambda x: np.nan if x[0] > 3 else plane(x))
    result = alhmc.importance_sampling(problem, seed=1)
    assert (result.failed_calls > 0, holds(result, PLANE_PF)) == (True, True)


BAR = alhmc.Problem({"r": normal(mean=10, std=0.8), "s": normal(mean=6, std=0.6)}, lambda r, s: r - s, named=True)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "allowed"), [(alhmc.form, 1e-3), (alhmc.active_learning, 0.02)])
def test_partial_factors_are_those_of_annex_c(method, allowed):
    result = alhmc.Result.from_json(method(BAR, seed=1).to_json())
    for beta, reached in ((None, 4.0), (3.8, 3.8)):
        factors = result.partial_factors({"r": 0.05, "s": "mean"}, beta=beta)
        assert factors["r"]["gamma"] == pytest.approx((10 - 0.8 * 1.645) / (10 - 0.64 * reached), rel=allowed)
        assert factors["s"]["gamma"] == pytest.approx((6 + 0.36 * reached) / 6, rel=allowed)
    pages = [result.report(beta=beta, period="50 years", characteristic={"r": 0.05}) for beta in (3.8, 4.2)]
    assert all("Partial factors" in page and "50 years" in page for page in pages)
    if method is alhmc.active_learning:
        assert ("Target met" in pages[0], "Target not met" in pages[1]) == (True, True)
        assert "Target undecided" in result.report(beta=result.beta)
        assert "No target" in result.report()


def test_each_mode_has_its_own_factors_and_a_correlation_pulls_along():
    inputs = alhmc.Inputs({"a": normal(mean=10, std=1), "b": normal(mean=10, std=1)}, [[1, 0.5], [0.5, 1]])
    modes = {"low": "u - 7", "high": "14 - b"}
    result = alhmc.form(alhmc.Problem(inputs, modes, model=lambda a: {"u": a}), seed=1)
    found = {mode: result.partial_factors({"a": "mean", "b": "mean"}, mode=mode) for mode in modes}
    assert [found[mode][name]["design"] for mode in modes for name in "ab"] == pytest.approx([7, 8.5, 12, 14], abs=0.02)
    with pytest.raises(ValueError, match="mode must be one of"):
        result.partial_factors({"a": 0.05}, mode="shear")
    with pytest.raises(ValueError, match="must be a quantile"):
        result.partial_factors({"a": 5})


def test_a_failed_run_at_the_centre_loses_no_mode():
    result = alhmc.form(normal_problem(lambda x: [2 - x[0], 1 - x[1]] if x.any() else [np.nan] * 2), seed=1)
    assert (betas(result), result.failed_calls) == (pytest.approx([1, 2], abs=1e-3), 1)
