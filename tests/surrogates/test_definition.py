"""The fast path, held to the definition of the process in GPyTorch's stock kernels."""

from dataclasses import replace

import gpytorch
import numpy as np
import pytest
import torch

from surrogates.gp.definition import ExactProcess
from surrogates.gp.form import Form
from surrogates.gp.hyperparameters import NUGGET, ROUGH, Hyperparameters
from surrogates.gp.posterior import conditioned
from surrogates.gp.regression import Regression
from surrogates.gp.search import Data, Search

RNG = np.random.default_rng(0)
X, NEW, DIM = 2 * RNG.standard_normal((60, 2)), 1.5 * RNG.standard_normal((100, 2)), 2
FORMS = {
    "plain": Form(),
    "features": Form(features=np.tanh),
    "ridge": Form(ridge=True),
    "guides": Form(guides=1),
    "all": Form(features=np.tanh, ridge=True, guides=1),
}
SHAPES = {"graded": lambda g: g, "censored": lambda g: g.clip(max=2.5)}


@pytest.fixture(autouse=True)
def _exact_algebra():
    with gpytorch.settings.min_fixed_noise(double_value=0.0), gpytorch.settings.debug(False), torch.no_grad():
        yield


def wavy(x):
    return 1.5 - x[:, 0] + np.abs(np.sin(x[:, 1]))


def columns(form, x):
    return np.c_[x, np.cos(x[:, : form.guides] - x[:, 1:])]


def fitted(form, shape="graded"):
    """Away from the optimum, so that every part of the kernel has weight."""
    regression, x, y = Regression(form), columns(form, X), SHAPES[shape](wavy(X))
    regression.fit(x, y)
    regression.search.position = 0.3 * np.random.default_rng(1).standard_normal(len(regression.search.position))
    return regression, regression.fit(x, y)  # no search is due with the same runs


def defined(regression, noise, logs=None):
    data, search = regression.data, regression.search
    parameters = Hyperparameters(search.kernel_values if logs is None else logs, DIM)
    return ExactProcess(parameters, data.x, search.targets(data)[0][:, 0], data.noise + noise)


def log_likelihood(process):
    return process.likelihood(process(*process.train_inputs)).log_prob(process.train_targets).item()


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_prediction(form, shape):
    regression, posterior = fitted(form, shape)
    new, unscaled = columns(form, NEW), replace(posterior, local_variances=None, signs=None, ridge_doubt=None)
    expected = defined(regression, posterior.noise).eval()(form.rows(new))
    mean, std = unscaled.predict(new)
    assert mean == pytest.approx(expected.mean.numpy(), abs=1e-7)
    assert std**2 == pytest.approx(expected.variance.numpy() + posterior.noise, rel=1e-5)
    covariance = expected.covariance_matrix.numpy() + posterior.noise * np.eye(len(new))
    assert unscaled.correlation(new) == pytest.approx(covariance / np.outer(std, std), abs=1e-5)


def test_control_another_kernel_predicts_otherwise():
    regression, posterior = fitted(Form())
    logs = regression.search.kernel_values + 0.1 * (np.arange(len(regression.search.kernel_values)) == ROUGH)
    other = defined(regression, posterior.noise, logs=logs).eval()(torch.from_numpy(NEW))
    assert np.abs(posterior.predict(NEW)[0] - other.mean.numpy()).max() > 1e-4


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_the_loss_is_the_marginal_likelihood_of_the_unwarped_values(form, shape):
    regression, posterior = fitted(form, shape)
    data, search = regression.data, regression.search
    likelihood = log_likelihood(defined(regression, posterior.noise))
    likelihood += (search.warp.forward(data.y[data.exact])[1] - search.targets(data)[1].log()).sum().item()
    expected = search.position @ search.position / 2 - likelihood - len(X) / 2 * np.log(2 * np.pi)
    assert search.loss(search.position, data)[0] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("form", [Form(), FORMS["features"]], ids=["plain", "features"])
def test_columns_share_one_kernel(form):
    x, new, search = form.rows(columns(form, X)), columns(form, NEW), Search(form.new_kernel(DIM), is_warped=False)
    search.position = 0.3 * np.random.default_rng(1).standard_normal(len(search.position))
    y = torch.from_numpy(np.c_[wavy(X), wavy(X) ** 2])
    data = Data(x, y, torch.ones(len(X), dtype=torch.bool), x.new_zeros(len(X)))
    posterior = conditioned(form, search.kernel.frozen(search.kernel_values, x.shape[1]), data, is_noisy=False)
    parameters = Hyperparameters(search.kernel_values, DIM)
    processes = [ExactProcess(parameters, x, column, data.noise + posterior.noise) for column in y.T]
    prior_and_constant = search.position @ search.position / 2 - len(X) / 2 * np.log(2 * np.pi)
    expected = prior_and_constant - np.mean([log_likelihood(one) for one in processes])
    assert search.loss(search.position, data)[0] == pytest.approx(expected, rel=1e-6)
    means = np.column_stack([one.eval()(form.rows(new)).mean.numpy() for one in processes])
    assert posterior.predict_columns(new)[0] == pytest.approx(means, abs=1e-6)
    assert_gradient_matches(search, data, NUGGET)


def test_the_doubt_about_a_ridge_widens_sigma_and_leaves_the_mean():
    x, new = (np.random.default_rng(seed).standard_normal((24, 5)) for seed in (1, 2))
    y, plain = np.sin(x.sum(axis=1)), Regression(Form())
    plain.fit(x, y)
    posterior = Regression(FORMS["ridge"]).fit_ridge(x, y, plain, [np.c_[np.ones(5) / 5**0.5, np.zeros(5)]])
    (mean, std), (sure_mean, sure_std) = posterior.predict(new), replace(posterior, ridge_doubt=None).predict(new)
    assert np.array_equal(mean, sure_mean)
    assert (std >= sure_std).all()
    assert (std > 1.01 * sure_std).any()


def assert_gradient_matches(search, data, nugget):
    position, steps = search.position, 1e-4 * np.eye(len(search.position))
    position[nugget] = 2.0  # well above the jitter, which the gradient takes as fixed
    differences = [
        (search.loss(position + one, data)[0] - search.loss(position - one, data)[0]) / 2e-4 for one in steps
    ]
    assert search.loss(position, data)[1] == pytest.approx(differences, rel=1e-3, abs=1e-3)


def users_form():
    kernel = gpytorch.kernels.MaternKernel(1.5, ard_num_dims=2, lengthscale_prior=gpytorch.priors.GammaPrior(3.0, 1.0))
    return Form(features=np.tanh, guides=1, kernel=kernel)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("form", [*FORMS.values(), users_form()], ids=[*FORMS, "a user's kernel"])
def test_the_gradient_is_that_of_the_loss(form, shape):
    regression, _ = fitted(form, shape)
    assert_gradient_matches(regression.search, regression.data, NUGGET if form.kernel is None else 1)


def test_the_local_scaling_changes_only_the_width_and_widens_it_at_a_kink():
    x = np.linspace(-3, 3, 60)[:, None]
    posterior = Regression(Form()).fit(x, 1 + np.abs(x[:, 0] - 1))
    between = np.array([[-2.0], [1.0]]) + 0.02
    (mean, std), (plain_mean, plain_std) = (
        posterior.predict(between),
        replace(posterior, local_variances=None).predict(between),
    )
    assert np.array_equal(mean, plain_mean)
    assert std[0] / plain_std[0] < 0.5 < 1 < std[1] / plain_std[1]
