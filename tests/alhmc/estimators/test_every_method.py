"""What all four methods promise alike."""

import json
import os
import pickle
import random
import zlib

import numpy as np
import pytest
import torch
from scipy.special import ndtr

import alhmc
from tests.helpers import METHODS, Counted, holds, normal_problem, plane, plane_gradient, run_method

pytestmark = pytest.mark.parametrize("method", METHODS)
PF = ndtr(-2)


def problem_of(model=lambda x: plane(x, 2)):
    return normal_problem(model, gradient=plane_gradient)


def test_the_answer_the_count_and_the_stored_form(method):
    model = Counted(lambda x: plane(x, 2))
    result = run_method(method, problem_of(model))
    assert result.converged
    assert result.pf == pytest.approx(PF, rel=4 * result.cov)
    assert result.calls == model.calls
    assert result.beta == pytest.approx(2, abs=0.25)
    assert (result.bounds is None) == (method != "active_learning")
    assert f"{result.pf:.3e}" in str(result)
    json.loads(result.to_json(), parse_constant=pytest.fail)
    assert alhmc.Result.from_json(result.to_json()) == result == pickle.loads(pickle.dumps(result))


@pytest.mark.slow
def test_a_seed_decides_all_and_global_state_is_left_alone(method):
    def state():
        generators = torch.get_rng_state().tolist(), np.random.get_state()[1].tolist(), random.getstate()  # noqa: NPY002
        return generators, torch.get_num_threads(), torch.get_default_dtype()

    before, first = state(), run_method(method, problem_of(), seed=None)
    assert state() == before
    with torch.no_grad():
        assert run_method(method, problem_of(), seed=first.seed) == first
    assert run_method(method, problem_of(), seed=1).history != run_method(method, problem_of(), seed=2).history


def test_a_model_that_nearly_always_fails(method):
    result = run_method(method, problem_of(lambda x: plane(x, -7)))
    assert result.pf > 0.85
    assert result.interval[1] == 1


def test_a_users_bug_stops_the_study_and_no_run_is_lost(method):
    def buggy(x):
        if model.calls == 15 and not mended:
            raise KeyError("my bug")
        return plane(x, 2)

    model, mended = Counted(buggy), False
    with pytest.raises(KeyError, match="my bug"):
        run_method(method, problem_of(model), workdir="study")
    mended = True
    result = run_method(method, problem_of(model), workdir="study", seed=None)
    assert result.calls == model.calls - 1
    assert result.converged
    assert run_method(method, problem_of(model), workdir="study").pf == result.pf
    assert model.calls == result.calls + 1


def test_a_larger_budget_extends_a_study(method):
    small, large = {
        "active_learning": (13, 60),
        "subset_simulation": (300, 900),
        "astpa": (600, 900),
        "monte_carlo": (1100, 1500),
    }[method]
    model = Counted(lambda x: plane(x, 2))
    first = run_method(method, problem_of(model), workdir="study", max_calls=small)
    second = run_method(method, problem_of(model), workdir="study", max_calls=large)
    assert first.calls == small < second.calls == model.calls == len(np.unique(model.points, axis=0))
    assert second.converged


def test_crashes_deep_in_the_failure_domain_widen_the_interval(method):
    result = run_method(method, problem_of(lambda x: np.nan if plane(x, 2) < -0.2 else plane(x, 2)))
    assert holds(result, PF)
    assert not result.converged
    assert result.failed_calls == len(result.failed_runs) or result.failed_calls > 200
    assert f"{result.failed_calls} runs failed" in " ".join(result.warnings)


def test_sporadic_crashes_are_never_dropped(method):
    model = Counted(lambda x: np.nan if zlib.crc32(x.tobytes()) % 10 == 0 else plane(x, 2))
    result = run_method(method, problem_of(model))
    assert result.failed_calls == np.isnan([model.function(x) for x in model.points]).sum() > 0
    assert holds(result, PF)
    assert result.converged == (method != "monte_carlo")


def test_crashes_can_count_as_failure(method):
    def collapsing(x):
        if plane(x, 2) <= 0:
            raise alhmc.ModelError("no convergence")
        return plane(x, 2)

    result = run_method(method, problem_of(collapsing), on_error="fail")
    assert result.converged
    assert result.pf == pytest.approx(PF, rel=max(4 * result.cov, 0.1))
    with pytest.raises(alhmc.ModelError, match="no convergence"):
        run_method(method, problem_of(collapsing), on_error="raise")


def test_a_model_that_always_crashes_stops_early_and_can_be_mended(method):
    def solver(x):
        if not mended:
            raise alhmc.ModelError("no licence")
        return plane(x, 2)

    model, mended = Counted(solver), False
    with pytest.raises(alhmc.ModelError, match="failed on all.*no licence"):
        run_method(method, problem_of(model), workdir="study")
    assert model.calls == 8
    mended = True
    assert run_method(method, problem_of(model), workdir="study").converged


@pytest.mark.parametrize(
    "options",
    [
        {"seed": -1},
        {"seed": 1.5},
        {"max_calls": 0},
        {"on_error": "skip"},
        {"executor": 4},
        {"workers": 0},
        {"tracking": 3},
        {"workdir": 3},
    ],
)
def test_a_bad_option_is_named_before_any_call(method, options):
    model = Counted(plane)
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        run_method(method, problem_of(model), **options)
    assert model.calls == 0


def test_a_size_that_cannot_be_meant_is_refused_with_the_limit(method):
    option, model = {"active_learning": "verify", "astpa": "max_calls"}.get(method, "samples"), Counted(plane)
    with pytest.raises(ValueError, match=f"{option} must be at most 1[0,]+, got 1,000,000,000,000"):
        run_method(method, problem_of(model), workdir="study", **{option: 1e12})
    assert (model.calls, os.listdir()) == (0, [])
