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
