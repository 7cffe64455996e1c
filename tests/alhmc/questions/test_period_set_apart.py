"""An abnormal load in one year, which the limit state holds, beside the options that would have the margins learnt."""

import numpy as np
import pytest
from scipy.stats import norm

import alhmc
from alhmc import normal

pytestmark = pytest.mark.slow
INPUTS = {"R": normal(mean=300, std=25), "S": normal(mean=130, std=20), "year": 1}
LIMIT_STATE, YEARS = "capacity - S - 80 * (year == 9)", {"periods": 20, "time": "year"}
TIMELESS = alhmc.Problem(INPUTS, "capacity - S", model=lambda R: {"capacity": 0.95 * R})


def girder(R, year):
    return {"capacity": R * (1 - 0.002 * year)}


def capped(R, year):
    return {"capacity": np.minimum(R * (1 - 0.002 * year), 300.0)}


def exact_pf(model):
    r, years = np.linspace(100, 500, 4001), np.arange(1, 21)[:, None]
    weights = norm.pdf(r, 300, 25)
    survival = norm.cdf(model(r, years)["capacity"] - 80 * (years == 9), 130, 20).prod(axis=0)
    return 1 - survival @ weights / weights.sum()


def slope(R, S, year):
    return {"R": 1 - 0.002 * year, "S": -1.0, "year": 0.0}


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (capped, {}),
        (girder, {"gradients": True}),
        (girder, {"cheap": TIMELESS, "cheap_cost": 0.001}),
    ],
    ids=["capped", "gradients", "cheap"],
)
def test_the_year_is_not_smoothed_over(model, options):
    problem = alhmc.Problem(INPUTS, LIMIT_STATE, model=model, gradient=slope)
    life = alhmc.lifetime(problem, **YEARS, renewed=["S"], seed=1, **options)
    low, high = life.cumulative_interval[-1]
    assert (life.converged, life.warnings) == (True, [])
    assert low < exact_pf(model) < high < 1.5 * low


def test_with_a_seed_the_study_says_that_it_may_be():
    def scattering(R, year, record):
        return {"capacity": girder(R, year)["capacity"] + np.random.default_rng(int(record)).normal(0, 1)}

    problem = alhmc.Problem(INPUTS | {"record": alhmc.seed()}, LIMIT_STATE, model=scattering)
    life = alhmc.lifetime(problem, **YEARS, renewed=["S", "record"], seed=1, tolerance=2, max_calls=24)
    assert not life.converged
    assert life.meets(3.0, period=20) is not True
    assert any("changes abruptly with time" in warning for warning in life.warnings)
