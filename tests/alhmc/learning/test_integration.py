"""Weighing a domain of the surrogate."""

import numpy as np
from scipy import stats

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
