import numpy as np
import pytest
from scipy import optimize, stats

import alhmc


@pytest.mark.parametrize(
    ("name", "shapes"),
    [
        ("genextreme", [-0.1]),
        ("genextreme", [0.25]),
        ("genpareto", [0.2]),
        ("invweibull", [4]),
        ("weibull_min", [3]),
        ("weibull_max", [3]),
        ("lognorm", [0.4]),
        ("pearson3", [0.8]),
        ("genlogistic", [2]),
        ("fisk", [5]),
        ("fatiguelife", [0.4]),
        ("gumbel_l", []),
    ],
)
@pytest.mark.parametrize("unit", [1e-9, 400])
def test_no_search_from_the_truth_finds_a_greater_likelihood(name, shapes, unit):
    family = getattr(stats, name)
    values = family(*shapes, loc=3).rvs(50, random_state=4)
    rival = optimize.minimize(family.nnlf, [*shapes, 3, 1], args=(values,), method="Nelder-Mead")
    assert alhmc.fitted(unit * values, name).logpdf(unit * values).sum() + 50 * np.log(unit) > -rival.fun - 0.01


def test_a_likelihood_without_a_maximum_is_refused():
    with pytest.raises(ValueError, match="no best fit.*grows without end"):
        alhmc.fitted(stats.weibull_min(0.5, loc=3).rvs(30, random_state=1), "weibull_min")


def test_a_fit_that_was_right_keeps_its_very_numbers():
    values = stats.gumbel_r(30, 3).rvs(20, random_state=1)
    loc, scale = stats.gumbel_r.fit((values - values.mean()) / values.std())
    assert alhmc.fitted(values, "gumbel").kwds == {
        "loc": values.mean() + values.std() * loc,
        "scale": values.std() * scale,
    }


def test_masked_values_are_left_out_of_a_fit():
    gusts = np.ma.masked_values([31, 28, 0, 35, 30, 29.0], 0)
    with pytest.warns(UserWarning, match="1 of the 6 values are masked.*5 values from 28 to 35"):
        assert alhmc.fitted(gusts, "normal").mean() == pytest.approx(30.6)


@pytest.mark.parametrize("as_output", [False, True])
def test_a_masked_result_is_a_failed_run_and_not_zero(as_output):
    def root(a):
        return np.ma.sqrt(a) + 1

    limit_state, model = ("r", lambda a: {"r": root(a)}) if as_output else (root, None)
    problem = alhmc.Problem({"a": stats.norm(1, 1)}, limit_state, model=model, named=True)
    result = alhmc.monte_carlo(problem, samples=200, seed=1)
    assert (result.pf, result.failed_calls > 10) == (0, True)
