"""The learning functions, and the rules that choose runs while the bounds are open."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, special, stats
from scipy.spatial.distance import cdist, pdist

import alhmc
from alhmc.learning.acquisition.enrichment import distinct, enrichment, greedy_batch
from alhmc.learning.acquisition.learning_functions import LEARNING_FUNCTIONS, Candidates
from alhmc.learning.acquisition.scatter import scatter_draws, with_fresh_seeds
from alhmc.learning.protocols import Request
from tests.alhmc.rules.states import AROUND, BULK, OPEN, crashing, estimated, never_fails, plane, progress, ring

#: Three candidates, of which the first two have correlated errors.
THREE = Candidates(
    z=np.arange(3.0)[:, None],
    first_u=np.array([0.1, -0.2, 1.0]),
    first_std=np.array([1.0, 2.0, 3.0]),
    shares=np.array([0.5, 0.3, 0.2]),
    yields=np.array([1.0, 1.0, 0.75]),
    covariance=np.array([[1.0, 0.99, 0.0], [0.99, 1.0, 0.0], [0.0, 0.0, 1.0]]),
)
# The share of its σ that one of the first two keeps after a run at the other.
KEPT = np.sqrt(1 - 0.99**2)


def test_the_scores_are_those_of_their_definitions():
    def feasibility(u, std):
        return std * integrate.quad(lambda g: (2 - abs(g)) * np.exp(-0.5 * (g - u) ** 2), -2, 2, points=[0])[0]

    expected = np.array(list(map(feasibility, THREE.first_u, THREE.first_std))) / np.sqrt(2 * np.pi)
    assert LEARNING_FUNCTIONS["eff"].scores(THREE) == pytest.approx(expected)
    assert LEARNING_FUNCTIONS["u"].scores(THREE) == pytest.approx([-0.1, -0.2, -1.0])
    impacts = [0.5 + 0.3 * (1 - KEPT), 0.3 + 0.5 * (1 - KEPT), 0.2 * (1 - np.sqrt(0.25))]
    assert LEARNING_FUNCTIONS["impact"].scores(THREE) == pytest.approx(impacts)


def test_a_chosen_run_leaves_its_neighbours_their_conditional_sigma():
    after = THREE.after_run(0)
    assert after.std[1:] == pytest.approx([2 * KEPT, 3.0], rel=0.03)
    assert after.u[1:] == pytest.approx([-0.2 / KEPT, 1.0], rel=0.03)


@pytest.mark.parametrize(
    ("pending", "count", "chosen"), [(0, 1, [0]), (0, 2, [0, 2]), (0, 9, [0, 2, 1]), (1, 2, [0, 1])]
)
def test_a_batch_passes_over_what_its_earlier_points_will_settle(pending, count, chosen):
    points, score = greedy_batch(LEARNING_FUNCTIONS["u"], THREE, pending, count)
    assert (points[:, 0].tolist(), score) == (chosen, 0.1)


@pytest.mark.parametrize("criterion", LEARNING_FUNCTIONS)
def test_a_batch_lies_apart_within_the_band_of_uncertain_sign(criterion):
    request = enrichment(estimated(std=OPEN, criterion=criterion, batch_size=3))
    assert (request.stage, len(request.z)) == ("enrich", 3)
    assert np.abs(plane(request.z)).max() < 2 * OPEN
    assert pdist(request.z).min() >= 0.5


def test_the_default_goes_to_the_design_point_and_u_to_the_limit_state():
    assert enrichment(estimated(std=OPEN)).z[0] == pytest.approx([3, 0], abs=0.3)
    request = enrichment(estimated(std=OPEN, criterion="u"))
    assert (abs(plane(request.z)[0]), request.criterion) == pytest.approx((0.005, 0.005 / OPEN))  # half a cell


def test_runs_go_where_sigma_is_large():
    assert enrichment(estimated(std=lambda z: np.where(z[:, 1] < -1, OPEN, 1e-4))).z[0, 1] < -1


def test_a_point_that_has_been_run_is_not_asked_for_again():
    state = estimated(std=OPEN)
    first = enrichment(state).z
    assert not len(distinct(first, np.vstack([AROUND, first])))
    assert distinct(np.vstack([AROUND[:1], first, first]), AROUND).tolist() == first.tolist()


def test_a_run_under_way_repels_the_next():
    state = estimated(std=OPEN)
    first = enrichment(state).z
    second = enrichment(estimated(std=OPEN, batch_size=2, pending=first)).z
    assert len(second) == 1
    assert np.linalg.norm(second - first) >= 1


@pytest.mark.parametrize("std", [OPEN, 1e-9])
def test_no_run_goes_into_a_crash_region(std):
    g = crashing(lambda z: (z[:, 0] == 3) | (z[:, 1] < -1))
    state = estimated(np.vstack([AROUND, [3, 0]]), g, std=std, batch_size=3)
    points = enrichment(state).z
    assert (state.design.crash_margin(points) > 0).tolist() == 3 * [True]
    assert np.abs(plane(points)).max() < 0.3


def test_with_no_sample_at_all_the_runs_fill_the_space():
    points = enrichment(estimated(BULK, never_fails, mean=never_fails, batch_size=3)).z
    assert len(points) == 3
    assert min(cdist(points, BULK).min(), pdist(points).min()) > 3


def test_the_runs_go_to_the_evidence_if_it_is_less_certain_than_failure():
    given = estimated(mean=lambda z: 2 + z[:, 0], std=OPEN).estimate
    assert enrichment(estimated(given=given)).z[0] == pytest.approx([-2, 0], abs=0.3)
    assert enrichment(estimated(given=given, std=2 * OPEN)).z[0] == pytest.approx([3, 0], abs=0.5)


SEEDED = {"load": stats.norm(), "motion": alhmc.seed()}


@pytest.mark.parametrize(
    ("runs", "changes", "count", "far"),
    [
        (200, {}, 16, 2),
        (200, {"batch_size": 24}, 24, 3),
        (200, {"left": 7}, 7, 0),
        (190, {"pending": BULK[:10]}, 6, 0),
        (7, {}, 1, 1),
    ],
)
def test_where_g_scatters_a_round_adds_8_percent_and_every_eighth_run_is_far(runs, changes, count, far):
    points = scatter_draws(estimated(ring(1.5, runs - 1), std=OPEN, scatters=True, **changes)).z
    is_drawn = (np.abs(plane(points)) < 4 * OPEN) & (np.abs(points[:, 1]) < 3.5)
    assert is_drawn.tolist() == (count - far) * [True] + far * [False]


def test_the_draws_follow_the_probability_of_a_wrong_sign():
    state = estimated(BULK[:8], std=OPEN, scatters=True, inputs=SEEDED, batch_size=400, left=400)
    margins, grid = plane(scatter_draws(state).z[:350]), np.linspace(-7, 4, 2000) * OPEN
    density = stats.norm.pdf(3 - grid) * special.ndtr(-np.abs(grid) / (1.5 * OPEN))
    for moment in (np.positive, np.abs):
        error = moment(margins).std() / np.sqrt(len(margins))
        assert abs(moment(margins).mean() - np.average(moment(grid), weights=density)) < 4 * error


def test_without_a_seed_no_point_is_run_twice():
    taken = estimated(std=OPEN).estimate.samples.z
    taken = taken[(np.abs(plane(taken)) < 0.05) & (np.abs(taken[:, 1]) < 1)]
    points = scatter_draws(estimated(taken, std=OPEN, scatters=True, batch_size=100)).z
    assert len(np.unique(np.vstack([taken, points]), axis=0)) == len(taken) + 100


def test_seeds_are_drawn_at_random_and_differ_from_those_under_way():
    request, state = Request("enrich", np.full((400, 2), 3.0)), progress(BULK, inputs=SEEDED)
    points = with_fresh_seeds(request, state).z
    assert (points[:, 0] == 3).all()
    assert stats.kstest(points[:, 1], "norm").pvalue > 0.001
    assert not np.isin(with_fresh_seeds(request, replace(state, pending=points)).z[:, 1], points[:, 1]).any()
    assert (with_fresh_seeds(request, progress()).z == 3).all()
