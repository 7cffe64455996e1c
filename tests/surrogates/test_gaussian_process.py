import gpytorch
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from surrogates import GaussianProcess
from surrogates.gp.regression import Form, Regression
from surrogates.gp.rounding import rounding
from surrogates.gp.warping import Warp

RNG = np.random.default_rng(0)
X, NEW = 2 * RNG.standard_normal((60, 2)), 1.5 * RNG.standard_normal((2000, 2))


def wavy(x):
    return 1.5 - x[:, 0] + np.abs(np.sin(x[:, 1]))


class Plain(gpytorch.models.ExactGP):
    """The same process, left to GPyTorch's own inference."""

    def __init__(self, regression):
        posterior, data = regression._posterior, regression._data
        likelihood = gpytorch.likelihoods.GaussianLikelihood(
            noise_constraint=gpytorch.constraints.GreaterThan(0.0)
        ).double()
        likelihood.noise = torch.tensor(regression._noise, dtype=torch.float64)
        super().__init__(data.x, posterior.targets(data)[0].detach()[:, 0], likelihood)
        self.kernel = posterior.kernel

    def forward(self, x):
        return gpytorch.distributions.MultivariateNormal(torch.zeros(len(x), dtype=x.dtype), self.kernel(x))


def test_the_cached_predictor_agrees_with_gpytorch():
    process = GaussianProcess().fit(X[:17], wavy(X[:17]))
    plain = Plain(process._contest.plain.regression).eval()
    with torch.no_grad():
        expected = plain.likelihood(plain(torch.from_numpy(NEW[:100])))
    mean, std = process.predict(NEW[:100])
    assert mean == pytest.approx(expected.mean.numpy(), abs=1e-6)
    assert std == pytest.approx(expected.stddev.numpy(), abs=1e-5)
    covariance = expected.covariance_matrix.numpy()
    assert process.correlation(NEW[:100]) == pytest.approx(covariance / np.outer(std, std), abs=1e-3)


def test_the_loss_is_gpytorchs_marginal_likelihood_and_its_gradient_is_right():
    regression = GaussianProcess().fit(X[:20], wavy(X[:20]))._contest.plain.regression
    posterior, data, plain = regression._posterior, regression._data, Plain(regression)
    position = posterior.position
    likelihood = plain.likelihood(plain(data.x)).log_prob(plain.train_targets) + posterior.targets(data)[2]
    assert posterior.loss(position, data)[0] == pytest.approx(
        position @ position / 2 - likelihood.item() - 10 * np.log(2 * np.pi), abs=1e-4
    )
    position = position + 0.2
    differences = [
        (posterior.loss(position + step, data)[0] - posterior.loss(position - step, data)[0]) / 2e-5
        for step in 1e-5 * np.eye(len(position))
    ]
    assert posterior.loss(position, data)[1] == pytest.approx(differences, rel=1e-3, abs=1e-3)


@pytest.mark.parametrize(
    "shape",
    [
        lambda g: g,
        lambda g: 1e-200 * g,
        lambda g: 1e200 * g,
        lambda g: np.expm1(4 * g),
        lambda g: g.clip(-0.5, 0.5),
        lambda g: np.where(g > 0, 1.0, 0.0),
        lambda g: np.where(g > 0, g, -np.inf),
        lambda g: np.ceil(4 * g),
    ],
    ids=["plain", "tiny", "huge", "exponential", "plateau", "pass-fail", "infinite", "steps"],
)
def test_it_learns_the_sign_and_knows_where_it_does_not(shape):
    def g(x):
        return 1.5 - x[:, 0] + 0.2 * x[:, 1] ** 2

    mean, std = GaussianProcess().fit(X, shape(g(X))).predict(NEW)
    wrong = (mean > 0) != (g(NEW) > 0)
    assert wrong.mean() < 0.04
    assert (wrong & (np.abs(mean) > 3 * std)).mean() < 0.01
    assert (np.abs(mean) > 2 * std).mean() > 0.75


@pytest.mark.parametrize("ridge", [False, True])
@pytest.mark.parametrize("shape", [lambda g: g, lambda g: g.clip(max=1.5), lambda g: np.column_stack([g, g**2])])
def test_the_loss_by_hand_agrees_with_autograd(ridge, shape):
    regression = Regression(Form(features=np.tanh, ridge=ridge))
    regression.fit(X[:25], shape(wavy(X[:25])))
    posterior, data = regression._posterior, regression._data
    position = 0.5 * np.random.default_rng(1).standard_normal(len(posterior.position))
    (value, gradient), expected = posterior.loss(position, data), posterior.loss_by_autograd(position, data)
    assert value == pytest.approx(expected[0], rel=1e-6)
    assert gradient == pytest.approx(expected[1], rel=1e-4, abs=1e-4)


def test_repeated_and_contradicting_points_are_survived():
    x = np.vstack([X[:20], X[:20], X[:5] + 1e-13])
    mean, std = GaussianProcess().fit(x, np.r_[wavy(x[:40]), wavy(X[:5]) + 0.01]).predict(NEW)
    assert np.isfinite(std).all()
    assert np.mean((mean > 0) == (wavy(NEW) > 0)) > 0.9


def test_many_columns_are_fitted_at_once():
    slopes = RNG.standard_normal((2, 300)) * np.logspace(-6, 6, 300)
    process = GaussianProcess().fit(X[:10], X[:10] @ slopes)
    assert process.predict(NEW)[0] == pytest.approx(process.warp(NEW @ slopes), abs=1e-2)


@given(st.floats(-6, 6), st.floats(-5, 5), st.floats(1e-6, 1e12))
def test_the_warp_keeps_sign_and_order(log_knee, lean, size):
    warp = Warp()
    warp.shape.data = torch.tensor([log_knee, lean], dtype=torch.float64)
    warped = warp.forward(size * torch.tensor([-2.0, -1, 0, 1, 2], dtype=torch.float64))[0].detach()
    assert (warped.diff() > 0).all()
    assert abs(warped[2]) < 1e-12


@given(st.integers(0, 4), st.integers(0, 10_000))
def test_printed_digits_are_recognised(decimals, seed):
    values = np.random.default_rng(seed).normal(0, 30 * 10.0**-decimals, 40)
    assert rounding(values.round(decimals)) == pytest.approx((10.0**-decimals, 0.5 * 10.0**-decimals))
    assert rounding(values) == (0, 0)
