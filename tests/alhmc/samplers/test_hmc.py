import numpy as np
import pytest
import torch
from scipy import stats

import alhmc
from tests.helpers import standard_score

CHAINS = 400


def chain_score(indicator, expected):
    """Draws of one chain depend on each other; the chains do not."""
    return abs(standard_score(indicator.reshape(-1, CHAINS).mean(0), expected))


def test_variables_of_very_different_scale_need_no_start():
    mean, std = torch.tensor([[3e8, 2e-3], [3e7, 1e-4]], dtype=torch.float64)
    x = alhmc.hmc(alhmc.JointDensity(lambda x: -0.5 * (((x - mean) / std) ** 2).sum(1), 2), 4000, seed=1)
    assert chain_score(x[:, 0] > 3.3e8, stats.norm.sf(1)) < 4
    assert chain_score(x[:, 1] < 1.9e-3, stats.norm.sf(1)) < 4


@pytest.mark.slow
def test_bounded_supports():
    def log_prob(x):
        return x[:, 0].log() + 3 * (-x[:, 0]).log1p() - x[:, 1] + x[:, 2]

    x = alhmc.hmc(alhmc.JointDensity(log_prob, 3, bounds=[(0, 1), (0, None), (None, 2)]), 4000, seed=1)
    for column, level, probability in ((0, 0.5, stats.beta.sf(0.5, 2, 4)), (1, 2, np.exp(-2)), (2, 1, 1 - np.exp(-1))):
        assert chain_score(x[:, column] > level, probability) < 4


@pytest.mark.parametrize("start", [None, [[-6, 0], [6, 0]], [6, 0]])
def test_separated_modes_get_their_shares(start):
    def log_prob(x):
        return torch.logaddexp(np.log(4) - 0.5 * (x[:, 0] + 6) ** 2, -0.5 * (x[:, 0] - 6) ** 2) - 0.5 * x[:, 1] ** 2

    x = alhmc.hmc(alhmc.JointDensity(log_prob, 2, start=start), 4000, seed=2)
    assert chain_score(x[:, 0] > 0, 0.2) < 4
    assert chain_score(x[:, 0] > 0, 0.5) > 10


def test_both_components_of_the_banana_mixture_are_sampled():
    x, y = alhmc.hmc(alhmc.problems.get("four-branch-banana").inputs, 8000, seed=3).T
    assert chain_score(y > x / 0.81 * 0.95, 0.5) < 4


def test_without_a_gradient_it_walks_and_says_so():
    with pytest.warns(UserWarning, match="random walk"):
        x = alhmc.hmc(alhmc.JointDensity(lambda x: stats.norm.logpdf(x.numpy(), 5, 2).sum(1), 2), 4000, seed=4)
    assert chain_score(x[:, 0] > 7, stats.norm.sf(1)) < 4


def test_a_flat_density_is_refused():
    with pytest.raises(ValueError, match="flat in variable 2"):
        alhmc.hmc(alhmc.JointDensity(lambda x: -0.5 * x[:, 0] ** 2, 2))


def test_chains_that_do_not_settle_spoil_the_verdict(monkeypatch):
    monkeypatch.setattr("alhmc.samplers.population._MOST_ROUNDS", 1)
    density = alhmc.JointDensity(lambda x: -0.5 * (x * x).sum(1), 2)
    result = alhmc.monte_carlo(alhmc.Problem(density, lambda x: 1 - x[:, 0], vectorized=True), samples=1000, seed=1)
    assert not result.converged
    assert "did not settle" in " ".join(result.warnings)
