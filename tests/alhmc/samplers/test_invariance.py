"""Every kernel must leave a truncated distribution unchanged, starting from exact samples of it."""

import numpy as np
import pytest
import torch

import alhmc
from alhmc.estimators.integration.margin import Margin
from alhmc.samplers import bouncing
from alhmc.samplers.density_space import space_of
from alhmc.samplers.kernel import Chains, bind
from alhmc.samplers.mass import Rates

CHAINS = 20_000
DOMAINS = {
    "tail": lambda z: 1.5 - z[:, 0],
    "gap": lambda z: 0.0625 - (z[:, 0] - 0.75) ** 2,
    "bent": lambda z: 0.5 - z[:, 0] + z[:, 1] ** 2,
}
SPACES = {
    "normal": lambda: alhmc.Inputs.standard_normal(2),
    "banana": lambda: alhmc.problems.get("ellipse-banana-r6").inputs,
    "no gradient": lambda: alhmc.JointDensity(
        lambda x: -np.abs(x.numpy()).sum(1), 2, sample=lambda n, rng: rng.laplace(size=(n, 2))
    ),
}


def drift(kernel, space_name, domain, gradient=True, tamper=None):
    """The largest change in the probability of a slab after nine steps, in standard errors."""
    rng = np.random.default_rng(5)
    space, limit_state = space_of(SPACES[space_name](), rng), Margin(DOMAINS[domain])
    limit_state.has_gradient = gradient
    z = space.sample(600_000, rng)[0]
    transition = bind(kernel, space, limit_state)
    transition.observe(z[:1000], limit_state(z[:1000]))
    z = z[limit_state(z) <= 0]
    chains, exact = Chains(z[:CHAINS], limit_state(z[:CHAINS])), z[CHAINS:]
    transition.prepare(0, chains.z, rng)
    if tamper:
        tamper(transition)
    for _ in range(9):
        chains = transition.step(chains, 0.0, rng)
    assert (chains.z != z[:CHAINS]).any(1).double().mean() > 0.7
    assert torch.allclose(chains.g, limit_state(chains.z))
    scores = []
    for statistic in (limit_state, lambda z: z[:, 0], lambda z: z[:, 1]):
        for share in (0.1, 0.3, 0.5, 0.7, 0.9):
            found = (statistic(chains.z) <= statistic(exact).quantile(share)).double().mean()
            scores.append(abs(found - share) / (share * (1 - share) * (1 / CHAINS + 1 / len(exact))) ** 0.5)
    return max(scores)


@pytest.mark.parametrize("domain", DOMAINS)
@pytest.mark.parametrize("space", ["normal", "banana"])
@pytest.mark.parametrize(
    "kernel",
    [alhmc.RSHMC(), alhmc.RSHMC(persistence=0.8), alhmc.CWMH(), alhmc.BBHMC(hit="newton", persistence=0.5)],
    ids=repr,
)
def test_kernels(kernel, space, domain):
    assert drift(kernel, space, domain) < 4


@pytest.mark.parametrize("gradient", [True, False])
@pytest.mark.parametrize(("space", "domain"), [("normal", "gap"), ("normal", "bent"), ("banana", "tail")])
def test_bouncing_by_secant(space, domain, gradient):
    assert drift(alhmc.BBHMC(hit="secant"), space, domain, gradient) < 4


@pytest.mark.parametrize("persistence", [0, 0.7])
def test_bouncing_in_closed_form(persistence):
    assert drift(alhmc.BBHMC(hit="linear", persistence=persistence), "normal", "tail") < 4


def test_the_random_walk():
    assert drift(alhmc.RSHMC(), "no gradient", "bent") < 4


@pytest.mark.parametrize(
    "rates",
    [Rates(np.array([[0.6, -0.8], [0.8, 0.6]]), np.array([1, 3]), 1), Rates(np.array([[0.6], [0.8]]), np.ones(1), 3)],
)
def test_the_flow_under_a_mass_matrix(rates):
    def tamper(transition):
        transition._dynamics.rates = rates

    assert drift(alhmc.RSHMC(persistence=0.5), "normal", "bent", tamper=tamper) < 4


def test_control_keeping_the_momentum_on_refusal_is_caught(monkeypatch):
    moved = Chains.moved
    monkeypatch.setattr(Chains, "moved", lambda self, accept, to, start: moved(self, accept, to, -start))
    assert drift(alhmc.RSHMC(persistence=0.8), "normal", "tail") > 8


def test_control_bouncing_without_the_reverse_check_is_caught(monkeypatch):
    monkeypatch.setattr(bouncing._Bouncing, "_reverses", lambda self, z, *_: np.ones(len(z), dtype=bool))
    assert drift(alhmc.BBHMC(), "normal", "gap") > 8
