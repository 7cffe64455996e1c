"""The far probes and the validation points."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special
from scipy.spatial.distance import cdist

from alhmc.learning.estimation.three_fold import REACH, ThreeFold
from alhmc.learning.exploration.probes import Probes
from alhmc.learning.metamodel.calibration import Miss
from alhmc.learning.protocols import Ending
from tests.alhmc.rules.states import (
    AROUND,
    CLOSED,
    NEARLY_CLOSED,
    OPEN,
    PF,
    after_runs,
    crashing,
    estimated,
    plane,
    region,
)

#: No run lies far out on the negative side of the first axis, where a mode with a tenth of Pf would begin at `EDGE`.
ONE_SIDED, EDGE = AROUND[AROUND[:, 0] > -3], special.ndtri(0.1 * PF)


def test_open_bounds_are_probed_only_before_a_verification():
    assert Probes().lead(estimated(ONE_SIDED, std=OPEN)) is None
    assert Probes().lead(estimated(ONE_SIDED, std=OPEN, verifies_next=True)).points(1)[0, 0] < EDGE


def test_nearly_closed_bounds_get_the_far_probes_but_no_validation_points():
    probes, state = Probes(), estimated(ONE_SIDED, std=NEARLY_CLOSED, batch_size=4)
    lead = probes.lead(state)
    assert (lead.stage, lead.if_refused) == ("probe", None)
    assert (lead.points(4)[:, 0] < EDGE).tolist() == [True]
    assert len(probes.lead(after_runs(state, lead.points(4))).points(4)) == 0
    assert len(probes.lead(replace(state, pending=lead.points(4))).points(3)) == 0
    assert (probes.validated, probes.have_passed) == (0, False)


def test_closed_bounds_get_six_validation_points_of_which_four_are_surely_safe():
    probes, state = Probes(), estimated(closed_streak=1)
    for _ in range(6):
        lead = probes.lead(state)
        assert (lead.if_refused, lead.is_open_ended, probes.have_passed) == (Ending.BUDGET, False, False)
        state = replace(after_runs(state, lead.points(1)), last_stage="probe")
    assert (probes.lead(state), probes.have_passed) == (None, True)
    is_surely_safe = state.design.g[len(AROUND) :] > REACH * CLOSED
    assert is_surely_safe.tolist() == [False, True, False, True, True, True]


def test_validation_points_are_likely_and_far_from_all_runs():
    points = Probes().lead(estimated(closed_streak=1, batch_size=8)).points(8)
    distances = cdist(points, np.vstack([AROUND, points])) + np.c_[np.zeros((6, len(AROUND))), 9 * np.eye(6)]
    assert distances.min() > 1.2
    assert np.linalg.norm(points[[0, 2]], axis=1).max() < 4  # which holds 90 % of the failure domain


def test_far_probes_come_first_in_a_batch_and_must_be_made_even_if_no_validation_is_due():
    probes, state = Probes(), estimated(ONE_SIDED, closed_streak=1, batch_size=4)
    points = probes.lead(state).points(4)
    assert (len(points), points[0, 0] < EDGE, probes.validated, probes.owed) == (4, True, 3, 3)
    validated = Probes(validated=6, owed=0)
    assert validated.lead(state).points(4).tolist() == points[:1].tolist()
    assert not validated.have_passed


def test_no_validation_point_lies_where_the_solver_crashes():
    state = estimated(AROUND, crashing(lambda z: z[:, 1] > 1), closed_streak=1, batch_size=6)
    assert (state.design.crash_margin(Probes().lead(state).points(6)) > 0).tolist() == 6 * [True]


@pytest.mark.parametrize(
    ("before", "changes", "owed"),
    [
        pytest.param({}, {}, 1, id="as predicted"),
        pytest.param({}, {"last_miss": Miss.NOTICEABLE}, 2, id="a miss"),
        pytest.param({}, {"g": lambda z: plane(z).clip(max=1)}, 2, id="a plateau"),
        pytest.param({"validated": 7}, {"last_miss": Miss.NOTICEABLE}, 1, id="a miss after many"),
        pytest.param({}, {"last_miss": Miss.UNFORESEEN}, 3, id="a surprise"),
        pytest.param({}, {"std": OPEN, "closed_streak": 0}, 3, id="the bounds opened"),
        pytest.param({"owed": 7}, {"last_miss": Miss.UNFORESEEN}, 8, id="at most eight"),
        pytest.param({"were_closed": False}, {"std": OPEN, "closed_streak": 0}, 1, id="they had been open"),
        pytest.param({"validated": 0}, {"last_miss": Miss.UNFORESEEN}, 1, id="at a far probe"),
        pytest.param({}, {"last_miss": Miss.UNFORESEEN, "last_stage": "enrich"}, 1, id="at no probe"),
    ],
)
def test_a_probe_that_contradicts_the_surrogate_earns_further_ones(before, changes, owed):
    probes = Probes(**{"validated": 5, "owed": 1} | before)
    probes.lead(estimated(**{"closed_streak": 1, "last_stage": "probe"} | changes))
    assert (probes.owed, probes.were_closed) == (owed, "closed_streak" not in changes)


def test_with_evidence_the_safe_points_lie_half_as_far_again_from_the_mean_of_what_agrees_with_it():
    agreeing = region(0.5, [[-1.0, 1.0], [-1.0, -1.0]])
    state = estimated(
        closed_streak=1, batch_size=2, given=ThreeFold(agreeing, np.full(2, -9.0), np.zeros(2), np.ones(2))
    )
    points = Probes(validated=3, owed=2).lead(state).points(2)
    assert points[np.argsort(points[:, 1])] == pytest.approx(np.array([[-1, -1.5], [-1, 1.5]]), abs=0.01)


def test_without_calls_a_far_probe_that_is_due_keeps_the_study_from_passing():
    probes = Probes(validated=6, owed=0)
    assert probes.lead(estimated(ONE_SIDED, closed_streak=1, left=0)).if_refused is Ending.BUDGET
    assert not probes.have_passed


def test_each_target_gets_its_own_validation_points():
    def held_to(state, allowed):
        return replace(state, estimate=replace(state.estimate, query=replace(state.estimate.query, allowed=allowed)))

    probes, state = Probes(), estimated(closed_streak=1, batch_size=8)
    for allowed in (PF, PF / 2):
        points = probes.lead(held_to(state, allowed)).points(8)
        assert len(points) == 6
        state = after_runs(state, points)
    assert [probes.lead(held_to(state, allowed)) for allowed in (PF, PF / 2)] == [None, None]


def seems_met(beta=2.0, **changes):
    """Return a state whose plane, at a β of 3, meets this target with bounds that are still open."""
    state = estimated(**{"std": OPEN, "closed_streak": 1, "batch_size": 8, "allowed": special.ndtr(-beta)} | changes)
    return replace(state, estimate=replace(state.estimate, query=replace(state.estimate.query, stops=True)))


def at_the_design_values(points, beta=2.0):
    return (cdist(points, [[-special.ndtri(0.3 * special.ndtr(-beta)), 0.0]])[:, 0] < 0.25).tolist()


def test_the_last_validation_point_of_a_met_target_lies_at_the_design_values_that_the_verdict_claims():
    points = Probes().lead(seems_met()).points(8)
    assert at_the_design_values(points)[-4:] == [False, False, False, True]
    assert np.linalg.norm(points[-1]) == pytest.approx(-special.ndtri(0.3 * special.ndtr(-2.0)))


def test_no_validation_point_of_a_met_target_is_run_twice():
    state = seems_met()
    first = Probes().lead(state).points(8)
    second = Probes().lead(after_runs(state, first)).points(8)
    assert (len(second), cdist(first, second).min() > 0.3) == (4, True)


@pytest.mark.parametrize("changes", [{"std": CLOSED}, {"mean": lambda z: 12 - z[:, 0]}], ids=["closed", "no sample"])
def test_the_design_values_are_run_however_sure_the_surrogate_is(changes):
    assert at_the_design_values(Probes().lead(seems_met(**changes)).points(8))[-1]


def test_each_mode_has_its_own_run_at_the_design_values_though_they_share_a_target():
    probes, state = Probes(), seems_met()
    probes.lead(state).points(8)
    assert probes.lead(state) is None
    other = replace(state, estimate=replace(state.estimate, query=replace(state.estimate.query, mode="other")))
    assert at_the_design_values(probes.lead(other).points(8)) == [True]
    assert probes.lead(other) is None


def test_a_round_that_must_be_filled_takes_all_eight_validation_points_at_once():
    probes, state = Probes(), estimated(closed_streak=1, batch_size=12, largest_round=12)
    assert len(points := probes.lead(state).points(12)) == 8
    assert probes.lead(replace(after_runs(state, points), last_stage="probe", last_miss=Miss.NOTICEABLE)) is None
