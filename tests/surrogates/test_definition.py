"""The fast path, held to the definition of the process in GPyTorch's stock kernels."""

from dataclasses import replace

import gpytorch
import numpy as np
import pytest
import torch

from surrogates.gp.definition import ExactProcess
from surrogates.gp.form import Form
from surrogates.gp.hyperparameters import NUGGET, ROUGH, Hyperparameters
from surrogates.gp.regression import Regression

RNG = np.random.default_rng(0)
X, NEW, DIM = 2 * RNG.standard_normal((60, 2)), 1.5 * RNG.standard_normal((100, 2)), 2
FORMS = {
    "plain": Form(),
    "features": Form(features=np.tanh),
    "ridge": Form(ridge=True),
    "guides": Form(guides=1),
    "all": Form(features=np.tanh, ridge=True, guides=1),
}
SHAPES = {"graded": lambda g: g, "censored": lambda g: g.clip(max=2.5), "columns": lambda g: np.c_[g, g**2]}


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
    return regression, regression.fit(x, y, tune=False)


def defined(regression, noise, column=0, logs=None):
    data, search = regression.data, regression.search
    parameters = Hyperparameters(search.kernel_values if logs is None else logs, DIM)
    return ExactProcess(parameters, data.x, search.targets(data)[0][:, column], data.noise + noise)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_prediction(form, shape):
    regression, posterior = fitted(form, shape)
    new, unscaled = columns(form, NEW), replace(posterior, local_variances=None, signs=None, spreads=None)
    expected = defined(regression, posterior.noise).eval()(form.rows(new))
    mean, std = unscaled.predict(new)
    assert mean == pytest.approx(expected.mean.numpy(), abs=1e-7)
    assert std**2 == pytest.approx(expected.variance.numpy() + posterior.noise, rel=1e-5)
    covariance = expected.covariance_matrix.numpy() + posterior.noise * np.eye(len(new))
    assert posterior.correlation(new) == pytest.approx(covariance / np.outer(std, std), abs=1e-5)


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
    processes = [defined(regression, posterior.noise, column) for column in range(data.y.shape[1])]
    likelihood = np.mean([one.likelihood(one(data.x)).log_prob(one.train_targets).item() for one in processes])
    if search.warp is not None:
        likelihood += (search.warp.forward(data.y[data.exact])[1] - search.targets(data)[1].log()).sum().item()
    expected = search.position @ search.position / 2 - likelihood - len(X) / 2 * np.log(2 * np.pi)
    assert search.loss(search.position, data)[0] == pytest.approx(expected, rel=1e-6)


def users_form():
    kernel = gpytorch.kernels.MaternKernel(1.5, ard_num_dims=2, lengthscale_prior=gpytorch.priors.GammaPrior(3.0, 1.0))
    return Form(features=np.tanh, guides=1, kernel=kernel)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("form", [*FORMS.values(), users_form()], ids=[*FORMS, "a user's kernel"])
def test_the_gradient_is_that_of_the_loss(form, shape):
    regression, _ = fitted(form, shape)
    data, search = regression.data, regression.search
    position, steps = search.position, 1e-4 * np.eye(len(search.position))
    position[NUGGET if form.kernel is None else 1] = 2.0  # well above the jitter, which the gradient takes as fixed
    differences = [
        (search.loss(position + one, data)[0] - search.loss(position - one, data)[0]) / 2e-4 for one in steps
    ]
    assert search.loss(position, data)[1] == pytest.approx(differences, rel=1e-3, abs=1e-3)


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
