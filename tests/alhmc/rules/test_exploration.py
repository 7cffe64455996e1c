"""The exploration rule with its one budget, and the order in which the loop asks its rules."""

import numpy as np
import pytest
from scipy import stats

from alhmc.learning.checkpoint import checkpoint_of, restore_from
from alhmc.learning.exploration.rule import Exploration
from alhmc.learning.protocols import Ending, Lead
from alhmc.learning.rules import Rulebook
from tests.alhmc.rules.states import (
    AROUND,
    BULK,
    OPEN,
    PF,
    crashing,
    estimated,
    first_step,
    never_fails,
    padded,
    progress,
    region,
    standard_normals,
)


def search(stage="search", most=1000, **options):
    """Return a search that always has a lead, to at most `most` points."""
    return lambda state: Lead(stage, lambda count: np.ones((min(count, most), 2)), **options)


def batches(rule, state):
    """Return the sizes of the requests that the rule makes before it has none, or of its first fifty."""
    steps = [rule(state) for _ in range(50)]
    return [len(step.z) for step in steps if step is not None]


def test_the_first_search_with_points_is_followed_and_no_later_one_is_asked():
    rule = Exploration().by(lambda _: None, search("empty", 0), search("second"), lambda _: pytest.fail("it was asked"))
    assert rule(progress()).stage == "second"
    assert Exploration().by(lambda _: None, search("empty", 0, if_refused=Ending.BUDGET))(progress()) is None


@pytest.mark.parametrize("is_open_ended", [False, True])
@pytest.mark.parametrize(
    ("changes", "count"), [({}, 5), ({"pending": BULK[:2]}, 3), ({"left": 4}, 4), ({"left": 12, "verify": 10}, 2)]
)
def test_a_lead_gets_what_the_batch_and_max_calls_allow(changes, count, is_open_ended):
    assert len(Exploration().by(search(is_open_ended=is_open_ended))(progress(batch_size=5, **changes)).z) == count


def test_without_calls_a_lead_ends_the_study_only_if_it_says_so():
    spent = progress(left=0)
    assert Exploration().by(search())(spent) is None
    assert Exploration().by(lambda _: Lead("probe", lambda count: BULK))(spent) is None
    assert Exploration().by(search(), search(if_refused=Ending.NO_FAILURE))(spent) is Ending.NO_FAILURE


@pytest.mark.parametrize(("dim", "budget"), [(2, 8), (5, 11), (12, 16)])
def test_the_budget_grows_with_the_inputs_after_a_crash_and_until_a_run_fails(dim, budget):
    with_crashes = progress(padded(AROUND, dim), crashing(lambda z: z[:, 1] > 4), batch_size=5)
    safe, failing = (progress(padded(runs, dim), batch_size=5) for runs in (BULK, AROUND))
    for state, expected in ((failing, budget), (with_crashes, 2 * budget), (safe, 4 * budget)):
        assert sum(batches(Exploration().by(search(is_open_ended=True)), state)) == expected


def test_open_ended_searches_share_one_budget_and_the_others_are_free():
    exploration, state = Exploration(), progress(batch_size=5)
    assert len(exploration.by(search(most=1, is_open_ended=True))(state).z) == 1
    assert len(exploration.by(search())(state).z) == 5
    assert batches(exploration.by(search(is_open_ended=True)), state) == [5, 2]
    assert exploration.by(search(is_open_ended=True), search("finite"))(state).stage == "finite"
    assert exploration.by(search(is_open_ended=True, if_refused=Ending.NO_FAILURE))(state) is Ending.NO_FAILURE


def test_the_first_failure_renews_the_budget_once_and_resuming_does_not():
    exploration, resumed, endless = Exploration(), Exploration(), search(is_open_ended=True)
    assert batches(exploration.by(endless), progress(BULK, batch_size=10)) == [10, 10, 10, 2]
    assert len(exploration.by(endless)(progress(batch_size=5)).z) == 5
    restore_from(checkpoint_of([exploration]), [resumed])
    assert batches(resumed.by(endless), progress(batch_size=10)) == [3]


def rulebook(crashes=0.0, last_search=lambda _: None):
    return Rulebook(standard_normals()[0], lambda *_: None, lambda _: region(crashes), last_search)


def step_of(name, state, book=None):
    """Return the stage or the ending that one list of rules gives."""
    step = first_step(getattr((book or rulebook()).suited_to(state.model), name), state)
    return getattr(step, "stage", step)


def test_a_crash_is_retried_before_the_initial_design_goes_on():
    assert first_step(rulebook().groundwork, progress(BULK[:5], crashing(lambda z: z[:, 0] > 1.4))).stage == "retry"
    assert first_step(rulebook().groundwork, progress(BULK[:5])).stage == "initial"
    assert first_step(rulebook().groundwork, progress()) is None


def test_rare_classes_are_visited_before_the_probes():
    inputs = {"load": stats.norm(), "kind": {0: 0.999, 1: 0.001}}
    assert step_of("before_the_stop", estimated(BULK, inputs=inputs, closed_streak=2)) == "visit"
    assert step_of("before_the_stop", estimated(BULK, closed_streak=2)) == "probe"


def test_the_tails_are_searched_in_place_of_enrichment_only_while_nothing_fails():
    assert step_of("learning", estimated(BULK, never_fails, mean=never_fails)) == "search"
    assert step_of("learning", estimated(std=OPEN)) == "enrich"


def test_a_crash_region_is_outlined_before_the_goals_last_search_from_the_same_budget():
    book, state = rulebook(PF, search("last", is_open_ended=True)), estimated()
    assert [step_of("once_closed", state, book) for _ in range(9)] == 8 * ["outline"] + [None]
    assert step_of("once_closed", state, rulebook(0.0, search("last"))) == "last"


@pytest.mark.parametrize("scatters", [False, True])
def test_open_bounds_end_the_learning_when_the_calls_are_spent(scatters):
    assert step_of("while_open", estimated(std=OPEN, scatters=scatters, left=1)) is None
    assert step_of("while_open", estimated(std=OPEN, scatters=scatters, left=0)) is Ending.BUDGET


def test_where_g_scatters_nothing_is_probed_or_verified_and_runs_come_in_batches():
    state = estimated(np.tile(BULK, (4, 1)), scatters=True, closed_streak=2)
    stochastic, deterministic = rulebook().suited_to(state.model), rulebook().suited_to(estimated().model)
    assert (stochastic.fewest_runs, stochastic.may_verify) == (40, False)
    assert (deterministic.fewest_runs, deterministic.may_verify) == (0, True)
    assert first_step(stochastic.before_the_stop, state) is None
    assert len(first_step(stochastic.learning, state).z) == 5
