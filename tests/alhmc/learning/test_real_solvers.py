"""Collapse, noise and gradients."""

import numpy as np
import pytest

import alhmc
from experiments.harness import problem_named
from tests.helpers import PLANE_PF, Counted, holds, normal_problem, plane, plane_gradient


def collapsing_early(on_collapse):
    return normal_problem(lambda x: on_collapse if x[0] > 3 else 4 - x[0])


@pytest.mark.slow
@pytest.mark.parametrize("on_collapse", [np.nan, -np.inf, -999.0])
def test_collapse_before_the_limit(on_collapse):
    result = alhmc.active_learning(collapsing_early(on_collapse), on_error="fail", seed=1)
    assert result.converged
    assert result.pf == pytest.approx(PLANE_PF, rel=0.08)
    assert result.calls <= 90


@pytest.mark.slow
def test_a_stretch_between_a_safe_run_and_a_collapse_keeps_the_bounds_open(monkeypatch):
    x = np.random.default_rng(0).uniform(-2.5, 2.5, (20, 2))
    x = np.vstack([x, [[4.2, -1], [4.3, 1], [4.1, 0]]])

    def so_far():
        learner = alhmc.ActiveLearner(alhmc.Inputs.standard_normal(2), on_error="fail", seed=1)
        learner.tell(x, np.where(x[:, 0] > 3, np.nan, 4 - x[:, 0]))
        return learner.result().bounds

    assert so_far()[1] > PLANE_PF
    monkeypatch.setattr("alhmc.learning.metamodel.trainer.collapsed_rows", lambda g: np.zeros(len(g), dtype=bool))
    assert so_far()[1] < 0.1 * PLANE_PF


@pytest.mark.slow
def test_a_noisy_model_converges_on_its_mean():
    problem = problem_named("four-branch-6 noisy")
    result = alhmc.active_learning(problem, seed=1)
    assert result.converged
    assert holds(result, problem.reference)
    assert result.calls <= 150


@pytest.mark.slow
def test_the_noise_is_reported_and_known_again_on_resuming():
    rng, runs = np.random.default_rng(0), 60
    problem = normal_problem(lambda x: plane(x) + 0.1 * rng.standard_normal())
    within = pytest.approx(0.1, rel=4 / (2 * runs) ** 0.5)  # four standard errors of a standard deviation
    result = alhmc.active_learning(problem, initial=runs, seed=1, workdir="study")
    assert result.noise == within
    assert "scatters by" in str(result)
    assert alhmc.active_learning(problem, tolerance=0.15, workdir="study").noise == within


@pytest.mark.slow
def test_the_noise_of_an_output():
    rng = np.random.default_rng(0)
    model = lambda x1, x2: {"u": x1 + 0.1 * rng.standard_normal()}  # noqa: E731
    result = alhmc.active_learning(alhmc.Problem(alhmc.Inputs.standard_normal(2), "6 - 2 * u", model=model), seed=1)
    assert result.converged
    assert holds(result, PLANE_PF)
    assert result.noise == pytest.approx(0.2, rel=0.5)


@pytest.mark.slow
def test_control_a_rough_model_is_not_taken_for_a_noisy_one():
    result = alhmc.active_learning(normal_problem(lambda x: plane(x) + 0.2 * np.sin(40 * x[0])), seed=1, max_calls=40)
    assert result.noise is None
    assert len(result.design[0]) - 12 > len(result.history) - 1  # it was tested


@pytest.mark.slow
def test_gradients_on_request():
    problem = alhmc.problems.get("frame34-0.22")
    result = alhmc.active_learning(problem, gradients=True, seed=1)
    assert result.converged
    assert result.pf == pytest.approx(problem.reference, rel=0.15)
    assert result.calls <= 100


@pytest.mark.slow
def test_gradients_are_computed_only_on_request_and_are_kept_for_resuming():
    gradient = Counted(plane_gradient)
    problem = normal_problem(dim=30, gradient=gradient)
    alhmc.active_learning(normal_problem(gradient=gradient), seed=1, max_calls=12)
    assert gradient.calls == 0
    alhmc.active_learning(problem, gradients=True, seed=1, max_calls=12, batch_size=4, workdir="study")
    result = alhmc.active_learning(problem, gradients=True, batch_size=4, workdir="study")
    assert result.pf == pytest.approx(PLANE_PF, rel=0.05)
    assert result.calls == gradient.calls < 50


def test_gradients_that_cannot_be_used_are_not_paid_for():
    gradient = Counted(plane_gradient)
    problem = normal_problem(lambda x: plane(x) + np.arange(9), gradient=gradient)
    result = alhmc.active_learning(problem, gradients=True, seed=1)
    assert (result.converged, gradient.calls, result.calls > 12) == (True, 12, True)
    assert [text for text in result.warnings if "no effect with more than 8" in text] == result.warnings[:1] != []


def test_a_local_minimum_between_the_runs_is_looked_into(monkeypatch):
    problem = problem_named("small-island")
    angles = np.linspace(0, 2 * np.pi, 7)[:-1]
    around = np.array([-2.5, 2.8]) + 1.3 * np.column_stack([np.cos(angles), np.sin(angles)])
    x = np.vstack([around, np.random.default_rng(0).uniform(-1, 5, (14, 2)) * [1, -1]])

    class Smooth:
        """It sees the minimum, and is sure that its bottom is safe until a run has been there."""

        def fit(self, x, y):
            self.depth = 0.0 if (y[x[:, 0] < 0] <= 0).any() else 1.0

        def predict(self, x):
            return problem.limit_state(x) + self.depth * (x[:, 0] < 0), np.full(len(x), 1e-3)

    monkeypatch.setattr("alhmc.learning.exploration.probes.Probes.lead", lambda *_: None)
    options = {"initial": (x, problem.limit_state(x)), "surrogate": Smooth(), "seed": 1}
    assert alhmc.active_learning(problem, **options).pf == pytest.approx(problem.reference, rel=0.05)
    monkeypatch.setattr("alhmc.learning.rules.local_minima", lambda *_: None)
    assert alhmc.active_learning(problem, **options).pf < 0.1 * problem.reference


def test_the_end_of_a_valley_that_is_surely_safe_costs_no_run(monkeypatch):
    def g(x):
        return np.minimum(3 - x[:, 0], 1.5 + 0.1 * x[:, 0] + x[:, 1] ** 2)

    class Exact:
        def fit(self, x, y):
            pass

        def predict(self, x):
            return g(x), np.full(len(x), 1e-3)

    problem = alhmc.Problem(alhmc.Inputs.standard_normal(2), g, vectorized=True)
    monkeypatch.setattr("alhmc.learning.exploration.probes.Probes.lead", lambda *_: None)
    calls = alhmc.active_learning(problem, surrogate=Exact(), seed=1).calls
    monkeypatch.setattr("alhmc.learning.exploration.local_minima._SURE_ON_THE_RIM", np.inf)
    assert alhmc.active_learning(problem, surrogate=Exact(), seed=1).calls > calls
