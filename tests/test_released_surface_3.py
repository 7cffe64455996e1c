"""A program against the release that added evidence, years, guides, seeds, FORM and optima. Never edit it to fit."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import alhmc
from alhmc.cli.main import main

PF = ndtr(-2)
INPUTS = {"load": alhmc.normal(mean=10, std=2), "limit": alhmc.normal(mean=9, std=0.9), "year": 1}
OF_CURVES = """values results calls converged stop_reason warnings name parameter repeats reused history design outputs
predictions""".split()  # noqa: SIM905


def bar(load):
    return {"force": 0.6 * load}


def problem(limit=9.0, given=()):
    inputs = INPUTS | {"limit": alhmc.normal(mean=limit, std=0.9)}
    return alhmc.Problem(inputs, "limit - force", model=bar, given=given)


def assert_is_a_curve(curve, kind):
    assert all(hasattr(curve, name) for name in OF_CURVES)
    assert kind.from_json(curve.to_json()).calls == curve.calls
    assert curve.plot().axes
    assert "<html" in curve.report(path=None)


def test_fits_to_few_and_censored_values():
    values, ran_out = [0.8, 1.1, 1.3, 1.7, 2.0, 2.0], [0, 0, 0, 0, 1, 1]
    plain = alhmc.fitted(values, "lognormal")
    assert alhmc.fitted(values, "lognormal", predictive=True).ppf(0.01) < plain.ppf(0.01)
    assert alhmc.fitted(values, "lognormal", censored=ran_out).ppf(0.5) > plain.ppf(0.5)


def test_evidence():
    tested = problem(given=["force > 0", alhmc.measured("limit", 9, std=0.9)])
    result, pf = alhmc.active_learning(tested, seed=1), ndtr(-3 / (1.2**2 + 0.9**2 / 2) ** 0.5)
    assert result.pf == pytest.approx(pf, rel=0.1)
    assert result.updated["limit"] == pytest.approx({"mean": 9, "std": 0.9 / 2**0.5}, rel=0.1)
    assert result.plot_updated().axes
    for method in (alhmc.subset_simulation, alhmc.monte_carlo):
        assert method(tested, samples=5000, seed=1).pf == pytest.approx(pf, rel=0.5)


def test_a_lifetime():
    life = alhmc.lifetime(problem(), periods=3, time="year", renewed=["load", "limit"], survived=1, seed=1)
    assert (life.times.tolist(), life.survived, life.renewed) == ([1, 2, 3], 1, ["load", "limit"])
    assert [life.cumulative[-1], life.rate[-1]] == pytest.approx([1 - (1 - PF) ** 2, PF], rel=0.1)
    assert life.cumulative_interval.shape == life.rate_interval.shape == (3, 2)
    assert (life.service_life(1.85), life.service_life(1.85, of="rate")) == (2, 3)
    assert_is_a_curve(life, alhmc.LifetimeResult)


def test_a_fragility_curve():
    def shaken(peak):
        return alhmc.Problem({"capacity": stats.lognorm(0.4), "peak": peak}, lambda x: x[0] - x[1])

    curve = alhmc.sweep(shaken, [0.5, 1.0, 2.0], seed=1)
    fit, total = curve.lognormal_fit(), curve.integrate(distribution=stats.lognorm(0.1))
    assert [fit.median, fit.dispersion] == pytest.approx([1.0, 0.4], rel=0.1)
    assert [total.pf, *total.interval] == pytest.approx([0.5] * 3, rel=0.2)


def test_a_cheap_model():
    result = alhmc.active_learning(problem(), cheap=problem(), cheap_cost=0.01, seed=1)
    assert result.pf == pytest.approx(PF, rel=0.1)
    assert result.cheap_calls >= 1
    assert result.cheap_gain >= 1


def test_a_seed():
    def shake(motion):
        return {"force": np.random.default_rng(motion).normal(6, 1.2)}

    shaken = alhmc.Problem({"motion": alhmc.seed(), "limit": INPUTS["limit"]}, "limit - force", model=shake)
    low, high = alhmc.active_learning(shaken, max_calls=50, batch_size=10, seed=1).interval
    assert low < PF < high


def test_form_importance_sampling_and_a_target():
    first_order = alhmc.form(problem(), seed=1, workdir="w")
    assert [first_order.modes[0][name] for name in ("form_beta", "sorm_beta")] == pytest.approx([2, 2], abs=0.01)
    factors = first_order.partial_factors({"limit": 0.05, "load": "mean"}, beta=3, mode=0)
    assert factors["load"] == pytest.approx({"characteristic": 10, "design": 14.8, "gamma": 1.48}, rel=0.01)
    sampled = alhmc.importance_sampling(problem(), target_cov=0.1, seed=1)
    assert sampled.pf == pytest.approx(PF, rel=0.4)
    assert "<html" in sampled.report(path=None, beta=3, period="50 years", characteristic={"limit": 0.05})


def test_an_optimum():
    best = alhmc.optimize(
        problem, cost=lambda limit: limit, between={"limit": (8, 12)}, beta=2, constraints=[lambda limit: limit], seed=1
    )
    assert [best.value["limit"], best.nearest["limit"], best.cost, *best.interval] == pytest.approx([9] * 5, rel=0.02)
    assert [best.betas["system"], *best.beta_intervals["system"]] == pytest.approx([2] * 3, abs=0.1)
    assert (best.binding, best.result.converged, list(best.between)) == (["system"], True, ["limit"])
    assert best.beta is not None
    assert_is_a_curve(best, alhmc.OptimumResult)


def test_a_program_that_exits_with_a_warning():
    Path("deck").write_text("echo u {{n:d}}; exit 1\n")
    command = alhmc.Command(
        ["sh", "in"], templates={"in": "deck"}, outputs={"u": r"u (\S+)"}, limit_state="5 - u", exit_codes=[1]
    )
    assert command(n=2) == 3


STUDY = """
[variables]
load = { distribution = "normal", mean = 10, std = 2, characteristic = "mean" }
limit = { distribution = "normal", mean = 9, std = 0.9, characteristic = 0.05 }
year = 1
[model]
limit_state = "limit - 0.6 * load"
[target]
beta = 2
period = "50 years"
[method]
seed = 1
tracking = false
"""
KINDS = """
[variables]
a = { distribution = "normal", data = [1, 2, 3, 4], predictive = true }
b = { distribution = "normal", data = [1, 2, 3, 4], censored = [0, 0, 0, 1] }
c = { distribution = "seed" }
[model]
limit_state = "a - 2.5 + 0 * (b + c)"
[method]
name = "monte-carlo"
samples = 4000
seed = 1
tracking = false
"""
GIVEN = '[given]\nholds = ["load > 0"]\nmeasured = [{ what = "limit", value = 9, std = 20 }]'
CHEAP = '[cheap]\ncost = 0.01\nlimit_state = "limit - 0.5 * load"'
LIFETIME = '[lifetime]\nperiods = 2\ntime = "year"\nrenewed = ["load"]\nsurvived = 1'
OPTIMIZE = '[optimize]\ncost = "a"\nconstraints = ["a > 0"]\nvariables.a = { vary = "limit.mean", values = [8, 10] }'


@pytest.mark.parametrize(
    ("study", "flags", "expected"),
    [
        (KINDS, "", {"pf": pytest.approx(0.5, rel=0.1)}),
        (STUDY, "--method form", {"pf": pytest.approx(PF, rel=0.01)}),
        (STUDY, "--method importance-sampling", {"pf": pytest.approx(PF, rel=0.4)}),
        (STUDY + GIVEN, "", {"pf": pytest.approx(PF, rel=0.1)}),
        (STUDY + CHEAP, "", {"pf": pytest.approx(PF, rel=0.1)}),
        (STUDY + LIFETIME, "", {"format": "alhmc-lifetime", "survived": 1}),
        (STUDY + OPTIMIZE, "", {"format": "alhmc-optimum", "value": {"a": 10}}),
    ],
    ids=["variables", "form", "importance sampling", "given", "cheap", "lifetime", "optimize"],
)
def test_study_files(study, flags, expected, capsys):
    Path("s.toml").write_text(study)
    assert main(f"run s.toml --json {flags}".split()) == 0
    result = json.loads(capsys.readouterr().out)
    assert {key: result[key] for key in expected} == expected
