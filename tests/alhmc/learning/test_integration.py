"""Weighing a domain of the surrogate."""

import numpy as np
import pytest
from scipy import special, stats

import alhmc
from alhmc.estimators.integration import integrator as integration
from alhmc.estimators.integration.margin import Margin
from alhmc.samplers.density_space import space_of


def quick_errors(seeds=8):
    """On a thin, curved domain in eight inputs."""
    problem = alhmc.problems.get("damped-oscillator-27.5")
    space = space_of(problem.inputs, np.random.default_rng(0))
    margin, errors = Margin(lambda z: problem.limit_state(space.to_physical(z)), 0.0), []
    for seed in range(seeds):
        integrator = integration.SubsetIntegrator(space, alhmc.RSHMC())
        samples = integrator.quick(margin, np.empty((0, space.dim)), np.random.default_rng(seed))
        errors.append((np.log(samples.probability / problem.reference), samples.cov))
    return np.array(errors).T


def test_a_refitted_mixture_weighs_a_thin_domain(monkeypatch):
    errors, covs = quick_errors()
    assert covs.max() < 0.2
    assert (errors**2 / covs**2).sum() < stats.chi2(len(errors)).isf(1e-4)
    monkeypatch.setattr(integration, "_REFITS", 0)
    assert quick_errors()[1].max() > 0.4


def precise_errors(seeds):
    """Six exponential loads are far out in their sum, and that of two other inputs was measured."""
    space = space_of(alhmc.Inputs.standard_normal(8), np.random.default_rng(0))

    def margin(z):
        total = -special.log_ndtr(-z[:, :6]).sum(axis=1)
        return np.maximum((32 - total) / 10, np.abs(z[:, 6] + z[:, 7]) - 0.05)

    truth, errors = stats.gamma(6).sf(32) * (2 * special.ndtr(0.05 / 2**0.5) - 1), []
    for seed in range(seeds):
        integrator = integration.SubsetIntegrator(space, alhmc.RSHMC())
        samples = integrator.precise(Margin(margin), np.empty((0, space.dim)), np.random.default_rng(seed))
        errors.append((np.log(samples.probability / truth), samples.cov))
    return np.array(errors).T


@pytest.mark.slow
def test_a_widened_mixture_weighs_a_domain_that_chains_hardly_cover(monkeypatch):
    errors, covs = precise_errors(12)
    assert (errors**2 / covs**2).sum() < stats.chi2(len(errors)).isf(1e-4)
    monkeypatch.setattr(integration, "_REFITS", 0)
    assert precise_errors(12)[1].mean() > 1.3 * covs.mean()


def test_a_point_that_one_part_excludes_is_not_shown_to_the_next():
    z, shown = np.random.default_rng(0).standard_normal((500, 3)), []

    def second(z):
        shown.append(len(z))
        return z[:, 1] + z[:, 2]

    domain = Margin.of_all([lambda z: z[:, 0] + 1, second]).through(lambda u: -u)
    assert np.array_equal(domain.function(z), np.maximum(1 - z[:, 0], -z[:, 1] - z[:, 2]))
    assert np.array_equal(domain.signs(z) <= 0, domain.function(z) <= 0)
    assert shown == [500, np.sum(z[:, 0] >= 1), 500]


@pytest.mark.parametrize("step", [0.25, -0.25])
def test_a_domain_that_moves_is_followed_without_a_search(step, monkeypatch):
    """Each step changes the probability by more than kept samples can serve for."""
    space, rng = space_of(alhmc.Inputs.standard_normal(5), np.random.default_rng(0)), np.random.default_rng(1)
    integrator, scores = integration.SubsetIntegrator(space, alhmc.RSHMC(), integration.FRUGAL), []
    for beta in 4 + step * np.arange(8):
        samples = integrator.quick(Margin(lambda z, beta=beta: beta - np.abs(z[:, 0]), 2.0), np.empty((0, 5)), rng)
        scores.append(np.log(samples.probability / (2 * special.ndtr(-beta))) / samples.cov)
        monkeypatch.setattr(integrator, "_search", lambda *_: pytest.fail("the domain was sought anew"))
    assert np.square(scores).sum() < stats.chi2(len(scores)).isf(1e-4)
