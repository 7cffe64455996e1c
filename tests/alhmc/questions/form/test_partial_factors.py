import math

import pytest
from scipy import stats

import alhmc
from alhmc import gumbel, lognormal, normal
from alhmc.records.partial_factors import factors_and_reasons


def stored(inputs, limit_state):
    problem = alhmc.Problem(inputs, limit_state, model=lambda r: {"capacity": r})
    return alhmc.Result.from_json(alhmc.form(problem, seed=1).to_json())


@pytest.mark.parametrize("mean", [30, 49.9, 50, 52, 80, 135])
def test_correlated_design_values_do_not_depend_on_the_achieved_beta(mean):
    marginals = {"r": normal(mean=mean, std=4), "k": 2.0, "s": normal(mean=50, std=9)}
    result = stored(alhmc.Inputs(marginals, [[1, 0.4], [0.4, 1]]), "capacity - s")
    pull = (9**2 - 0.4 * 4 * 9) / math.sqrt(4**2 + 9**2 - 2 * 0.4 * 4 * 9)
    assert result.partial_factors({"s": 0.98}, beta=4.2)["s"]["design"] == pytest.approx(50 + 4.2 * pull, rel=1e-4)


def test_an_input_without_a_factor_is_named_and_the_others_keep_theirs():
    inputs = {
        "r": lognormal(mean=60, cov=0.05),
        "offset": normal(mean=0, std=1),
        "bond": normal(mean=10, std=5),
        "drift": stats.t(1, 1, 1e-6),
        "k": 30.0,
    }
    result = stored(inputs, "capacity + bond - k - offset - drift - 20")
    levels = {"r": 0.05, "offset": "mean", "bond": 0.05, "drift": "mean", "k": "mean"}
    factors, reasons = factors_and_reasons(result, levels, 3.8, 0)
    causes = {"offset": "value is 0", "bond": "same sign", "drift": "undefined", "k": "constant"}
    assert list(reasons) == list(causes) == [name for name in levels if math.isnan(factors[name]["gamma"])]
    assert all(repr(name) in reasons[name] and cause in reasons[name] for name, cause in causes.items())
    assert factors["bond"]["design"] < 0 < factors["r"]["gamma"]
    with pytest.warns(UserWarning, match="has no partial factor") as caught:
        result.partial_factors(levels, beta=3.8)
    assert [str(warning.message) for warning in caught] == list(reasons.values())


def test_an_input_keeps_its_role_in_a_mode_where_it_does_not_act():
    inputs = {name: gumbel(mean=10, cov=0.2) for name in ("wind", "snow", "ice", "crowd")}
    result = stored(
        inputs | {"r": lognormal(mean=45, cov=0.1)}, {"sway": "18 - wind", "strength": "capacity - wind - snow"}
    )
    factors, reasons = factors_and_reasons(
        result, {"snow": "mean", "ice": 0.98, "r": "mean", "crowd": "mean"}, 3, "sway"
    )
    for load in ("snow", "ice"):
        assert factors[load]["gamma"] == factors[load]["design"] / factors[load]["characteristic"] < 1
    assert factors["r"]["gamma"] == factors["r"]["characteristic"] / factors["r"]["design"]
    assert list(reasons) == ["crowd"]
    assert "does not act" in reasons["crowd"]


@pytest.mark.parametrize(
    ("method", "system", "correlation"),
    [
        (alhmc.monte_carlo, "parallel", 0),
        (alhmc.subset_simulation, "parallel", 0),
        (alhmc.active_learning, "parallel", 0),
        (alhmc.monte_carlo, "parallel", 0.4),
        (alhmc.monte_carlo, {"at_least": 2}, 0),
        (alhmc.subset_simulation, [["a", "b"], ["b", "c"]], 0),
    ],
)
def test_the_design_values_of_a_redundant_system_are_its_corner(method, system, correlation):
    names = "ab" if system == "parallel" else "abc"
    marginals = {name.upper(): normal(mean=10, std=1) for name in names}
    inputs = alhmc.Inputs(marginals, [[1, correlation], [correlation, 1]]) if correlation else marginals
    problem = alhmc.Problem(inputs, lambda x: dict(zip(names, x.T - 8, strict=True)), vectorized=True, system=system)
    result = alhmc.Result.from_json(method(problem, seed=1).to_json())
    corner = 2 * math.sqrt(2 / (1 + correlation))
    assert result.modes
    for index in range(len(result.modes)):
        for beta, design in ((None, 8), (3.8, 10 - 2 * 3.8 / corner)):
            factors = result.partial_factors(dict.fromkeys(marginals, 0.05), beta=beta, mode=index)
            lowest = sorted(one["design"] for one in factors.values())[:2]
            assert lowest == pytest.approx([design] * 2, abs=0.3)  # failure samples scatter by 0.34 about their mean
            assert beta is not None or max(lowest) < 8.01  # the design values fail the whole system
