"""Sweeps, designs and optima whose Pf is that of a lifetime."""

import numpy as np
import pytest
from scipy import optimize, special, stats

import alhmc
from alhmc import Lifetime, normal
from tests.helpers import holds

YEARS = np.arange(1, 13)


def ageing(r, year):
    return {"capacity": r - 0.1 * year}


def hardening(r, year):
    return {"capacity": r - 1.5 + 0.1 * year}


def with_extra(extra, model=ageing, given=()):
    inputs = {"year": 1, "r": normal(mean=10, std=1), "s": normal(mean=5, std=1)}
    return alhmc.Problem(inputs, f"capacity + {extra} - s", model=model, given=given)


def exact(extra, over, model=ageing, least=2):
    """By quadrature over r, of which it is known that it exceeds `least`."""
    r = np.linspace(least, 18, 4001)[:, None]
    each_year = special.ndtr(model(r, YEARS)["capacity"] + extra - 5)
    standing = np.cumprod(each_year, axis=1) if over.renewed else np.minimum.accumulate(each_year, axis=1)
    survival = np.trapezoid(np.c_[np.ones_like(r), standing] * stats.norm(10).pdf(r), axis=0)[over.survived :]
    return (1 - survival[1:] / survival[:-1]).max() if over.of == "rate" else 1 - survival[-1] / survival[0]


def life(**options):
    return Lifetime(**{"periods": 12, "time": "year", "renewed": ["s"]} | options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("over", "model"),
    [
        (life(survived=5), ageing),
        (life(survived=5, renewed=[]), ageing),
        (life(of="rate", renewed=[]), ageing),
        (life(of="rate", survived=2), hardening),
    ],
)
def test_a_sweep_over_a_lifetime(over, model):
    found = alhmc.sweep(lambda extra: with_extra(extra, model), [-1, 1], over=over, seed=1)
    assert found.converged
    assert ["periods that were survived" in one for one in found.warnings] == ([True] if over.survived else [])
    for extra, result in zip(found.values, found.results, strict=True):
        assert holds(result, exact(extra, over, model))
        assert result.interval[1] < 1.5 * result.interval[0]


@pytest.mark.slow
def test_a_design_for_the_years_to_come_and_its_verdict():
    over, given = life(survived=6, of="rate"), [alhmc.observed("capacity > 8.4", at={"year": 6})]
    found = alhmc.design(lambda extra: with_extra(extra, given=given), beta=3.8, between=(-1, 3), over=over, seed=1)
    needed = optimize.brentq(lambda extra: exact(extra, over, least=9) - special.ndtr(-3.8), -1, 3)
    assert (found.converged, found.value) == (True, pytest.approx(needed, abs=0.03))
    again = alhmc.DesignResult.from_json(found.to_json())
    verdicts = [again.meets(3.8, period=period) for period in (None, 1, "1 year", "6 years", "1 month")]
    assert verdicts == [True, True, True, None, None]
    assert "worst single period from year 7 to 12" in str(again)
    assert "Target undecided" in again.report(period=50, characteristic={"r": 0.05})


@pytest.mark.slow
def test_an_optimum_over_a_lifetime():
    def protected(extra, coat):
        inputs = {"year": 1, "r": normal(mean=10 + extra, std=1), "s": normal(mean=5, std=1), "coat": coat}
        return alhmc.Problem(inputs, "left - s", model=lambda r, year, coat: {"left": r - 0.1 * year * (1 - coat)})

    def needed(coat):
        def model(r, year):
            return ageing(r, year * (1 - coat))

        return optimize.brentq(lambda extra: exact(extra, life(), model) - special.ndtr(-3.3), -1, 4)

    def cost(extra, coat):
        return extra + coat**2

    found = alhmc.optimize(
        protected, cost=cost, between={"extra": (0, 3), "coat": (0, 1)}, beta=3.3, over=life(), seed=1
    )
    least = optimize.minimize_scalar(lambda coat: cost(needed(coat), coat), bounds=(0, 1)).fun
    assert (found.converged, found.cost) == (True, pytest.approx(least, abs=0.03))
    assert found.value["extra"] == pytest.approx(needed(found.value["coat"]), abs=0.03)
    assert (found.meets(3.3, period=12), found.meets(3.3, period=50)) == (True, None)


@pytest.mark.slow
def test_a_value_that_would_not_have_survived_is_not_taken_for_a_safe_one():
    weak, _ = alhmc.sweep(with_extra, [-9, 0], over=life(survived=8), seed=1, tolerance=0.5).results
    assert (weak.converged, weak.meets(2), weak.pf > 0.5) == (False, None, True)
    assert "survival" in weak.stop_reason


@pytest.mark.parametrize(
    ("over", "cause"),
    [
        (lambda: 50, "must be an alhmc.Lifetime"),
        (lambda: life(of="annual"), "of must be"),
        (lambda: life(time="r"), "must name a constant"),
        (lambda: life(renewed=["S"]), "must name random inputs"),
        (lambda: life(survived=12), "survived"),
    ],
)
def test_a_bad_lifetime_costs_no_run(over, cause):
    def crashing(extra):
        return with_extra(extra, lambda r, year: pytest.fail(f"it ran at {r, year}"))

    with pytest.raises((ValueError, TypeError), match=cause):
        alhmc.sweep(crashing, [0, 1], over=over())


def test_a_correlation_with_a_renewed_input_is_refused_in_every_design():
    def problem(rho):
        inputs = alhmc.Inputs(
            {"r": normal(mean=10, std=1), "s": normal(mean=5, std=1), "year": 1}, [[1, rho], [rho, 1]]
        )
        return alhmc.Problem(inputs, "capacity - s", model=lambda r: 1 / 0)

    with pytest.raises(ValueError, match="cannot be correlated with an input that is renewed"):
        alhmc.optimize(problem, cost=lambda rho: rho, between={"rho": (0, 0.5)}, beta=3, over=life())


@pytest.mark.slow
def test_an_optimum_holds_two_periods_that_bind_different_members():
    def make(a, b):
        inputs = {"R": normal(mean=100, std=8), "S": normal(mean=50, std=10), "year": 1, "a": a, "b": b}
        modes = {"early": "a * cap - S - 30 * (year == 1)", "late": "b * cap * (1 - 0.2 * (year == 2)) - S"}
        return alhmc.Problem(inputs, modes, model=lambda R: {"cap": R})

    def yearly_betas(a, b):
        r, years = np.linspace(40, 160, 3001), np.array([[1], [2]])
        limits = np.minimum(a * r - 30 * (years == 1), b * r * (1 - 0.2 * (years == 2)))
        weights = stats.norm.pdf(r, 100, 8)
        alive = np.r_[1, np.cumprod(stats.norm.cdf(limits, 50, 10), axis=0) @ weights / weights.sum()]
        return stats.norm.ppf(alive[1:] / alive[:-1])

    over, between = Lifetime(periods=2, time="year", renewed=["S"], of="rate"), {"a": (0.9, 2), "b": (0.9, 2.2)}
    best = alhmc.optimize(make, cost=lambda a, b: a + b, between=between, beta=3.5, over=over, seed=1)
    assert best.converged
    assert yearly_betas(**best.value) == pytest.approx([3.5, 3.5], abs=0.04)
