import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import alhmc
from alhmc.samplers.adaptation import DualAveraging, InverseHessian
from alhmc.samplers.density_space import space_of
from alhmc.samplers.dynamics import ExactFlow, Leapfrog
from alhmc.samplers.linear import fly
from alhmc.samplers.mixture import Mixture
from tests.helpers import standard_score


@pytest.fixture
def banana():
    rng = np.random.default_rng(0)
    space = space_of(alhmc.problems.get("ellipse-banana-r6").inputs, rng, as_in_format_1=True)
    return Leapfrog(space), space.sample(50, rng)[0], torch.from_numpy(rng.standard_normal((50, 2)))


def test_differences_give_the_flow_of_autograd_and_are_not_used_where_they_would_not(banana):
    exact, z, p = banana
    space = space_of(alhmc.problems.get("ellipse-banana-r6").inputs, np.random.default_rng(0))
    assert space.density_of_arrays is not None
    for found, expected in zip(Leapfrog(space).integrate(z, p, 20, 0.05), exact.integrate(z, p, 20, 0.05), strict=True):
        assert torch.allclose(found, expected, atol=1e-4)
    coarse = alhmc.JointDensity(lambda x: -0.5 * x.float().square().sum(1), 2, lambda n, rng: rng.normal(size=(n, 2)))
    assert space_of(coarse, np.random.default_rng(0)).density_of_arrays is None


def test_leapfrog_is_reversible(banana):
    flow, z, p = banana
    there, momentum, _ = flow.integrate(z, p, 20, 0.05)
    back, reversed_momentum, _ = flow.integrate(there, -momentum, 20, 0.05)
    assert not torch.allclose(there, z, atol=0.1)
    assert torch.allclose(back, z, atol=1e-9)
    assert torch.allclose(reversed_momentum, -p, atol=1e-9)


def test_the_energy_error_of_leapfrog_is_second_order(banana):
    flow, z, p = banana
    coarse, fine = (flow.integrate(z, p, steps, 1 / steps)[2].abs().mean() for steps in (20, 40))
    assert coarse / fine == pytest.approx(4, rel=0.1)


def test_leapfrog_preserves_volume(banana):
    flow, z, p = banana
    states = torch.cat([z[0], p[0]]) + 1e-6 * torch.eye(5, 4, dtype=torch.float64).roll(1, 0)
    ends = torch.cat(flow.integrate(states[:, :2], states[:, 2:], 10, 0.1)[:2], dim=1)
    assert torch.det((ends[1:] - ends[0]) / 1e-6) == pytest.approx(1, abs=1e-4)


@given(st.floats(0.01, math.pi / 2))
def test_the_exact_flow_keeps_energy_and_is_reversible(angle):
    z, p = torch.from_numpy(np.random.default_rng(1).standard_normal((2, 5, 3)))
    there, momentum, _ = ExactFlow().propose(z, p, angle, None)
    assert torch.allclose(there**2 + momentum() ** 2, z**2 + p**2)
    assert torch.allclose(ExactFlow().propose(there, -momentum(), angle, None)[0], z)


@given(st.floats(-2, 5), st.floats(0.01, 2), st.floats(-3, 3), st.floats(0.1, 3))
def test_a_bouncing_flight_stays_inside_keeps_energy_and_is_reversible(wall, above, speed, time):
    depth, speed = torch.tensor([wall + above, speed], dtype=torch.float64)
    there, velocity = fly(depth, speed, wall, time)
    assert there >= wall - 1e-9
    assert torch.isclose(torch.hypot(there, velocity), torch.hypot(depth, speed))
    assert torch.isclose(fly(there, -velocity, wall, time)[0], depth, atol=1e-6)


def test_the_mean_period_of_a_standard_normal_is_two_pi():
    flow = Leapfrog(space_of(alhmc.Inputs.standard_normal(100), None))
    flow.step = 0.05
    z, p = torch.from_numpy(np.random.default_rng(2).standard_normal((2, 64, 100)))
    assert flow.mean_period(z, p) == pytest.approx(2 * math.pi, rel=0.1)


def test_bfgs_learns_a_stiff_direction():
    rng = np.random.default_rng(3)
    stiff = rng.standard_normal(30)
    hessian, estimate = np.eye(30) + 100 * np.outer(stiff, stiff), InverseHessian(np.eye(30))
    for _ in range(20):
        steps = rng.standard_normal((10, 30)) @ estimate.factor(1.0).T
        estimate.update(steps, steps @ hessian)
    factor = estimate.factor(1.0)
    assert np.linalg.cond(factor.T @ hessian @ factor) < 2 < 1000 < np.linalg.cond(hessian)


def test_dual_averaging_finds_the_step_of_each_chain():
    tuner, scales = DualAveraging(np.ones(2), 0.65, 10.0), np.array([0.1, 3.0])
    for _ in range(300):
        tuner.update(np.exp(-tuner.current / scales))
    assert np.exp(-tuner.final / scales) == pytest.approx([0.65, 0.65], abs=0.07)


@pytest.mark.parametrize("dim", [2, 30])
def test_a_mixture_draws_from_its_own_density(dim):
    rng = np.random.default_rng(4)
    mixture = Mixture(rng.standard_normal((600, dim)) + rng.choice([-1, 1], (600, 1)) * np.eye(dim)[0], 2)
    z = mixture.sample(40_000, rng)
    weights = np.exp(-0.5 * (z * z).sum(1) - dim / 2 * np.log(2 * np.pi) - mixture.log_density(z))
    assert abs(standard_score(weights, 1)) < 4
    assert abs(standard_score(weights, 1.1)) > 4
