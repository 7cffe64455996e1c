import math

import pytest
from scipy import special

import alhmc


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

    inside, beyond = (
        curve.integrate(alhmc.lognormal(mean=median * math.exp(0.045), cov=math.sqrt(math.expm1(0.09))))
        for median in (0.5, 0.1)
    )
    assert inside.interval[0] < exact(0.5) < inside.interval[1] < 1.5 * inside.interval[0]
    # This hazard lies below the sweep, and the interval says so.
    assert beyond.interval[0] < exact(0.1) < beyond.interval[1]
    assert beyond.interval[1] > 100 * exact(0.1)


def test_a_number_is_no_hazard(curve):
    with pytest.raises(TypeError, match="not the number"):
        curve.integrate(0.5)
