import numpy as np
import pytest
from scipy import stats
from sklearn.linear_model import BayesianRidge

import alhmc
from alhmc.learning.domain.iso_density import IsoDensitySet
from alhmc.samplers.density_space import space_of
from tests.helpers import PLANE_PF, Counted, holds, normal_problem, plane

INPUTS = alhmc.Inputs.standard_normal(2)


def test_ask_and_tell_is_the_same_study_as_the_function():
    learner = alhmc.ActiveLearner(INPUTS, seed=1)
    while not learner.done:
        x = learner.ask()
        learner.tell(x, [plane(point) for point in x])
    whole = alhmc.active_learning(normal_problem(), seed=1)
    assert (learner.result().pf, learner.result().calls) == (whole.pf, whole.calls)
    assert learner.ask().shape == (0, 2)


def test_points_may_come_back_rounded_out_of_order_and_one_at_a_time():
    learner = alhmc.ActiveLearner(INPUTS, seed=1)
    x = learner.ask()
    learner.tell(x[7].round(3), plane(x[7]))
    assert np.array_equal(learner.ask(), np.delete(x, 7, axis=0))


def test_a_result_before_the_end_says_so():
    learner = alhmc.ActiveLearner(INPUTS, seed=1)
    assert learner.result().interval == (0, 1)
    learner.tell(learner.ask(), plane(learner.ask()))
    assert not learner.result().converged
    assert holds(learner.result(), PLANE_PF)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        lambda: {"batch_size": 4},
        lambda: {"batch_size": 4, "verify": 10},
        lambda: {"surrogate": BayesianRidge(), "batch_size": 4},
    ],
    ids=["default", "verification", "another surrogate"],
)
def test_a_look_at_the_result_changes_nothing(options):
    def solve(looks_at):
        learner, told = alhmc.ActiveLearner(INPUTS, seed=1, max_calls=34, **options()), 0
        while not learner.done:
            x = learner.ask()[0]
            learner.tell(x, 3 - x[0] + 0.3 * np.sin(2 * x[1]))
            if (told := told + 1) in looks_at:
                assert learner.result().calls == told
        result = learner.result()
        return result.pf, result.interval, result.history, result.predictions, result.warnings

    assert solve({5, 16, 18, 27}) == solve(())  # in the initial design, between rounds, within one, and late


def test_each_round_may_be_another_process_even_during_verification():
    for _ in range(200):
        with alhmc.ActiveLearner(INPUTS, seed=1, workdir="study", verify=40, batch_size=4) as learner:
            if learner.done:
                break
            x = learner.ask()[:15]
            learner.tell(x, plane(x))
    assert learner.result().stop_reason == "exact runs verified the estimate"
    assert holds(learner.result(), PLANE_PF)


@pytest.mark.slow
def test_a_tighter_tolerance_extends_a_study():
    truss = alhmc.problems.get("truss23")
    model = Counted(truss.limit_state)
    loose, tight = (
        alhmc.active_learning(
            alhmc.Problem(truss.inputs, model, vectorized=True), tolerance=tolerance, workdir="study", seed=1
        )
        for tolerance in (0.5, 0.05)
    )
    assert loose.calls < tight.calls == model.calls
    assert tight.history[: len(loose.history)] == loose.history
    assert tight.history[-1]["gap"] <= 0.05


@pytest.mark.parametrize(
    ("x", "g", "message"),
    [
        ([[1, 1]], [1, 2, 3], None),
        ([[1, 1, 1]], [1], "shape"),
        ([[-1, 1]], [1], "'R' cannot be -1"),
        ([[1, 1]], ["a"], "numbers"),
    ],
)
def test_a_bad_tell_is_refused_and_nothing_is_counted(x, g, message):
    learner = alhmc.ActiveLearner({"R": alhmc.lognormal(mean=1, cov=0.2), "S": stats.norm()}, seed=1)
    learner.tell([1, 0], 1.0)
    with pytest.raises((ValueError, TypeError), match=message or "3 values"):
        learner.tell(x, g)
    assert learner.result().calls == 1


def test_the_test_set_reaches_the_tails_with_the_right_weights():
    z, weights, _ = IsoDensitySet(space_of(INPUTS, None), np.random.default_rng(0)).down_to(1e-8)
    radii = np.linalg.norm(z, axis=1)
    assert weights.sum() == pytest.approx(1)
    assert np.log(weights[radii > 5].sum()) == pytest.approx(-12.5, abs=1.5)
    assert np.histogram(np.arctan2(*z[radii > 5.5].T), 12, (-np.pi, np.pi))[0].min() > 10


def test_the_test_set_keeps_both_components_of_the_banana_mixture():
    rng = np.random.default_rng(0)
    space = space_of(alhmc.problems.get("four-branch-banana").inputs, rng)
    z, _, depth = IsoDensitySet(space, rng).down_to(1e-6)
    assert np.mean(space.to_physical(z[depth < 1e-4])[:, 1] > 0) == pytest.approx(0.5, abs=0.25)
