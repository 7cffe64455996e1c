"""Each search for a missed mode, but for the probes."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from alhmc.learning.exploration.corners import CornerSearch
from alhmc.learning.exploration.local_minima import local_minima
from alhmc.learning.exploration.outline import outline_of_crashes
from alhmc.learning.exploration.plateau import OffPlateau
from alhmc.learning.exploration.tail import TailSearch
from alhmc.learning.exploration.visits import class_visits
from alhmc.learning.protocols import Ending
from alhmc.learning.query import Query
from tests.alhmc.rules.states import (
    AROUND,
    BULK,
    PF,
    after_runs,
    crashing,
    estimated,
    never_fails,
    padded,
    plane,
    progress,
    region,
)


def with_classes(table, z=BULK, **changes):
    return estimated(z, inputs={"load": stats.norm(), "kind": table}, **changes)


def kinds(state, z):
    return state.space.to_physical(z)[:, 1].tolist()


def test_a_rare_class_gets_enough_runs_for_a_plane_of_its_own():
    state = with_classes({0: 0.999, 1: 0.001})
    lead = class_visits(state)
    points = lead.points(10)
    assert (lead.stage, lead.if_refused, lead.is_open_ended) == ("visit", Ending.BUDGET, False)
    assert kinds(state, points) == [1, 1, 1, 1]
    assert points[:, 0].max() > 2  # a share of Pf may lie that far out within the class
    assert len(lead.points(3)) == 3
    assert len(class_visits(replace(state, pending=points[:3])).points(10)) == 1
    assert class_visits(after_runs(state, points)) is None


@pytest.mark.parametrize(("share", "is_visited"), [(0.021, True), (0.019, False)])
def test_a_class_too_rare_to_matter_even_if_it_always_failed_is_not_visited(share, is_visited):
    assert (class_visits(with_classes({0: 1 - share * PF, 1: share * PF})) is not None) == is_visited


@pytest.mark.parametrize(("classes", "runs"), [(5, 4), (6, 3), (13, 1)])
def test_the_more_classes_the_fewer_runs_each_gets(classes, runs):
    state = with_classes(dict.fromkeys(range(classes), 1 / classes), BULK[:0])
    for _ in range(classes + 1):  # the whole space is a cell too
        if (lead := class_visits(state)) is not None:
            state = after_runs(state, lead.points(10))
    counts = [kinds(state, state.design.z).count(kind) for kind in range(classes)]
    assert min(counts) == np.median(counts) == runs
    assert class_visits(state) is None


def test_continuous_inputs_need_no_visits():
    assert class_visits(estimated(BULK[:1])) is None


def dipping(*dips):
    """Return the plane with a local minimum for each pair of a place and a value."""
    return lambda z: np.min([plane(z), *(low + ((z[:, :2] - at) ** 2).sum(axis=1) for at, low in dips)], axis=0)


LEFT, BELOW = np.array([-2.0, 1.5]), np.array([-1.0, -2.0])


def test_local_minima_are_probed_once_each_and_the_lowest_first():
    lead = local_minima(estimated(BULK, mean=dipping((LEFT, 0.9), (BELOW, 0.5)), closed_streak=2))
    assert (lead.stage, lead.if_refused, lead.is_open_ended) == ("probe", None, True)
    assert lead.points(5) == pytest.approx(np.array([BELOW, LEFT]), abs=0.05)
    assert lead.points(1) == pytest.approx(BELOW[None], abs=0.05)


@pytest.mark.parametrize(
    ("low", "run", "g", "count"),
    [
        pytest.param(1.8, LEFT + 0.3, plane, 1, id="control"),
        pytest.param(1.8, LEFT + 0.15, plane, 0, id="a run is near"),
        pytest.param(2.5, LEFT + 0.3, plane, 0, id="it is shallow"),
        pytest.param(-0.5, LEFT + 0.3, plane, 0, id="it is known to fail"),
        pytest.param(1.8, LEFT + 0.3, crashing(lambda z: z[:, 1] > 1.7), 0, id="the solver crashes"),
    ],
)
def test_a_minimum_that_can_hide_nothing_is_left_alone(low, run, g, count):
    state = estimated(np.vstack([BULK, run]), g, mean=dipping((LEFT, low)), closed_streak=2)
    assert len(local_minima(state).points(5)) == count


@pytest.mark.parametrize(("std", "count"), [(0.2, 1), (0.02, 0)])
def test_the_end_of_a_valley_is_probed_only_if_it_is_not_surely_safe(std, count):
    def valley(z):
        return np.minimum(plane(z), 3 + 0.45 * z[:, 0] + z[:, 1] ** 2)

    points = local_minima(estimated(BULK, mean=valley, std=std, closed_streak=2)).points(5)
    assert (points[:, 0] < -4).tolist() == count * [True]


def test_minima_wait_for_closed_bounds_or_a_verification_and_need_few_inputs():
    assert local_minima(estimated(closed_streak=1)) is None
    assert local_minima(estimated(verifies_next=True)) is not None
    assert local_minima(estimated(padded(AROUND, 25), closed_streak=2)) is None


@pytest.mark.parametrize(("tolerance", "share", "count"), [(0.2, 0.051, 2), (0.2, 0.049, 0), (0.1, 0.049, 2)])
def test_a_crash_region_is_outlined_by_distinct_points_unless_it_is_negligible(tolerance, share, count):
    crashes = region(share * PF, [[0.0, 3.0], [1.0, 3.0]])
    lead = outline_of_crashes(lambda _: crashes, estimated(tolerance=tolerance))
    assert (lead.stage, lead.if_refused, lead.is_open_ended) == ("outline", None, True)
    assert lead.points(6).tolist() == crashes.z[:count].tolist()


def flat(z):
    return plane(z).clip(max=1.0)


@pytest.mark.parametrize(("graded", "owed"), [([[3.5, 0]], 2), ([[2.5, 1], [3.5, 0]], 1), ([[3.5, 0], [3.5, 0]], 2)])
def test_the_lowest_run_off_a_plateau_gets_the_neighbours_that_a_plane_lacks(graded, owed):
    search, state = OffPlateau(), estimated(np.vstack([BULK, graded]), flat)
    points = search.lead(state).points(10)
    assert np.linalg.norm(points - [3.5, 0], axis=1).tolist() == pytest.approx(owed * [1.0])
    assert search.lead(after_runs(state, points, lambda z: np.ones(len(z)))) is None


def test_the_neighbours_may_come_one_at_a_time():
    search, state = OffPlateau(), estimated(np.vstack([BULK, [3.5, 0]]), flat)
    for _ in range(2):
        state = after_runs(state, search.lead(state).points(1), flat)
    assert (search.lead(state), state.calls) == (None, len(BULK) + 3)


@pytest.mark.parametrize(
    ("z", "g"),
    [
        pytest.param(BULK[:2], plane, id="no plateau"),
        pytest.param(BULK, flat, id="nothing off it"),
        pytest.param(AROUND[[0, 1, 2, 5, 6, 7]], lambda z: np.sign(plane(z)), id="pass or fail"),
        pytest.param(np.vstack([BULK, [[2.5, 0], [3.5, 1], [4, 2]]]), flat, id="enough for a plane"),
    ],
)
def test_where_neighbours_would_teach_nothing_there_are_none(z, g):
    assert OffPlateau().lead(estimated(z, g)) is None


@pytest.mark.parametrize(
    ("row", "predicted", "error", "count"), [(16, 1.0, 5.0, 2), (16, 1.0, 3.0, 0), (16, 0.4, 5.0, 0), (3, 1.0, 5.0, 0)]
)
def test_a_run_that_was_surely_expected_on_the_plateau_shows_another_mode(row, predicted, error, count):
    search, z = OffPlateau(), np.vstack([BULK, [[2.5, 0], [3.5, 1], [4, 2], [0, -4]]])
    predictions = [{"row": row, "predicted": predicted, "error": error}]
    state = estimated(z, lambda z: np.minimum(flat(z), 3.8 + z[:, 1]), predictions=predictions)
    points = z[:0] if (lead := search.lead(state)) is None else lead.points(10)
    assert np.linalg.norm(points - [0, -4], axis=1).tolist() == pytest.approx(count * [1.0])
    assert search.lead(state) is None


def safe(z=BULK, g=never_fails, **changes):
    return estimated(z, g, mean=never_fails, **changes)


def test_the_tails_are_searched_only_while_neither_a_run_nor_the_surrogate_fails():
    lead = TailSearch().lead(safe())
    assert (lead.stage, lead.if_refused, lead.is_open_ended) == ("search", Ending.NO_FAILURE, True)
    assert TailSearch().lead(safe(AROUND, plane)) is None
    assert TailSearch().lead(estimated(BULK)) is None


@pytest.mark.parametrize(("earlier", "decades"), [(0, 6), (4, 8), (12, 12)])
def test_every_two_runs_go_a_decade_deeper_into_the_tails(earlier, decades):
    search = TailSearch(runs=earlier)
    tails = stats.chi2(2).sf((search.lead(safe()).points(2) ** 2).sum(axis=1))
    # They lie at the outer edge of the shell that begins at this depth, whose own depth is an estimate.
    assert (-np.log10(tails)).tolist() == pytest.approx(2 * [decades + 1], abs=0.6)
    assert search.runs == earlier + 2


@pytest.mark.parametrize(("std", "last_stage", "count"), [(10.0, "enrich", 1), (10.0, "search", 0), (0.1, "search", 1)])
def test_the_tail_search_takes_turns_with_a_learning_function_that_has_candidates(std, last_stage, count):
    search = TailSearch()
    assert len(search.lead(safe(std=std, last_stage=last_stage)).points(1)) == search.runs == count


@pytest.mark.parametrize("unit", [1.0, 1e6])
@pytest.mark.parametrize(("floor", "descends"), [(5.0, True), (7.0, False)])
def test_gradients_on_both_walls_of_a_valley_give_a_step_along_its_floor(floor, descends, unit):
    state = safe(
        [[0, -0.02], [0, 0.01]],
        lambda z: unit * (floor - z[:, 0] + 50 * np.abs(z[:, 1])),
        gradient=lambda z: unit * np.c_[-np.ones(len(z)), 50 * np.sign(z[:, 1])],
    )
    points = TailSearch().lead(state).points(2)
    assert len(points) == 2
    assert np.allclose(points[0], [1.1 * (floor + 0.5), 0.01]) == descends


def planes(z):
    return 3 - z[:, :3].max(axis=1)


def slopes(z):
    return -np.eye(z.shape[1])[z[:, :3].argmax(axis=1)]


ON_TWO_PLANES = np.array([[0.5, 0.0], [2.0, 0.0], [0.0, 2.0]])


def test_corners_of_the_known_planes_are_run_until_a_further_plane_would_have_shown():
    search, state = CornerSearch(), progress(padded(ON_TWO_PLANES, 25), planes, gradient=slopes)
    points = search.lead(state).points(31)
    assert points[:, :2].max() == pytest.approx(3)  # some touch a known plane, and none lies beyond
    assert points[:, 2:].max() > 3
    search.lead(state).points(2)
    search.lead(state).points(1)  # a plane that 9 % of the runs find is missed by 34 with a probability of 5 %
    assert search.lead(state) is None
    third = after_runs(state, padded(np.array([[0.0, 0.0, 2.0]]), 25), planes, slopes)
    assert search.lead(third).points(33)[:, :3].max() == pytest.approx(3)
    assert search.lead(third) is not None


@pytest.mark.parametrize(("dim", "gradient"), [(24, slopes), (25, None)])
def test_corners_need_many_inputs_and_gradients(dim, gradient):
    assert CornerSearch().lead(progress(padded(ON_TWO_PLANES, dim), planes, gradient=gradient)) is None


@pytest.mark.parametrize(("search", "mean"), [(local_minima, plane), (TailSearch().lead, never_fails)])
def test_searches_in_the_studys_own_inputs_leave_a_design_of_an_optimum_alone(search, mean):
    state = estimated(BULK, mean=mean, closed_streak=2)
    of_a_design = replace(state.estimate, query=Query(design=object()))
    assert search(state) is not None
    assert search(replace(state, estimate=of_a_design)) is None
