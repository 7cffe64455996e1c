import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from alhmc.arrays import upper_quantiles


@given(seed=st.integers(0, 1000), rows=st.integers(1, 60), share=st.floats(1e-4, 1.2))
def test_upper_quantiles_follow_their_definition(seed, rows, share):
    rng = np.random.default_rng(seed)
    values = rng.integers(-9, 9, (rows, 3)).astype(float)  # with ties
    weights = 2.0 ** rng.integers(-8, 1, rows)  # whose sums are exact
    tail = share * weights.sum()
    expected = [
        max((value for value in column if weights[column >= value].sum() >= tail), default=column.max())
        for column in values.T
    ]
    assert upper_quantiles(values, weights, tail).tolist() == expected
