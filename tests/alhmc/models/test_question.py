"""A model apart from its limit state."""

import functools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import alhmc
from alhmc.models.limit_state.question import Question

INPUTS = {"fy": stats.norm(5), "P": stats.norm(1), "c": 2}


def solver(P, c):
    return {"stress": c * P, "sag": [P, P / 2], "unused": math.nan}


def columns(P, c):
    return {"stress": c * P, "sag": np.column_stack([P, P / 2])}


@pytest.mark.parametrize(
    ("limit_state", "model", "options", "names"),
    [
        ({"yield": "fy - stress", "deflection": "3 - sag"}, solver, {}, ["yield", "deflection[0]", "deflection[1]"]),
        ("fy - stress, 3 - sag", columns, {"vectorized": True}, None),
        (lambda fy, stress, sag: (fy - stress, 3 - sag), columns, {"vectorized": True}, None),
        (lambda fy, stress, sag: min(fy - stress, 3 - max(sag)), solver, {}, None),
        (lambda fy, stress, sag: {"a": fy - stress, "b": 3 - sag.max()}, solver, {}, ["a", "b"]),
        ({"a": lambda **v: v["fy"] - v["stress"], "b": "3 - P"}, lambda **x: {"stress": 2 * x["P"]}, {}, ["a", "b"]),
        ("min(fy - stress, 3 - P)", functools.partial(lambda P, k: {"stress": k * P}, k=2), {}, None),
        (lambda x: {"a": x[0] - 2 * x[1], "b": 3 - x[1]}, None, {}, ["a", "b"]),
        (lambda x: {"a": x[0] - 2 * x[1], "b": 3 - x[1]}, None, {"gradient": "autograd"}, ["a", "b"]),
    ],
)
def test_every_form_gives_the_same_study(limit_state, model, options, names):
    plain = alhmc.Problem(INPUTS, lambda x: min(x[0] - 2 * x[1], 3 - x[1]))
    split = alhmc.Problem(INPUTS, limit_state, model=model, **options)
    expected, result = (alhmc.monte_carlo(problem, samples=400, seed=1) for problem in (plain, split))
    assert result.pf == expected.pf > 0
    assert result.response_names == names
    assert result.modes[0]["name"] == (names and names[0])


@pytest.mark.slow
@pytest.mark.parametrize("method", ["active_learning", "subset_simulation", "astpa", "monte_carlo"])
def test_every_method_takes_a_model_and_names_the_modes(method):
    problem = alhmc.Problem(INPUTS, {"yield": "fy - stress", "<b>": "9 - sag"}, model=columns, vectorized=True)
    solve = functools.partial(getattr(alhmc, method), problem, **{"samples": 5000} if method == "monte_carlo" else {})
    result = solve(seed=1, workdir="study")
    assert result.pf == pytest.approx(stats.norm.sf(3 / 5**0.5), rel=max(4 * result.cov, 0.03))
    assert result.modes[0]["name"] == "yield"
    assert "yield 100.0 %" in str(result)
    assert alhmc.Result.from_json(result.to_json()) == result == solve(workdir="study")


def test_the_report_calls_a_mode_by_its_name():
    problem = alhmc.Problem(INPUTS, {"<yield>": "fy - stress", "other": "99 - stress"}, model=solver)
    assert "Design point of &lt;yield&gt;" in alhmc.monte_carlo(problem, samples=200, seed=1).report()


def test_a_gradient_goes_with_a_model():
    problem = alhmc.Problem(INPUTS, "fy - stress", model=solver, gradient=lambda c: {"fy": 1, "P": -c})
    assert alhmc.astpa(problem, max_calls=600, seed=1).converged


@pytest.mark.parametrize(
    ("limit_state", "model", "options", "message"),
    [
        ("fy - stress", lambda p: {}, {}, "Did you mean 'P'"),
        ("fy - stress", lambda: {}, {}, "none of the inputs"),
        ("fy - stress", "solver", {}, "function or a Command"),
        ("fy -", solver, {}, "cannot be read"),
        ({}, solver, {}, "names of its failure modes"),
        ({"a": 3}, solver, {}, "'a' must be a formula or a function"),
        ("fy - stress", solver, {"gradient": "autograd"}, "without a model"),
    ],
)
def test_a_bad_problem_is_explained(limit_state, model, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        alhmc.Problem(INPUTS, limit_state, model=model, **options)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda P: P, "dict of outputs"),
        (lambda P: {"stress": "high"}, "output 'stress' must be a number"),
        (lambda P: {"stress": P, "fy": 1}, "'fy' has the name of an input"),
    ],
)
def test_bad_outputs_are_named(model, message):
    with pytest.raises((TypeError, ValueError), match=message):
        alhmc.monte_carlo(alhmc.Problem(INPUTS, "fy - stress", model=model), samples=5)


@pytest.mark.parametrize("method", ["active_learning", "monte_carlo"])
def test_a_mistake_in_the_limit_state_costs_no_run(method):
    seen = []

    def counted(P, c):
        seen.append(P)
        return solver(P, c)

    def solve(limit_state):
        problem = alhmc.Problem(INPUTS, limit_state, model=counted)
        return getattr(alhmc, method)(problem, seed=1, max_calls=40, workdir="study")

    with pytest.raises(ValueError, match="Did you mean 'stress'"):
        solve("fy - stres")
    result = solve("fy - stress")
    assert len(seen) == result.calls + result.reused


@given(st.integers(0, 99), st.integers(1, 40))
def test_a_function_for_one_point_gives_the_same_on_many(seed, length):
    rng = np.random.default_rng(seed)
    values = {"a": rng.normal(size=30), "u": rng.normal(size=(30, length))}
    for function in (
        lambda a, u: a - u,
        lambda a, u: a - u.max(),
        lambda a, u: a - u[0],
        lambda a, u: a - np.sort(u)[-1],
        lambda a, u: a if a > 0 else u.sum(),
        lambda a, u: [a, math.fsum(u)],
    ):
        expected = [np.hstack([function(a, u)]) for a, u in zip(values["a"], values["u"], strict=True)]
        assert Question(function).margins(values, 30)[0] == pytest.approx(np.array(expected))
