"""Each heuristic that `experiments/ablations.py` can take out, in a small case that goes wrong without it."""

import numpy as np
import pytest
from scipy.special import ndtr

import alhmc
from alhmc.estimators.integration.samples import WeightedSamples
from alhmc.learning.api import session_of
from alhmc.learning.estimation.three_fold import ThreeFold
from alhmc.learning.estimation.verification import Plan
from experiments.ablations import ABLATIONS, without
from surrogates import GaussianProcess
from tests.helpers import closes_on, normal_problem

RNG = np.random.default_rng(0)
X, NEW = RNG.uniform(-3, 3, (100, 2)), RNG.uniform(-3, 3, (4000, 2))


@pytest.mark.parametrize("heuristic", ABLATIONS)
def test_without_any_one_heuristic_a_process_still_learns_a_plane(heuristic):
    with without(heuristic):
        mean, std = GaussianProcess().fit(X[:12], 1 - X[:12, 0]).predict(NEW)
    assert mean.shape == (len(NEW),)
    assert np.mean((mean > 0) != (NEW[:, 0] < 1)) < 0.005
    assert np.mean(np.abs(mean) > 2 * std) > 0.95


def test_validation_points_find_out_a_false_part_of_the_failure_domain(monkeypatch):
    def g(x):
        return np.maximum(3 - x[:, 0], x[:, 1] - 0.5)

    class Smooth:
        """It is sure of one plane until a run contradicts it."""

        def fit(self, x, y):
            self.knows = ((x[:, 0] > 3) & (y > 0)).any()

        def predict(self, x):
            return g(x) if self.knows else 3 - x[:, 0], np.full(len(x), 1e-3)

    monkeypatch.setattr("alhmc.learning.domain.half_spaces.HalfSpaces.probes", lambda *_: X[:0])
    problem, x = normal_problem(g, vectorized=True), np.vstack([X[:12], [3.2, -1.0]])
    options = {"initial": (x, g(x)), "surrogate": Smooth(), "seed": 1}
    assert closes_on(alhmc.active_learning(problem, **options), ndtr(-3) * ndtr(0.5))
    with without("all validation points"):
        assert closes_on(alhmc.active_learning(problem, **options), ndtr(-3))


@pytest.mark.slow
def test_a_structure_that_predicts_better_is_heard_before_the_end(monkeypatch):
    """Of two planes. With no lead significant and any dissent enough, it alone can choose them."""

    def g(x):
        return np.minimum(3 - x[:, 0], 3.2 - x[:, 1])

    def structures_at_the_end():
        with alhmc.ActiveLearner(alhmc.Inputs.standard_normal(2), initial=(X[:40], g(X[:40])), seed=1) as learner:
            while not learner.done:
                x = learner.ask()
                learner.tell(x, g(x))
            return [rule.cut_sets for rule in session_of(learner)._loop.trainer.model.responses.layout]

    monkeypatch.setattr("surrogates.prequential._MARGIN_NATS", np.inf)
    monkeypatch.setattr("alhmc.learning.estimation.reselection._DISSENT", 0.0)
    assert structures_at_the_end() == [((0,), (1,))]
    with without("reselection before the end"):
        assert structures_at_the_end() == [((0,),)]


@pytest.mark.slow
def test_a_rough_corner_leaves_the_surrogate_sure_elsewhere():
    def g(x):
        return 1 - 0.5 * x[:, 1] + np.sin(3 * x[:, 1]) * (x[:, 0] - 1).clip(min=0) ** 2 / 2

    def std_by_region():
        std = GaussianProcess().fit(X, g(X)).predict(NEW)[1]
        return np.median(std[NEW[:, 0] < 0]) / np.median(std[NEW[:, 0] > 2])

    scaled = std_by_region()
    with without("the local scaling of σ"):
        assert scaled < 0.5 * std_by_region()


def test_where_only_the_sign_is_smooth_the_signs_alone_are_fitted():
    def is_safe(x):
        return x[:, 0] + 0.3 * x[:, 1] ** 2 < 1.5

    def misclassified():
        y = np.where(is_safe(X), 1, -1) * np.exp(2 * np.sin(40 * X[:, 0] * X[:, 1]))
        return np.mean((GaussianProcess().fit(X, y).predict(NEW)[0] > 0) != is_safe(NEW))

    by_signs = misclassified()
    with without("the fit to signs alone"):
        assert by_signs < 0.7 * misclassified()


def test_the_sizes_of_the_errors_steady_a_verification():
    """The surrogate is off by a normal error of its own σ, on samples whose weight doubles with each σ."""
    u = np.linspace(-8, 5, 4000)
    weights, rng = 1e-9 * 2**u, np.random.default_rng(0)
    estimate = ThreeFold(WeightedSamples(u[:, None], weights, 0.0, len(u)), u, 0 * u, 1 + 0 * u)
    ratios = []
    for _ in range(200):
        plan, z = Plan.draw(estimate, np.ones(len(u), dtype=bool), 100, 100, 0, rng)
        errors = rng.standard_normal(len(z))
        by_signs = plan.correct(z[:, 0] + errors)
        ratios.append(np.array([by_signs.pf, by_signs.steadied_by(estimate, errors).pf]) / (weights @ ndtr(-u)))
    squares_by_signs, steadied = (np.array(ratios).T - 1) ** 2
    gains = squares_by_signs - steadied
    assert gains.mean() > 3 * gains.std() / len(gains) ** 0.5


def test_a_run_that_the_fit_held_impossible_starts_a_new_search():
    """After runs on one plane the hyperparameters allow for nothing else."""
    x = np.vstack([X[:30], [6.0, 0.0]])

    def std_beside_it():
        process = GaussianProcess().fit(x[:-1], 3 - x[:-1, 1]).fit(x, np.r_[3 - x[:-1, 1], -3.0])
        return process.predict(np.array([[5.0, 2.0]]))[1][0]

    doubt = std_beside_it()
    with without("a new search after an outlier"):
        assert std_beside_it() < 0.1 * doubt
