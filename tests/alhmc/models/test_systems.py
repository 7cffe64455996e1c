"""Cut sets, k-out-of-n, and responses in units of their own."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

import alhmc
from alhmc.cli.main import main
from alhmc.models.limit_state.system import System
from tests.helpers import METHODS, Counted, holds, normal_problem, run_method

BETAS = np.array([1.0, 1.2, 2.2])
OWN = stats.norm.sf(BETAS)
CUT_SETS = 1 - (1 - OWN[0] * OWN[1]) * (1 - OWN[2])
TWO_OF_THREE = sum(a * b for a, b in itertools.combinations(OWN, 2)) - 2 * OWN.prod()
LOADS = {"fy": stats.norm(3.55e8, 2.5e7), "s": stats.norm(2e8, 3e7), "w": stats.norm(0.02, 0.004)}
YIELDS, SAGS = stats.norm.sf(1.55e8 / np.hypot(2.5e7, 3e7)), stats.norm.sf(5.5)


def three_modes(system, betas=BETAS):
    def modes(x):
        return dict(zip("abc", ((betas - x) * [1e6, 1.0, 1e-3]).T, strict=True))

    return normal_problem(modes, 3, vectorized=True, system=system)


@given(g=arrays(float, (5, 4), elements=st.floats(-9, 9)), k=st.integers(1, 4))
def test_k_out_of_n_is_the_system_of_all_cut_sets_of_that_size(g, k):
    fails = (g <= 0).sum(axis=1) >= k
    for form in ({"at_least": k}, itertools.combinations(range(4), k)):
        assert np.array_equal(System(form).value(g) <= 0, fails)


def test_a_mode_that_is_an_array_fails_if_any_element_does():
    system = System([["sag", "yield"]])
    system.meet(3, ["sag[0]", "sag[1]", "yield"])
    assert system.value(np.array([[1.0, -2.0, -3.0], [1.0, 2.0, -3.0]])).tolist() == [-2.0, 1.0]


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("system", "pf"), [([["a", "b"], [2]], CUT_SETS), ({"at_least": 2}, TWO_OF_THREE)])
def test_every_method_solves_the_system(method, system, pf):
    result = run_method(method, three_modes(system), **({"max_calls": 4000} if method == "astpa" else {}))
    assert result.pf == pytest.approx(pf, rel=max(4 * result.cov, 0.05))
    assert method == "astpa" or result.response_pf == pytest.approx(OWN, abs=4 * np.sqrt(OWN.max() / 300))
    assert alhmc.Result.from_json(result.to_json()).plot_limit_state().axes


@pytest.mark.slow
def test_cut_sets_of_three_linear_modes_take_few_calls():
    own = stats.norm.sf([2.0, 2.2, 3.5])
    result = alhmc.active_learning(three_modes([["a", "b"], ["c"]], np.array([2.0, 2.2, 3.5])), seed=1)
    assert (result.converged, result.calls <= 45) == (True, True)
    assert result.pf == pytest.approx(own[0] * own[1] + own[2], rel=0.05)
    assert result.response_pf == pytest.approx(own, rel=0.2)


def in_units(pascal, metre, **options):
    def modes(fy, s, w):
        return {"yield": (fy - s) * pascal, "sag": (0.042 - w) * metre, "never": 1 + 0 * w}

    return alhmc.Problem(LOADS, modes, named=True, vectorized=True, **options)


@pytest.mark.slow
def test_subset_simulation_does_not_depend_on_the_units_of_a_response():
    results = [alhmc.subset_simulation(in_units(1, 1), seed=seed) for seed in range(40)]
    assert sum(holds(result, YIELDS + SAGS) for result in results) >= 35
    assert results[0].response_pf == [pytest.approx(results[0].pf), 0, 0]
    assert "yield" in str(results[0])
    assert "never 0" in str(results[0])
    for seed in range(3):
        assert alhmc.subset_simulation(in_units(2.0**-20, 1024), seed=seed).pf == results[seed].pf


def test_the_exceedance_curve_keeps_the_users_units():
    problem = normal_problem(lambda x: (30 - 10 * x[:, 0], 9 - x[:, 1]), vectorized=True)
    for result in (alhmc.subset_simulation(problem, samples=20_000, seed=1), alhmc.monte_carlo(problem, seed=1)):
        levels, probabilities = result.exceedance
        exact = 1 - stats.norm.cdf(3 - levels / 10) * stats.norm.cdf(9 - levels)
        assert probabilities[exact > 0.01] == pytest.approx(exact[exact > 0.01], rel=0.15)


def _of_each_mode(fy, s, w):
    return np.tile([[1.0, -1, 0], [0, 0, -1], [0, 0, 0]], (len(w), 1, 1))


def _of_the_least(fy, s, w):
    return np.where((fy - s < 0.042 - w)[:, None], [1.0, -1, 0], [0, 0, -1.0])


@pytest.mark.parametrize("gradient", [_of_each_mode, _of_the_least, "autograd", None])
def test_astpa_does_not_either(gradient):
    result = alhmc.astpa(in_units(1, 1, gradient=gradient), max_calls=4000, seed=1)
    assert result.converged
    assert result.pf == pytest.approx(YIELDS, rel=4 * result.cov)
    assert result.response_pf[0] == pytest.approx(result.pf, rel=0.02)


@pytest.mark.slow
def test_gradients_of_each_mode_serve_active_learning_and_a_resumed_study():
    def modes(x):
        return torch.stack([3 - x[0], 1e3 * (3.2 - x[1])])

    problem = normal_problem(modes, gradient="autograd")
    assert holds(alhmc.active_learning(problem, gradients=True, seed=1), stats.norm.sf([3, 3.2]).sum())
    first, again = (alhmc.astpa(problem, max_calls=400, seed=1, workdir="w") for _ in range(2))
    assert (first.pf, first.calls) == (again.pf, again.calls)


@pytest.mark.parametrize(
    ("system", "message"),
    [
        ([["yeild"]], "unknown mode 'yeild'.*'yield'"),
        (["yield", "sag"], "each cut set must be a list"),
        ([], "system must be"),
        ({"k": 2}, "at_least"),
        ([[0.5]], "name or its index"),
    ],
)
def test_a_bad_system_is_refused_before_any_run(system, message):
    with pytest.raises((TypeError, ValueError), match=message):
        alhmc.Problem(LOADS, {"yield": "fy - stress", "sag": "1 - w"}, model=lambda s: {"stress": s}, system=system)


@pytest.mark.slow
def test_a_mode_that_only_a_run_can_show_to_be_missing_costs_no_run():
    model = Counted(lambda x: {"a": 3 - x[0], "b": 3 - x[1]})
    with pytest.raises(ValueError, match="unknown mode 'c'"):
        alhmc.active_learning(normal_problem(model, system=[["a"], ["c"]]), seed=1, workdir="w")
    result = alhmc.active_learning(normal_problem(model, system=[["a"]]), seed=1, workdir="w")
    assert model.calls == result.calls + result.reused
    assert "['b'] are in no cut set" in result.warnings[0]


def test_cut_sets_in_a_study_file():
    variables = "".join(f'{name} = {{ distribution = "normal", mean = 0, std = 1 }}\n' for name in "xyz")
    model = 'limit_state = { a = "1 - x", b = "1.2 - y", c = "2.2 - z" }\nsystem = [["a", "b"], ["c"]]'
    Path("s.toml").write_text(f"[variables]\n{variables}[model]\n{model}\n[method]\nseed = 1\ntracking = false")
    assert main(["run", "s.toml"]) == 0
    assert holds(alhmc.Result.from_json(Path("s-work/result.json").read_text()), CUT_SETS)


def test_a_mode_whose_margin_is_minus_infinity_counts_as_failed():
    def modes(x):
        return {"collapse": np.where(x[:, 0] > 1.5, -np.inf, 1.0), "never": 9 - x[:, 1]}

    problem = alhmc.Problem(alhmc.Inputs.standard_normal(2), modes, vectorized=True)
    result = alhmc.monte_carlo(problem, samples=5000, seed=1)
    assert result.response_pf == [pytest.approx(result.pf), 0]
    assert (result.modes[0]["name"], result.meets({"never": 3})) == ("collapse", None)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("steepness", [3, 6])
def test_subset_simulation_does_not_meet_a_target_with_a_mode_that_it_passed_by(seed, steepness):
    def modes(x):
        return {"creep": 1 - np.exp(steepness * (x[:, 1:].sum(axis=1) / 3 - 3.8)), "yield": 1 - x[:, 0] / 5.5}

    result = alhmc.subset_simulation(alhmc.Problem(alhmc.Inputs.standard_normal(10), modes, vectorized=True), seed=seed)
    assert holds(result, stats.norm.sf(3.8))
    assert not result.meets(4.7)
    assert not result.meets({"creep": 4.7})
    assert result.converged or "'creep'" in result.warnings[0]


@pytest.mark.parametrize(("other", "verdict"), [(lambda x: 7 - x, True), (lambda x: 1 - np.maximum(x - 6, 0), None)])
def test_subset_simulation_meets_a_target_beside_a_remote_mode_but_not_beside_a_flat_one(other, verdict):
    problem = alhmc.Problem(alhmc.Inputs.standard_normal(2), lambda x: (4.5 - x[:, 0], other(x[:, 1])), vectorized=True)
    result = alhmc.subset_simulation(problem, seed=1)
    assert (result.converged, result.meets(3.5)) == (True, verdict)


def _steep(u):
    return 1 - np.exp(2 * u)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("others", "system"),
    [
        (lambda x: [_steep(np.abs(x[:, 1]) - 3.8)], "series"),
        (lambda x: [_steep(x[:, 1:].max(axis=1) - 3.9)], "series"),
        (lambda x: [_steep(x[:, 1] - 3.6), _steep(x[:, 1] + 0.1 * x[:, 2] - 3.6)], [[0], [1, 2]]),
        (lambda x: [1.01 - x[:, 0] / 5, _steep(x[:, 1] - 3.6), _steep(x[:, 1] - 3.61)], {"at_least": 2}),
    ],
)
def test_nor_with_a_steep_mode_that_one_run_cannot_settle(others, system, seed):
    def modes(x):  # Pf is about 1.4e-4 in each case
        return (1 - x[:, 0] / 5, *others(x))

    problem = alhmc.Problem(alhmc.Inputs.standard_normal(4), modes, vectorized=True, system=system)
    assert not alhmc.subset_simulation(problem, seed=seed).meets(4.2)


@pytest.mark.parametrize("seed", range(3))
def test_nor_with_a_steep_mode_given_evidence(seed):
    def modes(x):
        return 1 - x[:, 0] / 5, _steep(x[:, 1] - 3.6)

    problem = alhmc.Problem(alhmc.Inputs.standard_normal(3), modes, vectorized=True, given="x3 > -1")
    assert not alhmc.subset_simulation(problem, seed=seed).meets(4.2)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("other", "samples"),
    [
        (lambda x: 1 - 0.03 * x[:, 2] - np.exp(3 * (x[:, 1] - 4.1)), 1000),
        (lambda x: 1 - 0.03 * x[:, 1] - 2 * np.maximum(x[:, 1] - 3.6, 0), 1000),
        (lambda x: _steep(x[:, 1] - 3.4), 90),
    ],
)
def test_nor_with_a_steep_mode_behind_a_gentle_slope_or_among_few_samples(other, samples, seed):
    problem = alhmc.Problem(alhmc.Inputs.standard_normal(3), lambda x: (5.2 - x[:, 0], other(x)), vectorized=True)
    assert not alhmc.subset_simulation(problem, samples=samples, seed=seed).meets(4.4)


def _hidden_behind_a_slope(x):  # it fails near β = 4.1
    return 1 - 0.03 * x[:, 2] - np.exp(3 * (x[:, 1] - 4.1))


def test_nor_if_max_calls_leaves_no_run_to_test_a_mode():
    def modes(x):
        return 5.2 - x[:, 0], _hidden_behind_a_slope(x)

    problem = alhmc.Problem(alhmc.Inputs.standard_normal(3), modes, vectorized=True)
    tested = alhmc.subset_simulation(problem, seed=0)
    cut_short = alhmc.subset_simulation(problem, seed=0, max_calls=tested.calls - 1)
    assert (tested.converged, cut_short.converged, cut_short.meets(4.4)) == (False, True, None)
    assert "no run could be made" in cut_short.warnings[0]


@pytest.mark.parametrize(
    ("others", "keywords"),
    [
        (lambda x: [_hidden_behind_a_slope(x), *(7 + 0.1 * k - x[:, 2] for k in range(20))], {}),
        (lambda x: [_hidden_behind_a_slope(x)], {"given": "x3 > -1"}),
        (lambda x: [_hidden_behind_a_slope(x), _hidden_behind_a_slope(x) + 0.01], {"system": [[0], [1, 2]]}),
    ],
)
def test_nor_with_such_a_mode_among_many_or_given_evidence_or_in_a_cut_set(others, keywords):
    def modes(x):
        return (5.2 - x[:, 0], *others(x))

    problem = alhmc.Problem(alhmc.Inputs.standard_normal(3), modes, vectorized=True, **keywords)
    assert not alhmc.subset_simulation(problem, seed=0).meets(4.4)


@pytest.mark.parametrize("seed", range(1, 6))
def test_nor_with_many_steep_modes_that_matter_only_together(seed):
    def modes(x):  # β is 3.68
        return np.column_stack([4.2 - x[:, 0], 1 - np.exp(1.5 * (x[:, 1:] - 4.3))])

    problem = alhmc.Problem(alhmc.Inputs.standard_normal(13), modes, vectorized=True)
    assert not alhmc.subset_simulation(problem, seed=seed).meets(3.75)


def test_but_many_linear_modes_that_it_has_sampled_meet_a_target():
    problem = alhmc.Problem(alhmc.Inputs.standard_normal(13), lambda x: 4.3 - x, vectorized=True)  # β is 3.69
    verdicts = [alhmc.subset_simulation(problem, seed=seed).meets(3.2) for seed in range(10)]
    assert verdicts.count(True) >= 8


@pytest.mark.parametrize(
    ("others", "keywords", "options", "target"),
    [
        (lambda x: [np.where(x[:, 1] > 3.7, np.nan, 9 - x[:, 1])], {}, {"on_error": "fail"}, 4.2),  # β is 3.69
        (lambda x: list(1 - np.exp(3 * (x[:, 1:] - [2, 2, 1.5])).T), {"system": [[0], [1, 2, 3]]}, {}, 4.2),  # 3.96
        (lambda x: [1 - np.exp(6 * (x[:, 1] - 4.65))], {}, {"samples": 20_000}, 4.435),  # 4.416
    ],
    ids=["its run collapses", "a cut set of likely members", "half of Pf beside a narrow interval"],
)
def test_nor_with_a_mode_that_its_first_run_does_not_prove(others, keywords, options, target):
    def modes(x):
        return np.column_stack([4.5 - x[:, 0], *others(x)])

    problem = alhmc.Problem(alhmc.Inputs.standard_normal(4), modes, vectorized=True, **keywords)
    assert not any(alhmc.subset_simulation(problem, seed=seed, **options).meets(target) for seed in range(4))


def test_nor_if_an_earlier_release_has_not_tested_the_modes():
    problem = alhmc.Problem(alhmc.Inputs.standard_normal(2), lambda x: [4, 7] - x, vectorized=True)
    result = alhmc.subset_simulation(problem, seed=1)
    stored = alhmc.Result.from_json(json.dumps(json.loads(result.to_json()) | {"upper_end_holds": None}))
    assert (result.meets(3), stored.meets(3), stored.meets(5)) == (True, None, False)


@pytest.mark.parametrize("form", ["series", "parallel", {"at_least": 2}, [[0], [1, 2]], [[0, 1], [1, 2]]])
def test_the_cut_sets_of_a_system_give_its_value(form):
    system, responses = System(form), np.random.default_rng(0).standard_normal((50, 3))
    system.meet(3, None)
    of_cut_sets = [responses[:, np.concatenate(cut_set)].max(axis=1) for cut_set in system.cut_sets(3, most=10)]
    assert (np.min(of_cut_sets, axis=0) == system.value(responses)).all()
