"""The record of a column's plateaus."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from surrogates.values.saturation import Saturation

INF = np.inf


@pytest.mark.parametrize(
    ("values", "ends", "censored"),
    [
        ([3, 2, 1, -1], (-INF, INF), [0, 0, 0, 0]),
        ([2, 2, 1, -1], (-INF, INF), [0, 0, 0, 0]),
        ([2, 2, 2, 1, -1], (-INF, 2), [1, 1, 1, 0, 0]),
        ([2, 1, -1, -1, -1], (-1, INF), [0, 0, 1, 1, 1]),
        ([3, 2, 1, 1, 1], (1, INF), [0, 0, 0, 0, 0]),  # a floor on the safe side hides no failure
        ([INF, 2, 2, 2, 1, 0, -INF], (-INF, 2), [1, 1, 1, 1, 0, 0, 1]),
        ([1, 1, -1, -1], (-INF, INF), [1, 1, 1, 1]),
        ([INF, INF, INF, 1], (-INF, INF), [1, 1, 1, 1]),
    ],
)
def test_plateaus_and_censored_values(values, ends, censored):
    saturation = Saturation.of(np.array(values, dtype=float))
    assert (saturation.low, saturation.high) == ends
    assert saturation.censored.tolist() == list(map(bool, censored))


def test_a_constant_column_has_no_plateau_to_learn_beneath():
    saturation = Saturation.of(np.array([[1.0, 1, 0], [1, 1, 1], [1, 1, 2], [1, 0, 3]]))
    assert saturation.has_plateau.tolist() == [False, True, False]


@given(arrays(float, (7, 3), elements=st.sampled_from([-INF, -2.0, -1.0, 0.0, 1.0, 2.0, INF])))
def test_columns_are_judged_each_on_its_own_and_in_any_order_of_the_runs(values):
    together = Saturation.of(values)
    for column, y in enumerate(values.T):
        alone = Saturation.of(y[::-1])
        assert (alone.low, alone.high) == (together.low[column], together.high[column])
        assert (alone.censored[::-1] == together.censored[:, column]).all()
