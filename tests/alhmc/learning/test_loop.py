"""The parts of the loop."""

from dataclasses import FrozenInstanceError, dataclass, fields
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest

import alhmc
from alhmc.learning.acquisition.enrichment import enrichment
from alhmc.learning.api import session_of
from alhmc.learning.checkpoint import checkpoint_of, restore_from, stored
from alhmc.learning.estimation.reselection import reselected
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


@pytest.mark.parametrize(("others", "takes_over"), [((1.0, 1.05), False), ((1.0, 1.5), True), ((1.5, 1.0), True)])
def test_another_structure_is_judged_at_every_value_of_a_sweep(others, takes_over):
    def estimate(pf):
        return mock.Mock(pf=pf, governing=np.zeros(1), **{"probability.return_value": 0.0})

    trainer = mock.Mock(**{"reselect.return_value": mock.Mock(**{"u_function.return_value": (0, [0], 0)})})
    state = SimpleNamespace(settings=SimpleNamespace(tolerance=0.2), design=SimpleNamespace(z=np.ones(1), g=np.ones(1)))
    state.with_model = lambda model: SimpleNamespace(**vars(state), model=model)
    estimators = [
        mock.Mock(latest=estimate(1e-3), **{"quick_anew.return_value": estimate(1e-3 * one)}) for one in others
    ]
    assert (reselected(state, trainer, estimators).model is trainer.reselect()) == takes_over
