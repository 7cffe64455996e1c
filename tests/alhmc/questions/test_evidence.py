import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import alhmc
from alhmc import measured, normal
from alhmc.cli.main import main
from alhmc.inputs.marginals import Marginals
from alhmc.models.limit_state.evidence import Evidence
from alhmc.models.limit_state.question import Question
from tests.helpers import closes_on, holds

INPUTS = {"r": normal(mean=10, std=1), "s": normal(mean=6, std=1)}
# r measured as 10.5 ± 0.5 is normal with a mean of 10.4 and a variance of 0.2.
MEASURED_PF, PRIOR_PF = special.ndtr(-4.4 / math.sqrt(1.2)), special.ndtr(-4 / math.sqrt(2))


def member(r):
    return {"capacity": 2 * r}


def standing(*given, model=member, inputs=INPUTS):
    return alhmc.Problem(inputs, "capacity - 2 * s", model=model, vectorized=True, given=given)


def after_a_proof_load(least):
    return stats.norm(10).expect(stats.norm(6).sf, lb=least, conditional=True)


@pytest.mark.slow
@pytest.mark.parametrize("evidence", [measured("r", 10.5, std=0.5), measured("capacity", 21, std=1)])
@pytest.mark.parametrize("method", [alhmc.active_learning, alhmc.subset_simulation])
def test_a_measurement_gives_the_conjugate_answer(method, evidence):
    result = method(standing(evidence), seed=1)
    assert (result.converged, holds(result, MEASURED_PF), holds(result, PRIOR_PF)) == (True, True, False)
    assert result.updated["r"] == pytest.approx({"mean": 10.4, "std": 0.2**0.5}, rel=0.15)
    assert result.sensitivity["s"]["mean"] == pytest.approx(-(1.2**-0.5), abs=4 * result.sensitivity_error["s"]["mean"])
    assert alhmc.Result.from_json(result.to_json()) == result


def along_a_line(count):
    """Readings of a + t b, whose posterior is normal; failure is a + b + s > 4."""
    places = np.linspace(0, 1, count)
    readings = 0.5 + 0.3 * places + 0.5 * np.random.default_rng(1).standard_normal(count)
    given = [measured(f"a + {t} * b", value, std=0.5) for t, value in zip(places, readings, strict=True)]
    terms = np.column_stack([np.ones(count), places]) / 0.5
    covariance = np.linalg.inv(np.eye(2) + terms.T @ terms)
    pf = special.ndtr(((covariance @ terms.T @ readings / 0.5).sum() - 4) / math.sqrt(1 + covariance.sum()))
    inputs = dict.fromkeys("abs", stats.norm())
    return alhmc.Problem(inputs, lambda x: 4 - x.sum(axis=1), vectorized=True, given=given), pf


THIN = {
    "a precise measurement": (standing(measured("capacity", 17, std=0.002)), special.ndtr(-2.5)),
    "a narrow band": (standing("16.99 < capacity < 17.01"), special.ndtr(-2.5)),
    "many measurements": along_a_line(16),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", THIN)
def test_subset_simulation_moves_within_thin_evidence(name):
    problem, pf = THIN[name]
    results = [alhmc.subset_simulation(problem, seed=seed) for seed in range(12)]
    found = np.array([one.pf for one in results])
    assert abs(found.mean() - pf) < 3 * found.std(ddof=1) / math.sqrt(len(found)) < pf / 2
    assert sum(one.converged and holds(one, pf) for one in results) >= 10


def test_control_chains_that_cannot_adapt_say_that_they_are_stuck():
    kernel = alhmc.RSHMC(learn_mass=False)
    result = alhmc.subset_simulation(THIN["a precise measurement"][0], kernel=kernel, samples=300, seed=1)
    assert (result.converged, result.interval) == (False, (0, 1))
    assert "hardly move" in result.stop_reason


@pytest.mark.slow
@pytest.mark.parametrize("kernel", ["rs-hmc", "cw-mh"])
def test_subset_simulation_is_unbiased_given_measurements_on_both_sides_of_a_joint_density(kernel):
    inputs = alhmc.JointDensity(
        lambda x: -0.5 * ((x[:, 0] - 10) ** 2 + (x[:, 1] - 6) ** 2),
        2,
        sample=lambda n, rng: rng.standard_normal((n, 2)) + np.array([10, 6]),
        names=["r", "s"],
    )
    problem = standing(measured("capacity", 18, std=1), measured("s", 7, std=1), inputs=inputs)
    found = np.array([alhmc.subset_simulation(problem, kernel=kernel, seed=seed).pf for seed in range(12)])
    pf = special.ndtr(-(9.2 - 6.5) / math.sqrt(0.2 + 0.5))
    assert abs(found.mean() - pf) < 3 * found.std(ddof=1) / math.sqrt(len(found)) < pf


def test_an_interrupted_subset_simulation_repeats_no_run():
    problem = standing(measured("capacity", 17, std=0.05))
    whole = alhmc.subset_simulation(problem, samples=200, seed=1)
    assert not alhmc.subset_simulation(problem, samples=200, seed=1, workdir="w", max_calls=500).converged
    resumed = alhmc.subset_simulation(problem, samples=200, workdir="w")
    assert (resumed.pf, resumed.calls) == (whole.pf, whole.calls)


@pytest.mark.slow
@pytest.mark.parametrize("method", [alhmc.active_learning, alhmc.monte_carlo])
def test_any_number_of_readings_of_one_quantity_are_pooled(method):
    stds = np.tile([1.0, 2.0], 60)
    values = 16 + stds * np.random.default_rng(0).standard_normal(len(stds))
    precision = 1 + (4 / stds**2).sum()
    mean = (10 + (2 * values / stds**2).sum()) / precision
    result = method(standing(*(measured("capacity", v, std=s) for v, s in zip(values, stds, strict=True))), seed=1)
    assert (result.converged, result.warnings) == (True, [])
    assert holds(result, special.ndtr((6 - mean) / math.sqrt(1 + 1 / precision)))


def test_readings_that_disagree_are_not_hidden_in_their_mean():
    def two_readings(std):
        return standing(measured("r", 9, std=std), measured("r", 11, std=std))

    result = alhmc.monte_carlo(two_readings(0.4), samples=1000, seed=1)
    assert any("scatter 3.5 times" in warning for warning in result.warnings)
    with pytest.raises(ValueError, match="contradicts itself"):
        two_readings(0.1)


def test_too_many_different_measurements_are_refused():
    with pytest.raises(ValueError, match="at most 30 different quantities"):
        along_a_line(31)


def test_monte_carlo_is_unbiased_given_both_kinds():
    problem = standing("s > 7", measured("capacity", 18, std=2))
    pf = stats.norm(6).expect(stats.norm(9.5, 0.5**0.5).cdf, lb=7, conditional=True)
    results = [alhmc.monte_carlo(problem, samples=20_000, seed=seed) for seed in range(20)]
    found = np.array([one.pf for one in results])
    assert abs(found.mean() - pf) < 3 * found.std(ddof=1) / math.sqrt(len(found))
    assert sum(holds(one, pf) for one in results) >= 17


@pytest.mark.slow
def test_new_evidence_reuses_the_runs_and_never_the_answer():
    before = alhmc.active_learning(standing(), workdir="w", seed=1)
    after = alhmc.active_learning(standing("capacity > 18"), workdir="w", seed=1)
    assert closes_on(before, PRIOR_PF)
    assert closes_on(after, after_a_proof_load(9))
    assert after.reused == before.calls
    assert alhmc.active_learning(standing(), workdir="w").pf == pytest.approx(before.pf, rel=0.1)
    page = after.report()
    assert "capacity &gt; 18" in page
    assert after.plot_updated().axes


@pytest.mark.slow
def test_evidence_on_an_output_that_the_stored_runs_lack_gets_runs_of_its_own():
    alhmc.active_learning(standing(), workdir="w", seed=1)
    problem = standing(measured("stiffness", 31.5, std=1.5), model=lambda r: member(r) | {"stiffness": 3 * r})
    result = alhmc.active_learning(problem, workdir="w", seed=1)
    assert closes_on(result, MEASURED_PF)
    assert any("lack an output that the evidence uses" in warning for warning in result.warnings)


@pytest.mark.slow
def test_an_interrupted_study_repeats_no_run():
    points = []

    def counted(r):
        points.extend(r)
        return member(r)

    problem = standing("capacity > 18", model=counted)
    alhmc.active_learning(problem, workdir="w", seed=1, max_calls=13)
    result = alhmc.active_learning(problem, workdir="w")
    assert (len(points), closes_on(result, after_a_proof_load(9))) == (result.calls, True)


@pytest.mark.slow
@pytest.mark.parametrize(
    "tested",
    [
        lambda proof: standing("capacity > proof", inputs=INPUTS | {"proof": proof}),
        lambda proof: standing(f"capacity > {proof}"),
    ],
)
def test_which_proof_load_would_do(tested):
    design = alhmc.design(tested, beta=3.5, between=(15, 21), seed=1)
    assert design.converged
    assert -special.ndtri(after_a_proof_load(design.value / 2)) == pytest.approx(3.5, abs=0.03)


@pytest.mark.slow
def test_failure_too_far_out_beside_rare_evidence_on_inputs_keeps_the_truth_under_the_upper_end():
    inputs = dict.fromkeys("abs", stats.norm())
    problem = alhmc.Problem(inputs, lambda x: 5.6 - x[:, 2], vectorized=True, given=["a > 4.5", "b > 3.5"])
    result = alhmc.active_learning(problem, seed=1)
    assert holds(result, special.ndtr(-5.6))
    assert result.interval[1] < 1e-4


def test_unlikely_evidence_gets_a_warning():
    result = alhmc.subset_simulation(standing(measured("capacity", 11, std=0.2)), seed=1)
    assert any("unlikely" in warning for warning in result.warnings)


@pytest.mark.parametrize("method", [alhmc.active_learning, alhmc.subset_simulation, alhmc.monte_carlo])
def test_impossible_evidence_on_inputs_costs_no_run(method):
    with pytest.raises(ValueError, match="evidence"):
        method(standing("r > 11", "r < 9", model=lambda r: pytest.fail("it ran")), seed=1)


@pytest.mark.parametrize(
    "call",
    [
        alhmc.astpa,
        alhmc.form,
        alhmc.importance_sampling,
        lambda problem: alhmc.subset_simulation(problem, kernel="bb-hmc"),
        lambda problem: alhmc.active_learning(problem, cheap=standing("r > 8"), cheap_cost=0.1),
    ],
)
def test_a_method_that_cannot_take_evidence_refuses(call):
    with pytest.raises(ValueError, match="evidence"):
        call(standing("r > 9", model=lambda r: pytest.fail("it ran")))


@pytest.mark.parametrize(
    "make",
    [
        lambda: standing("r - 9"),
        lambda: standing("r == 9"),
        lambda: standing(lambda r: r > 9),
        lambda: measured("r > 1", 1, std=1),
        lambda: measured("r", 1, std=0),
    ],
)
def test_bad_evidence_is_named(make):
    with pytest.raises((ValueError, TypeError), match=r"given|measured"):
        make()


def test_a_study_file(capsys):
    Path("s.toml").write_text(
        """
        [variables]
        r = { distribution = "normal", mean = 10, std = 1 }
        s = { distribution = "normal", mean = 6, std = 1 }
        [model]
        limit_state = "r - s"
        [given]
        holds = ["r > 0"]
        measured = [{ what = "2 * r", value = 21, std = 1 }]
        """
    )
    assert main(["run", "s.toml", "--seed", "1", "--json", "--no-tracking"]) == 0
    assert closes_on(alhmc.Result.from_json(capsys.readouterr().out), MEASURED_PF)


@pytest.mark.slow
@pytest.mark.parametrize("table", [dict, pd.DataFrame])
def test_runs_by_hand(table):
    learner = alhmc.ActiveLearner(standing(measured("stiffness", 31.5, std=1.5)), batch_size=4, seed=1)
    x = learner.ask()
    for lacking in (2 * (x[:, 0] - x[:, 1]), table(member(x[:, 0]))):
        with pytest.raises(ValueError, match="tell: the evidence uses 'stiffness'"):
            learner.tell(x, lacking)
    while len(x := learner.ask()):
        learner.tell(x, table(member(x[:, 0]) | {"stiffness": 3 * x[:, 0]}))
    assert closes_on(learner.result(), MEASURED_PF)


def fatigue(a):
    """The life is infinite below the endurance limit, and 30 at a = 1."""
    return {"life": np.where(a < 0, np.inf, 30 / np.maximum(a, 1e-9)), "rate": np.maximum(a, 0)}


@pytest.mark.parametrize(
    ("method", "given", "between"),
    [
        ("monte_carlo", "life >= 30", (-9, 1)),
        ("monte_carlo", "life > 30", (-9, 1)),
        ("monte_carlo", "30 / rate > 30", (-9, 1)),
        ("monte_carlo", "30 / max(a, 0) > 30", (-9, 1)),
        ("monte_carlo", "sqrt(a) < 1", (0, 1)),
        ("monte_carlo", "life < 30", (1, 9)),
        ("subset_simulation", "life > 30", (-9, 1)),
        ("active_learning", "life > 30", (-9, 1)),
        ("active_learning", "life > 1e6", (-9, 0)),
    ],
)
def test_evidence_on_a_quantity_that_can_be_infinite(method, given, between):
    normals = {"a": stats.norm(), "b": stats.norm()}
    problem = alhmc.Problem(normals, "2 - b - a", model=fatigue, vectorized=True, given=given)
    options = {"monte_carlo": {"samples": 20_000}, "active_learning": {"max_calls": 60, "batch_size": 4}}
    result = getattr(alhmc, method)(problem, seed=1, **options.get(method, {}))
    exact = stats.norm.expect(lambda a: special.ndtr(a - 2), lb=between[0], ub=between[1], conditional=True)
    assert abs(result.pf - exact) < result.interval[1] - result.interval[0] < exact  # four standard errors


def test_journals_know_a_strict_inequality_as_they_did():
    stored = Question({"r > 9 (1)": "max((9) - (r) + 1e-13 * abs(r) + 1e-300)"}).fingerprint()
    evidence = Evidence.of(["r > 9"], Marginals({"r": stats.norm()}))
    assert evidence.fingerprint() == {f"given: {name}": part for name, part in stored.items()}


@pytest.mark.parametrize("method", ["active_learning", "monte_carlo", "subset_simulation"])
@pytest.mark.parametrize("given", ["capacty > 18", measured("capacty", 20, std=1)])
def test_a_misspelt_output_is_refused_after_one_run(method, given):
    calls = []
    problem = alhmc.Problem(INPUTS, "capacity - s", model=lambda r: calls.append(r) or member(r), given=given)
    with pytest.raises(ValueError, match="unknown name 'capacty'"):
        getattr(alhmc, method)(problem, seed=1)
    assert len(calls) == 1
