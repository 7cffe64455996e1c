"""A named mode has a design point however small its share of Pf, if the surrogate can place it."""

import math

import pytest

import alhmc

INPUTS = {"R": alhmc.normal(mean=400, std=30), "W": alhmc.normal(mean=100, std=20), "S": alhmc.normal(mean=20, std=5)}


@pytest.mark.slow
@pytest.mark.parametrize("reserve", [0, 120])
def test_an_overshadowed_mode_has_its_own_partial_factors(reserve):
    modes = {"uls": f"R - w - s - {reserve}", "sls": "140 - w"}
    result = alhmc.active_learning(alhmc.Problem(INPUTS, modes, model=lambda W, S: {"w": W, "s": S}), seed=1)
    spread = math.hypot(30, 20, 5)
    for one in (result, alhmc.Result.from_json(result.to_json())):
        assert [mode["name"] for mode in one.modes] == ["sls", "uls"]
        assert one.modes[1]["form_beta"] == pytest.approx((280 - reserve) / spread, abs=0.02)
        factors = one.partial_factors({"R": "mean", "W": "mean"}, beta=3.8, mode="uls")
        assert factors["R"]["design"] == pytest.approx(400 - 3.8 * 30**2 / spread, rel=0.005)
        assert factors["W"]["gamma"] == pytest.approx(1 + 3.8 * 20**2 / spread / 100, rel=0.005)


@pytest.mark.slow
def test_a_mode_that_the_runs_do_not_reach_is_refused_by_name():
    def margins(R, W, S):
        return {"uls": 9 + math.sin(R / 20) + math.cos(S / 3) - W / 200, "sls": 140 - W}

    result = alhmc.active_learning(alhmc.Problem(INPUTS, margins, named=True), seed=1)
    with pytest.raises(ValueError, match="could not place the design point of the mode 'uls'"):
        result.partial_factors({"R": "mean"}, mode="uls")
