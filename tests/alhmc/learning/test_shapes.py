"""The shapes of real models: flat until yield, piecewise, with many outputs; and what a study says it cannot know."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import alhmc
from experiments.ablations import without
from experiments.problems import shapes
from experiments.problems.generated import generated, with_sections
from tests.helpers import holds, normal_problem, plane


def solved(problem, **options):
    result = alhmc.active_learning(problem, seed=1, **options)
    assert result.converged
    assert result.pf == pytest.approx(problem.reference, rel=0.1)  # half the tolerance
    return result


@pytest.mark.slow
def test_a_product_of_powers_is_nearly_free():
    inputs = [stats.weibull_min(8), stats.gumbel_r(1, 0.15), stats.norm(1, 0.12), stats.uniform(0.7, 0.6)]

    def response(x):
        return x[:, 1] ** 1.5 * x[:, 3] / (x[:, 0] * x[:, 2] ** 2)

    problem = alhmc.Problem(inputs, lambda x: 6 - response(x), vectorized=True)
    problem.reference = np.mean(response(problem.inputs.sample(10**6, 0)) > 6)
    calls = solved(problem).calls
    assert calls <= 25
    with without("logarithms as coordinates"):
        assert solved(problem).calls > calls


@pytest.mark.slow
def test_a_jump_along_the_edge_of_the_failure_domain():
    assert solved(shapes.lifting_bearing()).calls <= 60


@pytest.mark.slow
def test_the_middle_one_of_three_channels():
    problem = normal_problem(lambda x: np.median([2.0, 2.1, 2.2] - x, axis=1), dim=3, vectorized=True)
    a, b, c = ndtr([-2.0, -2.1, -2.2])
    problem.reference = a * b + a * c + b * c - 2 * a * b * c
    assert solved(problem).calls <= 70


@pytest.mark.slow
def test_a_plastic_strain():
    assert solved(shapes.plastic_bar()).calls <= 100


@pytest.mark.slow
def test_the_second_of_two_hinges_is_found():
    solved(shapes.two_hinges())


@pytest.mark.slow
def test_a_flat_result_that_cannot_be_searched_is_not_converged_and_says_what_to_print():
    def one_hinge(x):
        return 0.5 - (x[:, 0] - 2.5).clip(min=0)

    x = np.random.default_rng(0).standard_normal((40, 16)) + np.outer(np.arange(40) >= 10, 3.5 * np.eye(16)[0])
    problem = normal_problem(one_hinge, dim=16, vectorized=True)
    result = alhmc.active_learning(problem, initial=(x, one_hinge(x)), seed=1, max_calls=45, batch_size=5)
    assert (result.converged, holds(result, ndtr(-3))) == (False, True)
    assert "such as a stress or a utilisation" in result.warnings[0]


@pytest.mark.slow
def test_the_first_graded_run_gets_neighbours():
    def g(x):
        return 0.3 - (x.sum(axis=1) / 8**0.5 - 3).clip(min=0)

    def graded_runs():
        x = np.vstack([np.random.default_rng(0).standard_normal((20, 8)), np.full(8, 1.5)])
        result = alhmc.active_learning(normal_problem(g, 8, vectorized=True), initial=(x, g(x)), seed=1, max_calls=9)
        return (result.design[1] < 0.3).sum()

    assert graded_runs() >= 8
    with without("runs off the plateau"):
        assert graded_runs() <= 4


@pytest.mark.slow
@pytest.mark.parametrize("as_modes", [False, True])
def test_sixty_sections(as_modes):
    assert solved(with_sections(3, as_modes=as_modes)).calls <= 50


@pytest.mark.slow
def test_the_twenty_fifth_output_costs_no_more_than_the_others():
    assert solved(shapes.yearly_loads(25)).calls <= 45


def test_the_reference_of_a_generated_problem_has_the_mode_that_subset_simulation_misses():
    assert generated("member", 3).reference == pytest.approx(3.534e-6, rel=0.04)  # by quadrature


@pytest.mark.slow
def test_where_no_run_failed_the_interval_allows_for_a_resonance_between_them():
    def g(x):
        return 10 + np.tanh(x[0]) - 14 * np.exp(-((x[0] - 2.6) ** 2 + (x[1] + 1.4) ** 2) / 0.09)

    result = alhmc.active_learning(normal_problem(g), seed=1)
    assert (result.converged, holds(result, 1.42e-4)) == (False, True)
    assert "No run failed" in result.warnings[0]
    assert "Rely on" not in result.warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize("motion", [stats.randint(0, 10**6), stats.uniform(0, 10**6)])
def test_scatter_that_may_come_from_a_seed_is_covered_both_ways(motion):
    def frame(motion, strength):
        return {"drift": np.exp(0.3 * np.random.default_rng(int(motion)).normal()) / strength}

    inputs = {"motion": motion, "strength": stats.lognorm(0.2)}
    problem = alhmc.Problem(inputs, f"{np.exp(0.6)} - drift", model=frame)
    result = alhmc.active_learning(problem, seed=1, max_calls=70, batch_size=4)
    assert not result.converged
    assert holds(result, ndtr(-0.6 / np.hypot(0.3, 0.2)))
    assert holds(result, ndtr(-3))
    assert "the input 'motion'" in result.warnings[0]


@pytest.mark.parametrize(("effect", "is_named"), [(0.0, True), (0.3, False)])
def test_a_uniform_input_that_never_mattered_may_hide_a_class(effect, is_named):
    inputs = {"R": stats.norm(4), "U": stats.uniform()}
    problem = alhmc.Problem(inputs, lambda R, U: R + effect * U - 3 * (0.6 < U < 0.601), named=True)
    result = alhmc.active_learning(problem, seed=1)
    assert any("the uniform input 'U'" in text and "{0: 0.98, 1: 0.02}" in text for text in result.warnings) == is_named


def test_a_change_of_a_flat_model_is_tested_off_its_plateau():
    def flat(limit):
        return normal_problem(lambda x: min(50 * (limit - x[0]), 0.01))

    alhmc.active_learning(flat(3.0), seed=1, workdir="study", max_calls=20)
    with pytest.raises(ValueError, match="holds runs of another model"):
        alhmc.active_learning(flat(2.5), seed=1, workdir="study", max_calls=20)


@pytest.mark.parametrize(("swing", "converges"), [(0.0, True), (0.2, False)])
def test_bounds_that_close_around_another_value_each_time_have_not_held(swing, converges):
    class Swinging:
        def fit(self, x, y):
            self.offset = swing * (len(x) % 2)

        def predict(self, x):
            return plane(x) + self.offset, np.full(len(x), 1e-3)

    result = alhmc.active_learning(normal_problem(), surrogate=Swinging(), seed=1, max_calls=40, verify=0)
    assert result.converged == converges
