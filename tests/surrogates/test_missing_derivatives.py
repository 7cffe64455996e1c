"""A trend from gradients of which some components are not observed."""

import numpy as np
import pytest

from surrogates.structures.gradient_trend import GradientRegression


@pytest.mark.parametrize("missing", [0, 2])
def test_the_trend_is_the_function_up_to_one_of_the_input_without_a_derivative(missing):
    a, b = (axis for axis in range(3) if axis != missing)

    def function(x):
        return np.sin(x[:, a] + 0.7 * x[:, missing]) + x[:, b] * x[:, missing] + 5 * x[:, missing] ** 2

    x, here, there = np.random.default_rng(0).uniform(-1, 1, (3, 40, 3))
    there[:, missing], gradients = here[:, missing], np.full(x.shape, np.nan)
    gradients[:, a], gradients[:, b] = np.cos(x[:, a] + 0.7 * x[:, missing]), x[:, missing]
    trend, left_out = GradientRegression().fit(x, gradients)
    with_zeros, _ = GradientRegression().fit(x, np.nan_to_num(gradients))
    error, error_with_zeros = (
        np.std(one(here) - one(there) - function(here) + function(there)) for one in (trend, with_zeros)
    )
    assert error < 0.01 < error_with_zeros / 10
    assert np.isfinite(left_out).all()
