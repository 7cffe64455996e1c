import numpy as np
import pytest
import torch
from scipy import stats
from torch import distributions

import alhmc
from tests.helpers import holds


def gaussian(x):
    return -0.5 * (x * x).sum(1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"log_prob": lambda x: x}, "log_prob must map"),
        ({"sample": lambda n, rng: rng.normal(size=(2, n))}, "sample"),
        ({"start": [1, 2, 3]}, "start"),
        ({"bounds": [(1, 0), (0, 1)]}, "'x1'"),
        ({"bounds": [(0, 1), (0, 1)], "start": [2, 0.5]}, "inside bounds"),
        ({"log_prob": lambda x: x.log().sum(1)}, "give a start"),
        ({"names": ["a", "a"]}, "names"),
    ],
)
def test_a_bad_density_is_explained(options, message):
    with pytest.raises(ValueError, match=message):
        alhmc.JointDensity(**{"log_prob": gaussian, "dim": 2, **options})


@pytest.mark.parametrize(
    ("distribution", "level", "pf"),
    [
        (
            distributions.MultivariateNormal(torch.zeros(2), torch.tensor([[1, 0.5], [0.5, 1]])),
            5,
            stats.norm.sf(5 / 3**0.5),
        ),
        (distributions.Gamma(torch.tensor([2.0, 3.0]), 1.0), 14, stats.gamma.sf(14, 5)),
        (distributions.LogNormal(0.0, 0.5), 4, stats.lognorm.sf(4, 0.5)),
        (distributions.Independent(distributions.Uniform(torch.zeros(2), torch.ones(2)), 1), 1.9, 0.005),
    ],
)
def test_torch_distributions_serve_as_inputs_and_leave_the_global_generator_alone(distribution, level, pf):
    state = torch.get_rng_state()
    result = alhmc.subset_simulation(alhmc.Problem(distribution, lambda x: level - x.sum(1), vectorized=True), seed=1)
    assert holds(result, pf)
    assert result.cov < 0.35
    assert torch.equal(state, torch.get_rng_state())


def test_a_discrete_torch_distribution_is_refused():
    with pytest.raises(TypeError, match="discrete"):
        alhmc.Problem(distributions.Poisson(3.0), np.sum)
