"""What is allowed but looks like a slip is said in the result."""

import numpy as np
import pytest
from scipy.special import ndtr

import alhmc
from tests.helpers import METHODS, normal_problem, run_method

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
INPUTS = {"P": alhmc.normal(mean=10, std=1), "a": alhmc.normal(mean=1, std=0.1), "fy": alhmc.normal(mean=13, std=1)}


def said(problem, text):
    return any(text in warning for warning in alhmc.monte_carlo(problem, samples=300, seed=1).warnings)


@pytest.mark.parametrize(
    ("problem", "is_unread"),
    [
        (lambda: alhmc.Problem(INPUTS, "fy - s", model=lambda P, A=1.0: {"s": P / A}), True),
        (lambda: alhmc.Problem(INPUTS, lambda fy, s, a: fy - s, model=lambda P: {"s": P}), True),
        (lambda: alhmc.Problem(INPUTS, lambda P, a, fy: fy - P, named=True), True),
        (lambda: alhmc.Problem(INPUTS, "fy - s", model=lambda P, a: {"s": P / a}), False),
        (lambda: alhmc.Problem(INPUTS | {"a": 2.0}, "fy - s", model=lambda P: {"s": P}), False),
        (lambda: alhmc.Problem(INPUTS, lambda P, a, fy: min(fy - P * k / a for k in (0.5, 1)), named=True), False),
        (lambda: alhmc.Problem(INPUTS, lambda x: x[2] - x[0]), False),
    ],
)
def test_a_random_input_that_nothing_reads(problem, is_unread):
    assert said(problem(), "reads the random input 'a'") == is_unread


@pytest.mark.parametrize(
    ("limit_state", "is_one"),
    [
        ("s > fy", True),
        ({"b": "s < fy", "c": "fy - s"}, True),
        (lambda s, fy: float(s > fy - 2), True),
        ("fy - s * (a > 1)", False),
    ],
)
def test_a_limit_state_that_is_a_comparison(limit_state, is_one):
    assert said(alhmc.Problem(INPUTS, limit_state, model=lambda P, a: {"s": P}), "is a comparison") == is_one


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("sign", [1, -1])
def test_a_structure_that_fails_at_the_medians(method, sign):
    result = run_method(method, normal_problem(lambda x: sign * (2 - x[0]), gradient=lambda x: [-sign, 0]))
    assert any("fails at the medians" in text for text in result.warnings) == (sign < 0)


def test_failure_at_the_medians_is_seen_though_it_is_unlikely():
    result = alhmc.active_learning(normal_problem(lambda x: x @ x - 0.3), seed=1)
    assert (result.pf < 0.2, any("fails at the medians" in text for text in result.warnings)) == (True, True)


def test_the_upper_end_of_a_fragility_curve_is_no_slip():
    curve = alhmc.sweep(lambda level: normal_problem(lambda x: level - x[0]), [-1.0, 2.0], seed=1)
    assert (curve.results[0].pf, curve.warnings) == (pytest.approx(ndtr(1), rel=0.05), [])


@pytest.mark.slow
@pytest.mark.parametrize("rounded_in", ["the model", "the problem", "the printing", None])
def test_a_design_on_a_staircase(rounded_in):
    def joint(n):
        inputs = {"P": INPUTS["P"], "n": int(n) if rounded_in == "the problem" else n, "fy": INPUTS["fy"]}
        digits = 1 if rounded_in == "the printing" else 9
        whole = int if rounded_in == "the model" else float
        return alhmc.Problem(inputs, "fy - s", model=lambda P, n: {"s": round(30 * P / whole(n), digits)})

    found = alhmc.design(joint, beta=2.5, between=(20, 50), seed=1, max_calls=60, tolerance=0.6)
    is_one = rounded_in in ("the model", "the problem")
    assert (found.converged, any("staircase" in text for text in found.warnings)) == (not is_one, is_one)
    assert found.calls == len(found.design[0]) + found.repeats


@pytest.mark.slow
def test_a_design_goes_on_until_the_bounds_close_at_its_own_value():
    inputs = {"P": alhmc.gumbel(mean=70, cov=0.15), "fy": alhmc.lognormal(mean=300, cov=0.08)}

    def bar(P, A):
        if P / A > 280:
            raise alhmc.ModelError("no equilibrium")
        return {"s": P / A}

    found = alhmc.design(
        lambda A: alhmc.Problem(inputs | {"A": A}, "fy - s", model=bar),
        beta=3.5,
        between=(0.3, 0.9),
        seed=1,
        on_error="fail",
        batch_size=4,
    )
    assert (found.converged, found.value) == (True, pytest.approx(0.4858, rel=0.01))


@pytest.mark.parametrize(("system", "pf"), [("parallel", 0.75**3), ({"at_least": 2}, 0.75**3 + 3 * 0.75**2 * 0.25)])
def test_systems_count_modes_and_not_their_elements(system, pf):
    modes = normal_problem(lambda x: {"a": x[:, :2], "b": x[:, 2:4], "c": x[:, 4:]}, 6, vectorized=True, system=system)
    result = alhmc.monte_carlo(modes, samples=20_000, seed=1)
    assert result.pf == pytest.approx(pf, rel=4 * result.cov)


@pytest.mark.parametrize(
    ("limit_state", "pf"), [({"cables": "s"}, 1 / 8), ({"s[0]": "x1", "s[1]": "x2", "t": "x3"}, 1 / 8)]
)
def test_the_elements_of_a_lone_mode_and_modes_named_like_elements_each_count(limit_state, pf):
    def model(x1, x2, x3):
        return {"s": np.column_stack([x1, x2, x3])}

    problem = alhmc.Problem(
        alhmc.Inputs.standard_normal(3), limit_state, model=model, vectorized=True, system="parallel"
    )
    result = alhmc.monte_carlo(problem, samples=20_000, seed=1)
    assert result.pf == pytest.approx(pf, rel=4 * result.cov)


def test_more_modes_than_there_are_is_refused_before_any_run():
    with pytest.raises(ValueError, match="only 2.*counts once"):
        alhmc.Problem(INPUTS, {"b": "fy - s", "c": "fy - s"}, model=lambda P: {"s": [P, P]}, system={"at_least": 3})
