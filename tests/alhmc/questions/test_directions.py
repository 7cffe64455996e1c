import numpy as np
import pytest
from scipy import special, stats

import alhmc
from alhmc.learning.domain.bends import to_the_mean_bend
from alhmc.learning.domain.directions import directions_of, lengths_outside
from experiments.ablations import without
from experiments.problems.generated_questions import steep_valley
from experiments.problems.guided import quadratic
from surrogates.structures.envelope import Envelope
from tests.helpers import closes_on, holds, normal_problem

RNG = np.random.default_rng(0)
AXES = np.linalg.qr(RNG.standard_normal((40, 40)))[0]


def test_the_directions_are_those_of_the_gradients_and_stay_while_they_serve():
    gradients = RNG.standard_normal((12, 3)) * [100, 5, 1] @ AXES[:3]
    basis = directions_of(gradients, None)
    assert basis.shape == (3, 40)
    assert lengths_outside(basis, AXES[:3]).max() < 1e-9
    assert abs(basis[0] @ AXES[0]) > 0.99
    assert directions_of(np.vstack([gradients, AXES[1]]), basis) is basis
    assert len(directions_of(np.vstack([gradients, AXES[3]]), basis)) == 4


def test_gradients_that_differ_in_all_directions_give_none():
    assert directions_of(AXES[0] + 0.02 * RNG.standard_normal((30, 40)), None) is None
    assert directions_of(np.full((12, 40), np.nan), None) is None


def test_a_slight_direction_is_kept_but_not_slight_noise():
    rng = np.random.default_rng(1)
    walls = rng.standard_normal((12, 1)) * 1e5 * AXES[0]
    assert len(directions_of(walls + rng.standard_normal((12, 40)), None)) == 1
    assert lengths_outside(directions_of(walls + AXES[1], None), AXES[:2]).max() < 1e-6
    with without("a slight direction"):
        assert len(directions_of(walls + AXES[1], None)) == 1


def test_a_surrogate_over_directions_that_misses_a_failing_run_does_not_bound_pf(monkeypatch):
    def surely_safe(_, x):
        return np.full(len(x), 10.0), np.full(len(x), 0.1)

    problem = quadratic(AXES, np.r_[0.0, 1.0, np.zeros(38)], 3.5)
    monkeypatch.setattr("alhmc.learning.metamodel.projected_model._WithRemainder.predict", surely_safe)
    result = alhmc.active_learning(problem, gradients=True, seed=1, max_calls=20)
    assert (result.design[1] <= 0).any()
    assert (result.pf, result.converged, holds(result, problem.reference)) == (0.0, False, True)


def test_runs_that_chose_the_directions_are_corrected_to_the_mean_over_the_rest():
    bends, raw, corrected = np.r_[0.0, -0.15 * np.arange(1, 40) ** -1.5], [], []
    for seed in range(30):
        z = np.random.default_rng(seed).standard_normal((30, 40))
        g, gradients = z**2 @ bends - z[:, 0], 2 * z * bends - np.eye(40)[0]
        basis = np.linalg.svd(gradients / np.linalg.norm(gradients, axis=1, keepdims=True))[2][:8]
        within = z @ basis.T @ basis
        mean_over_the_rest = within**2 @ bends - within[:, 0] + (1 - (basis**2).sum(axis=0)) @ bends
        raw.append(np.mean(g - mean_over_the_rest))
        corrected.append(raw[-1] + to_the_mean_bend(basis, z, gradients, np.arange(15)).mean())
    assert np.mean(raw) > 10 * stats.sem(raw)
    assert abs(np.mean(corrected)) < 3 * stats.sem(corrected)


@pytest.mark.slow
def test_the_search_for_failure_goes_down_a_steep_valley(monkeypatch):
    def fails_somewhere():
        return (alhmc.active_learning(steep_valley(0), gradients=True, seed=0, max_calls=20).design[1] <= 0).any()

    assert fails_somewhere()
    monkeypatch.setattr("alhmc.learning.exploration.tail._down_the_valley", lambda _: None)
    assert not fails_somewhere()


@pytest.mark.slow
def test_a_steep_valley_among_100_inputs():
    problem = alhmc.problems.get("quadratic-d100-g10")
    result = alhmc.active_learning(problem, gradients=True, seed=1)
    assert closes_on(result, problem.reference)
    assert result.calls <= 60


def least_of_planes(count, dim=30):
    slopes = AXES[:count, :dim] / np.linalg.norm(AXES[:count, :dim], axis=1, keepdims=True)
    return normal_problem(
        lambda x: 4.2 - (slopes @ x).max(), dim, gradient=lambda x: -slopes[(slopes @ x).argmax()]
    ), count * special.ndtr(-4.2)


@pytest.mark.slow
def test_each_gradient_of_a_maximum_is_a_plane_and_the_search_resumes():
    problem, pf = least_of_planes(25)
    early = alhmc.active_learning(problem, gradients=True, seed=1, max_calls=22, workdir="w")
    assert not early.converged
    assert holds(early, pf)
    result = alhmc.active_learning(problem, gradients=True, seed=1, workdir="w")
    assert result.converged
    assert result.pf == pytest.approx(pf, rel=0.1)


def test_a_curved_margin_is_no_envelope():
    x = RNG.standard_normal((30, 40))
    assert Envelope.through(x, 60 - (x * x).sum(axis=1), -2 * x) is None
    assert Envelope.through(x, 3 + np.abs(x[:, 0]), np.sign(x[:, :1]) * np.eye(40)[0]) is None
    assert len(Envelope.through(x, 3 - np.abs(x[:, 0]), -np.sign(x[:, :1]) * np.eye(40)[0]).offsets) == 2


def test_two_runs_side_by_side_do_not_make_a_dome_a_set_of_planes():
    x = np.random.default_rng(0).standard_normal((10, 30))
    x = np.vstack([x, x[0] + 1e-4])
    assert Envelope.through(x, 9 - (x**2).sum(axis=1) / 10, -x / 5) is None
