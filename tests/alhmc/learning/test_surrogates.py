"""The public Gaussian process in a study."""

import gpytorch
import numpy as np
import pytest

import alhmc
from surrogates import GaussianProcess
from tests.helpers import normal_problem, plane, plane_gradient

INPUTS = {"R": alhmc.lognormal(mean=10, cov=0.1), "S": alhmc.gumbel(mean=4, std=0.8), "T": alhmc.gamma(mean=1, cov=0.3)}


def misses(result):
    return np.array([abs(one["predicted"] - result.design[1][int(one["row"])]) for one in result.predictions])


@pytest.mark.parametrize(
    "problem",
    [
        alhmc.Problem(INPUTS, lambda x: x[0] - x[1] - x[2]),
        alhmc.Problem(INPUTS, "R - u", model=lambda S, T: {"u": S + T}),
    ],
    ids=["margins", "outputs"],
)
def test_the_default_by_its_name_is_the_default(problem):
    left_out, named = (
        alhmc.active_learning(problem, surrogate=one, seed=1, max_calls=15) for one in (None, GaussianProcess())
    )
    assert (left_out.pf, left_out.history, left_out.settings) == (named.pf, named.history, named.settings)


@pytest.mark.slow
def test_a_users_kernel_learns_from_gradients():
    problem, process = (
        normal_problem(dim=20, gradient=plane_gradient),
        GaussianProcess(kernel=gpytorch.kernels.RBFKernel()),
    )
    options = {"surrogate": process, "initial": 12, "seed": 1, "max_calls": 15}
    with_them, without = (alhmc.active_learning(problem, gradients=use, **options) for use in (True, False))
    assert misses(with_them).mean() < 0.05 < 0.5 < misses(without).mean()


def test_features_count_beside_a_users_kernel():
    x, far = np.random.default_rng(0).uniform(-1, 1, (15, 1)), np.array([[-9.0], [9.0]])
    for features, follows in ((np.array, True), (None, False)):
        process = GaussianProcess(features, kernel=gpytorch.kernels.PeriodicKernel()).fit(x, x[:, 0] + 0.1)
        assert (process.predict(far)[0] == pytest.approx(process.warp(far[:, 0] + 0.1), rel=0.1)) == follows


def test_the_predictions_of_a_subclass_are_in_the_units_of_g():
    class Mine(GaussianProcess):
        pass

    result = alhmc.active_learning(normal_problem(lambda x: 1000 * plane(x)), surrogate=Mine(), seed=1)
    assert misses(result).max() < 10 < 1000 < np.abs(result.design[1][-8:]).max()
