"""Which changes of a margin with time count as jumps."""

import numpy as np
import pytest

from alhmc.learning.metamodel.time_jumps import has_a_jump

YEARS = np.arange(1.0, 31)
AGEINGS = [0 * YEARS, YEARS, np.sqrt(YEARS), np.exp(-YEARS / 10), (YEARS - 10).clip(min=0), np.tanh((YEARS - 15) / 10)]
EVENTS = [YEARS == 1, YEARS == 2, YEARS == 17, YEARS == 30, YEARS > 10, YEARS % 2, (4 - abs(YEARS - 9)).clip(min=0)]


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_ageing_is_no_jump(unit):
    assert not any(has_a_jump(unit * (1000.1 - ageing)) for ageing in AGEINGS)


@pytest.mark.parametrize("unit", [1e-9, 1.0, -1e9])
def test_an_event_is_a_jump_however_large_the_margin(unit):
    assert all(has_a_jump(unit * (1000.1 - ageing - event)) for ageing in AGEINGS for event in EVENTS)


@pytest.mark.parametrize("year", [1, 2, 3, 15, 29, 30])
@pytest.mark.parametrize("growth", [-0.25, 0.25])
def test_an_event_in_a_ratio_that_changes_by_orders_of_magnitude(growth, year):
    ratio = 2 * np.exp(growth * YEARS)
    assert not has_a_jump(ratio - 1)
    assert has_a_jump(ratio / (1 + 1.5 * (year == YEARS)) - 1)
