import math

import numpy as np
import pytest
from scipy import special, stats

import alhmc
from alhmc.records.hazards.fragility import integral, lognormal_fit
from experiments.questions.hazards import Drawn, integrated, stand_in


def shaken(intensity):
    inputs = {"capacity": alhmc.lognormal(mean=math.exp(0.08), cov=math.sqrt(math.expm1(0.16))), "intensity": intensity}
    return alhmc.Problem(inputs, lambda capacity, intensity: capacity - intensity, named=True)


@pytest.fixture(scope="module")
def curve():
    """Its median is 1 and its dispersion 0.4."""
    return alhmc.sweep(shaken, [0.3, 0.5, 0.8, 1.2, 2.0], seed=1)


def test_the_lognormal_fit(curve):
    assert curve.lognormal_fit() == pytest.approx((1, 0.4), rel=0.04)


def test_the_integral_over_a_hazard(curve):
    def exact(median):
        return special.ndtr(math.log(median) / 0.5)

    inside = curve.integrate(stats.lognorm(0.3, scale=0.5))
    with pytest.warns(UserWarning, match=r"add 0\.0\d+ to its values"):
        beyond = curve.integrate(stats.lognorm(0.3, scale=0.1))
    assert inside.interval[0] < exact(0.5) < inside.interval[1] < 1.5 * inside.interval[0]
    # This hazard lies below the sweep, and the interval says so.
    assert beyond.interval[0] < exact(0.1) < beyond.interval[1]
    assert beyond.interval[1] > 100 * exact(0.1)


def test_a_number_is_no_hazard(curve):
    with pytest.raises(TypeError, match="not the number"):
        curve.integrate(0.5)


def swept(chance, values):
    return list(values), [stand_in(pf) for pf in chance(np.array(values, dtype=float))]


def exact_integral(chance, hazard):
    return Drawn(chance, hazard, [], []).exact


def overtopped(crest):
    return lambda h: 1 - stats.norm(crest, 0.03).sf(h) * stats.lognorm(0.27, scale=10.6).sf(h)


def too_low_or_too_high(h):
    return stats.norm(5, 0.3).cdf(h) + stats.norm(1, 0.3).sf(h)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("chance", "values", "hazard"),
    [
        (stats.norm(100, 10).cdf, [45, 95], stats.norm(65, 4)),
        (stats.norm(100, 10).cdf, [70], stats.norm(65, 4)),
        (overtopped(4.1), [2, 3, 4, 5, 6], stats.gumbel_r(2.6, 0.2)),
        (overtopped(4.9), [2, 3, 4, 5], stats.gumbel_r(2.6, 0.2)),
        (too_low_or_too_high, [1.4, 2, 3, 3.6, 4.2], stats.norm(3.6, 0.6)),
        (too_low_or_too_high, [1.5, 2, 2.5, 3.4], stats.norm(3.6, 0.6)),
        (too_low_or_too_high, [1.5, 4.4], stats.norm(3, 0.3)),
    ],
)
def test_the_interval_allows_for_what_the_sweep_has_not_seen(chance, values, hazard, sign):
    """With the sign -1 the same problem is posed in negative values."""
    values, results = swept(chance, values)
    mirrored = stats.norm(-hazard.mean(), hazard.std()) if hazard.dist.name == "norm" else stats.gumbel_l(-2.6, 0.2)
    with pytest.warns(UserWarning, match="add .* to its values"):
        risk = integral([sign * value for value in values], results, hazard if sign > 0 else mirrored)
    assert risk.interval[0] <= exact_integral(chance, hazard) <= risk.interval[1]
    assert risk.interval[0] <= risk.pf <= risk.interval[1]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("capacity", [stats.lognorm(0.3), stats.weibull_min(4), stats.norm(1, 0.12)])
def test_a_well_resolved_curve_has_a_narrow_interval(capacity):
    hazard = stats.lognorm(0.25, scale=0.45)
    low, high = integral(*swept(capacity.cdf, np.linspace(0, 1.8, 13)), hazard).interval
    assert low < exact_integral(capacity.cdf, hazard) < high < 1.4 * low


def test_the_values_that_are_asked_for_narrow_the_interval():
    case = Drawn(overtopped(4.3), stats.gumbel_r(2.6, 0.2), [2, 3, 4, 5], [0.017] * 4)
    for _ in range(8):
        risk, asked = integrated(case, seed=1)
        case = case._replace(values=case.values + asked, errors=case.errors + [0.017] * len(asked))
    assert not asked
    assert risk.interval[0] < case.exact < risk.interval[1] < 2 * risk.interval[0]


@pytest.mark.filterwarnings("error")
def test_a_discrete_hazard_on_the_swept_values_needs_nothing_between_them():
    chance, hazard = overtopped(4.5), {3: 0.9, 4: 0.0999, 5: 0.0001}
    risk = integral(*swept(chance, list(hazard)), hazard)
    exact = sum(chance(value) * share for value, share in hazard.items())
    assert [risk.pf, *risk.interval] == pytest.approx([exact] * 3, rel=0.04)


def test_a_discrete_hazard_asks_for_its_own_values():
    with pytest.warns(UserWarning, match=r"add 4\.625 to"):
        integral(*swept(overtopped(4.5), [3, 4, 5]), {3: 0.9, 4.625: 0.1})


@pytest.mark.parametrize(
    ("chance", "values", "doubt"),
    [
        (overtopped(4.5), [2, 3, 4, 5], "not lognormal: at 5"),
        (too_low_or_too_high, [2, 3, 4, 5, 5.3], "not lognormal"),
        (stats.norm(100, 10).cdf, [60, 110], "only two values"),
        (stats.weibull_min(8).cdf, [0.4, 0.45, 0.5], "extrapolated"),
    ],
)
def test_a_lognormal_fit_says_when_the_sweep_does_not_bear_it_out(chance, values, doubt):
    with pytest.warns(UserWarning, match=doubt):
        lognormal_fit(*swept(chance, values))


@pytest.mark.filterwarnings("error")
def test_values_at_which_pf_is_0_or_1_do_not_disturb_a_lognormal_fit():
    assert lognormal_fit(*swept(stats.lognorm(0.3).cdf, [0, 0.05, 0.5, 1, 1.5, 9])) == pytest.approx((1, 0.3))
