import json
from pathlib import Path

import numpy as np
import pytest

import alhmc
from alhmc.cli.main import main
from experiments.problems.guided import pair
from tests.helpers import PLANE_PF, Counted, closes_on, holds, normal_problem, plane


def wavy(x):
    return 3 - x[..., 0] + 0.4 * np.sin(2 * x[..., 1])


def biased(x):
    return 0.8 * wavy(x) + 0.3


WAVY_PF = 1.914e-3  # by quadrature


def guided(cheap=biased, exact=wavy, cost=0.01, **options):
    cheap = normal_problem(cheap, vectorized=True)
    return alhmc.active_learning(normal_problem(exact), cheap=cheap, cheap_cost=cost, seed=1, **options)


@pytest.mark.slow
@pytest.mark.parametrize("cost", [0.01, 1e-7])
def test_the_answer_is_the_exact_models_in_fewer_calls(cost):
    result = guided(cost=cost)
    assert closes_on(result, WAVY_PF)
    assert result.calls < alhmc.active_learning(normal_problem(wavy), seed=1).calls
    assert result.cheap_gain > 2
    assert (result.cheap_calls > 10_000) == (cost < 1e-6)
    assert "times smaller" in str(result)


@pytest.mark.slow
def test_a_useless_guide_loses():
    result = guided(lambda x: np.cos(3 * x[:, 1]))
    assert closes_on(result, WAVY_PF)
    assert "it did not help" in str(result)


@pytest.mark.slow
def test_a_rough_guide_is_held_to_its_share_of_the_cost():
    result = guided(lambda x: wavy(x) + 0.2 * np.sin(1e4 * x[:, 0] + 3e4 * x[:, 1]), cost=0.05)
    assert closes_on(result, WAVY_PF)
    assert 2 * result.calls < result.cheap_calls <= 0.2 * result.calls / 0.05


def test_a_dear_guide_is_run_no_more_once_it_has_lost():
    result = guided(lambda x: np.cos(3 * x[:, 1]), cost=0.3)
    assert closes_on(result, WAVY_PF)
    assert len({record["cheap_calls"] for record in result.history[1:]}) == 1


def test_a_guide_is_only_tried_where_the_first_runs_close_the_bounds():
    result, alone = guided(exact=plane), alhmc.active_learning(normal_problem(plane), seed=1)
    assert (result.cheap_calls, result.calls, result.pf) == (1, alone.calls, alone.pf)
    assert "it was not needed" in str(result)


@pytest.mark.slow
def test_a_mode_is_guided_by_that_of_its_name():
    def model(x1, x2):
        return {"u": x1 + 0.4 * np.sin(2 * x2), "v": x2 + 0.4 * np.sin(2 * x1)}

    modes, inputs = [("a", "3 - u"), ("b", "3.2 + v")], normal_problem().inputs
    exact, cheap = (alhmc.Problem(inputs, dict(one), model=model) for one in (modes, modes[::-1]))
    assert alhmc.active_learning(exact, cheap=cheap, cheap_cost=0.01, seed=1).cheap_gain > 3


def test_a_slip_in_a_guide_shows_before_any_exact_run():
    exact = Counted(plane)
    with pytest.raises(IndexError):
        guided(lambda x: x[:, 7], exact)
    assert not exact.calls


def test_a_guide_that_always_fails_is_given_up():
    result = guided(lambda x: np.full(len(x), np.nan), plane)
    assert closes_on(result, PLANE_PF)
    assert any("given up" in warning for warning in result.warnings)


@pytest.mark.slow
def test_neither_model_repeats_a_run_and_a_changed_guide_voids_only_its_own(capsys):
    exact, cheap = Counted(wavy), Counted(biased)
    guided(cheap, exact, workdir="w", max_calls=13)
    second = guided(cheap, exact, workdir="w", max_calls=15)
    assert (exact.calls, cheap.calls) == (15, second.cheap_calls)
    assert cheap.calls > exact.calls
    assert len(np.unique(cheap.points, axis=0)) == cheap.calls
    assert main(["export", "w/cheap"]) == 0
    assert len(capsys.readouterr().out.splitlines()) == 1 + cheap.calls
    third = guided(lambda x: wavy(x) + 0.1, exact, workdir="w")
    assert closes_on(third, WAVY_PF)
    assert exact.calls == third.calls
    assert any("cheap-1" in warning for warning in third.warnings)


@pytest.mark.slow
def test_among_many_inputs_the_rest_is_scatter_and_the_pool_is_not_drawn_twice():
    exact, cheap, cost = pair("frame34")
    cheap.limit_state = counted = Counted(cheap.limit_state)
    options = {"cheap": cheap, "cheap_cost": cost, "seed": 1, "workdir": "w", "max_calls": 300}
    first = alhmc.active_learning(exact, tolerance=0.25, **options)
    result = alhmc.active_learning(exact, **options)
    assert closes_on(result, exact.reference)
    assert result.calls <= 150
    # The tighter tolerance may need more exact runs, or only a larger pool.
    assert first.cheap_calls < counted.calls == result.cheap_calls < first.cheap_calls + 4500
    assert holds(first, exact.reference)


def bent(x):
    return plane(x) + 0.25 * np.sin(2 * x[..., 0])


def rough(x):
    return bent(x) + 0.05 * np.sin(50 * x[..., 1])


def pooled(exact, cheap, vectorized=True, **options):
    exact, cheap = normal_problem(exact, 26, vectorized=True), normal_problem(cheap, 26, vectorized=vectorized)
    options = {"max_calls": 50, "batch_size": 10, "tolerance": 0.5, "seed": 1} | options
    return alhmc.active_learning(exact, cheap=cheap, cheap_cost=1e-4, **options)


@pytest.mark.slow
def test_the_unit_of_a_mode_that_never_governs_does_not_matter():
    def with_second_mode(g, unit):
        return lambda x: np.column_stack([g(x), unit * (g(x) + 2)])

    first, *others = (
        pooled(with_second_mode(bent, exact), with_second_mode(rough, cheap))
        for exact, cheap in [(1, 1), (1024, 1), (1, 1 / 1024)]
    )
    assert first.converged
    for other in others:
        assert other.converged
        assert other.cheap_gain == pytest.approx(first.cheap_gain, rel=0.3)
        assert holds(other, first.pf)


@pytest.mark.slow
def test_an_interrupted_pool_loses_no_finished_run(monkeypatch):
    points, stops = [], [700, 4200]

    def interrupted(x):
        if len(points) in stops:
            stops.remove(len(points))
            raise KeyboardInterrupt
        points.append(x.tobytes())
        return rough(x)

    monkeypatch.setattr("alhmc.models.execution.call.fingerprint", lambda *_: {})  # the stops are no part of it
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            pooled(bent, interrupted, vectorized=False, workdir="w")
    result = pooled(bent, interrupted, vectorized=False, workdir="w")
    assert len(set(points)) == len(points) == result.cheap_calls == pooled(bent, rough).cheap_calls


@pytest.mark.slow
def test_a_study_file_with_a_formula_on_some_inputs_and_workers(capsys):
    Path("s.toml").write_text(
        '[variables]\nR = { distribution = "normal", mean = 8, std = 1 }\n'
        'S = { distribution = "normal", mean = 3.757, std = 1 }\n'
        'T = { distribution = "normal", mean = 0, std = 0.01 }\n'
        '[model]\nlimit_state = "R - S - T"\n[cheap]\ncost = 0.01\nlimit_state = "R - 1.1 * S"\nvariables = { T = 0 }\n'
    )
    assert main(["run", "s.toml", "--no-tracking", "--seed", "1", "--json", "--workers", "2"]) == 0
    result = alhmc.Result.from_json(capsys.readouterr().out)
    assert closes_on(result, PLANE_PF)
    assert main(["status", "s.toml", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["cheap_calls"] == result.cheap_calls > 0
    assert main(["run", "s.toml", "--method", "monte-carlo"]) == main(["ask", "s.toml"]) == 2


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"cheap_cost": None}, "go together"),
        ({"cheap_cost": 1}, "between 0 and 1"),
        ({"cheap": plane}, "must be an alhmc.Problem"),
        ({"cheap": normal_problem(dim=3)}, "'x3', which the problem lacks"),
        ({"cheap": alhmc.Problem({"x1": alhmc.normal(mean=1, std=1)}, plane)}, "another distribution of 'x1'"),
        ({"gradients": True}, "does not go with gradients"),
    ],
)
def test_what_cannot_be_meant_is_refused_before_any_run(options, cause):
    problem = normal_problem(model := Counted(plane), gradient=np.ones_like)
    with pytest.raises((ValueError, TypeError), match=cause):
        alhmc.active_learning(problem, **{"cheap": normal_problem(), "cheap_cost": 0.1} | options)
    assert not model.calls
