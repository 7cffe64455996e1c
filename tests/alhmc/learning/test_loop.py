"""The parts of the loop."""

from dataclasses import FrozenInstanceError, dataclass, fields

import numpy as np
import pytest

import alhmc
from alhmc.learning.acquisition.enrichment import enrichment
from alhmc.learning.api import session_of
from alhmc.learning.checkpoint import checkpoint_of, restore_from, stored
from tests.helpers import normal_problem

#: Those of journal formats 1 and 2. These also hold "doubted", "descended" and "outlined", which counted runs
#: against budgets that no longer exist. A resumed study starts the budget of exploration afresh.
STORED_KEYS = {
    "stage", "surprises", "closed_streak", "challenged", "owed", "searched",
    "is_noisy", "tested_at", "neighbours", "plan", "closed", "unasked", "stage_size", "answers",
}  # fmt: skip


@dataclass
class Counter:
    spent: int = stored("count", 0)


def test_no_stored_key_has_been_lost():
    assert session_of(alhmc.ActiveLearner(alhmc.Inputs.standard_normal(2)))._loop.checkpoint().keys() >= STORED_KEYS


def test_a_checkpoint_goes_by_its_keys_and_refuses_two_owners_of_one():
    part = Counter()
    restore_from(checkpoint_of([Counter(3)]) | {"of a later release": 1}, [part])
    restore_from({}, [part])
    assert checkpoint_of([part]) == {"count": 3}
    with pytest.raises(ValueError, match="both store 'count'"):
        checkpoint_of([part, Counter()])


def test_a_state_cannot_be_written_and_outlasts_its_iteration(monkeypatch):
    seen, points = [], np.random.default_rng(0).standard_normal((5, 2))

    def view(state):
        return len(state.design.z), len(state.history), state.estimate.pf, state.model.margin(points, 2.0).tolist()

    def watched(state):
        seen.append((state, view(state)))
        return enrichment(state)

    monkeypatch.setattr("alhmc.learning.rules.enrichment", watched)
    alhmc.active_learning(normal_problem(lambda x: 3 - x[0] + np.sin(2 * x[1])), seed=1, max_calls=16)
    assert len(seen) > 2
    assert all(view(state) == then for state, then in seen)
    state = seen[0][0]
    for part in (state, state.design, state.model, state.model.responses, state.estimate, state.settings):
        with pytest.raises(FrozenInstanceError):
            setattr(part, fields(part)[0].name, None)
