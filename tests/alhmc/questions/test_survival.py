"""Lifetimes in which the past says much: a proof load, an event of one period, evidence on a renewed load.

The right values are by quadrature over the one input that is drawn once.
"""

import numpy as np
import pytest
from scipy.stats import norm

import alhmc
from alhmc import Lifetime, normal
from alhmc.cli.main import main
from tests.helpers import holds

pytestmark = pytest.mark.slow
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(120)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


def capacity(R):
    return {"capacity": R}


def test_a_sweep_resolves_the_few_failures_that_a_proof_load_has_left():
    def problem(mean):
        inputs = {"R": normal(mean=10, std=2), "S": normal(mean=mean, std=0.25), "year": 1}
        return alhmc.Problem(inputs, "capacity - S * (year > 1) - 9 * (year == 1)", model=capacity)

    strength, step = np.linspace(9, 14, 200_001, retstep=True)
    weights = norm.pdf(strength, 10, 2) * step / norm.sf(9, 10, 2)
    sweep = alhmc.sweep(problem, [8.1, 8.9], over=Lifetime(periods=2, time="year", renewed=["S"], survived=1), seed=1)
    for mean, result in zip(sweep.values, sweep.results, strict=True):
        assert result.converged
        assert holds(result, weights @ norm.sf(strength, mean, 0.25))
    assert not sweep.warnings


def test_an_optimum_takes_credit_for_the_loads_that_were_survived():
    strength, load = alhmc.lognormal(mean=220, cov=0.3), alhmc.gumbel(mean=130, std=8)

    def problem(share):
        inputs = {"R": strength, "load": load, "year": 1, "share": share}
        return alhmc.Problem(inputs, "capacity - load * (1 + (share - 1) * (year > 10))", model=capacity)

    over = Lifetime(periods=12, time="year", renewed=["load"], survived=10, of="rate")
    best = alhmc.optimize(problem, cost=lambda share: -share, between={"share": (0.5, 1)}, beta=3.8, over=over, seed=1)
    grid = np.linspace(50, 900, 20_001)
    weights = strength.pdf(grid) * load.cdf(grid) ** 10
    assert (best.converged, best.warnings) == (True, [])
    assert norm.isf(weights @ load.sf(grid / best.value["share"]) / weights.sum()) == pytest.approx(3.8, abs=0.04)


def test_the_target_of_one_mode_is_given_the_survival_of_the_whole_structure():
    def problem(d):
        inputs = {"R": normal(mean=0, std=1), "S": normal(mean=0, std=1), "year": 1, "d": d}
        modes = {"tested": "capacity - 0.7 + 10 * (year > 1)", "other": "d - capacity - S"}
        return alhmc.Problem(inputs, modes, model=capacity)

    over = Lifetime(periods=2, time="year", renewed=["S"], survived=1)
    best = alhmc.optimize(problem, cost=lambda d: d, between={"d": (3, 7)}, beta={"other": 3.3}, over=over, seed=1)
    grid = np.linspace(0.7, 8, 80_001)
    fails = norm.sf(best.value["d"] - grid)
    weights = norm.pdf(grid) * (1 - fails)
    assert norm.isf(weights @ fails / weights.sum()) == pytest.approx(3.3, abs=0.03)


def test_a_value_that_changes_the_years_survived_gets_a_warning():
    def problem(mean):
        inputs = {"R": normal(mean=300, std=40), "S": normal(mean=mean, std=8), "year": 1}
        return alhmc.Problem(inputs, "capacity - S - year", model=capacity)

    over = Lifetime(periods=4, time="year", renewed=["S"], survived=2)
    (warning,) = alhmc.sweep(problem, [150, 190], over=over, seed=1).warnings
    assert "also acts on the 2 periods that were survived" in warning


def test_evidence_of_an_optimum_is_taken_under_the_correlation_of_the_renewed_loads():
    correlation = [[1, 0, 0], [0, 1, 0.9], [0, 0.9, 1]]

    def problem(d):
        loads = {"S1": normal(mean=0, std=1), "S2": normal(mean=0, std=1)}
        inputs = alhmc.Inputs({"R": normal(mean=0, std=2), **loads, "year": 1, "d": d}, np.array(correlation))
        given = [alhmc.measured("margin", 5, std=0.5, at={"year": 1})]
        return alhmc.Problem(inputs, "margin + d", model=lambda R, S1, S2: {"margin": R - S1 - S2}, given=given)

    over = Lifetime(periods=2, time="year", renewed=["S1", "S2"])
    best = alhmc.optimize(problem, cost=lambda d: d, between={"d": (2, 8)}, beta=3.0, over=over, seed=1)
    gain = 4 / (4 + 3.8 + 0.25)
    strength = 5 * gain + np.sqrt(4 * (1 - gain)) * NODES
    pf = WEIGHTS @ (1 - norm.cdf((strength + best.value["d"]) / 3.8**0.5) ** 2)
    assert norm.isf(pf) == pytest.approx(3.0, abs=0.03)


def test_two_measurements_share_a_renewed_load_only_at_the_value_that_gives_them_one_date():
    def problem(when):
        inputs = {"R": normal(mean=0, std=1), "S": normal(mean=0, std=1), "year": 1}
        given = [alhmc.measured(name, 1.5, std=0.5, at={"year": year}) for name, year in (("p", 1), ("q", when))]
        return alhmc.Problem(inputs, "p + 3", model=lambda R, S: {"p": R - S, "q": R + S}, given=given)

    sweep = alhmc.sweep(problem, [1, 2], over=Lifetime(periods=3, time="year", renewed=["S"]), seed=1)
    for result, noise in zip(sweep.results, (0.25 / 2, 1.25 / 2), strict=True):  # the variance of the mean reading
        strength = 1.5 / (1 + noise) + np.sqrt(noise / (1 + noise)) * NODES
        assert holds(result, WEIGHTS @ (1 - norm.cdf(strength + 3) ** 3))


def test_a_mode_that_the_limit_state_has_in_one_year_alone_is_counted():
    def model(x0, x1, x2, x3, x4, x5, x6, x7):
        return {"a": (x1 + x2 + x3 + x4 + x5 + x6 + x7) / 7**0.5, "b": x0}

    inputs = {f"x{index}": normal(mean=0, std=1) for index in range(8)}
    problem = alhmc.Problem(inputs | {"year": 1}, {"A": "5 - a", "B": "4.2 + 20 * (year != 4) - b"}, model=model)
    life = alhmc.lifetime(problem, periods=12, time="year", renewed=list(inputs), seed=1)
    assert life.rate_interval[3, 0] <= norm.sf(5) + norm.sf(4.2) <= life.rate_interval[3, 1]
    assert life.meets(4.7, period=1) is False


def test_so_is_an_event_of_one_year_in_a_study_file_that_has_only_a_formula(tmp_path):
    (tmp_path / "s.toml").write_text(
        """
        [variables]
        R = { distribution = "normal", mean = 300, std = 25 }
        S = { distribution = "normal", mean = 100, std = 20 }
        year = 1
        [model]
        limit_state = "R - 1.5 * year - S - 102.5 * (year == 5)"
        [lifetime]
        periods = 12
        time = "year"
        renewed = ["S"]
        [method]
        seed = 1
        max_calls = 36
        tracking = false
        """
    )
    main(["run", "s.toml", "--workdir", "work"])
    life = alhmc.LifetimeResult.from_json((tmp_path / "work" / "result.json").read_text())
    assert not life.meets(3.8, period=12)  # the year 5 alone has a β of 2.81
    assert not life.converged or life.cumulative_interval[-1, 1] >= norm.sf(90 / np.hypot(25, 20))


def after_a_proof(bump):
    """The year 1 is a proof load, and in the year 3 the load is higher by `bump`."""
    inputs = {"R": normal(mean=10, std=1), "S": normal(mean=8, std=0.2), "year": 1, "bump": bump}
    return alhmc.Problem(inputs, "capacity - 9 * (year == 1) - (S + bump * (year == 3)) * (year > 1)", model=capacity)


def rates_after_a_proof(bump):
    strength = np.linspace(9, 16, 70_001)
    alive, rates = norm.pdf(strength, 10, 1), []
    for year in range(2, 6):
        fails = norm.sf(strength, 8 + bump * (year == 3), 0.2)
        rates.append(alive @ fails / alive.sum())
        alive = alive * (1 - fails)
    return np.array(rates)


def test_the_worst_year_is_found_after_a_proof_load():
    over = Lifetime(periods=5, time="year", renewed=["S"], survived=1, of="rate")
    sweep = alhmc.sweep(after_a_proof, [0.27, 0.3], over=over, seed=1)
    assert sweep.converged
    for bump, result in zip(sweep.values, sweep.results, strict=True):
        assert holds(result, rates_after_a_proof(bump).max())


def test_so_is_the_rate_of_every_year():
    life = alhmc.lifetime(after_a_proof(0.3), periods=5, time="year", renewed=["S"], survived=1, seed=1)
    low, high = life.rate_interval[1:].T
    assert ((low <= rates_after_a_proof(0.3)) & (rates_after_a_proof(0.3) <= high)).all()
    assert life.service_life(4.7, of="rate") == 2


def test_the_interval_of_a_thin_slice_holds_if_nothing_is_renewed():
    def model(R, V):
        return {"capacity": 0.6 * R + 0.8 * V}

    inputs = {"R": normal(mean=0, std=1), "V": normal(mean=0, std=1), "year": 1}
    problem = alhmc.Problem(inputs, "2.5 + capacity - 0.02 * sqrt(year)", model=model)
    before, after = norm.cdf(0.02 * np.sqrt([2, 3]) - 2.5)
    lives = [
        alhmc.lifetime(problem, periods=3, time="year", renewed=[], survived=2, seed=seed) for seed in range(1, 13)
    ]
    misses = sum(
        not low <= (after - before) / (1 - before) <= high for low, high in (one.rate_interval[2] for one in lives)
    )
    assert misses <= 2  # three or more of twelve 95 % intervals miss with a chance of 2 %


def test_a_rate_allows_for_a_period_that_was_only_roughly_estimated(monkeypatch):
    monkeypatch.setattr("alhmc.learning.estimation.estimator.worst_period", lambda *_: (2, 3.0))
    over = Lifetime(periods=5, time="year", renewed=["S"], survived=1, of="rate")
    for result in alhmc.sweep(after_a_proof, [0.6, 0.7], over=over, seed=1).results:
        assert result.interval[1] >= 3 * result.pf > 0


@pytest.mark.parametrize(("periods", "survived"), [(36, 0), (36, 30)])
def test_the_worst_rate_may_be_that_of_a_year_which_few_structures_reach(periods, survived):
    def problem(margin):
        inputs = {"R": normal(mean=0, std=0.05), "S": normal(mean=0, std=1), "year": 1, "margin": margin}
        return alhmc.Problem(inputs, "capacity + margin - S - 0.015 * year", model=capacity)

    over = Lifetime(periods=periods, time="year", renewed=["S"], survived=survived, of="rate")
    sweep = alhmc.sweep(problem, [1.8, 1.9], over=over, seed=1)
    for margin, result in zip(sweep.values, sweep.results, strict=True):
        fails = norm.sf(margin + 0.05 * NODES[:, None] - 0.015 * np.arange(1, periods + 1))
        alive = WEIGHTS * (1 - fails[:, :-1]).prod(axis=1)
        assert alive.sum() < 0.17
        assert holds(result, alive @ fails[:, -1] / alive.sum())
