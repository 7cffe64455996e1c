"""A study that is interrupted during its closing estimates takes over those that it had finished."""

from pathlib import Path

import numpy as np
import pytest
from scipy import special

import alhmc
from alhmc.estimators.integration.integrator import SubsetIntegrator
from alhmc.learning.estimation.saved import FOLDER, SavedIntegrals
from alhmc.study.study import Study
from tests.alhmc.questions.test_lifetime import assert_holds, exact, lived
from tests.helpers import holds

INPUTS = {"r": alhmc.normal(mean=10, std=1), "s": alhmc.normal(mean=5, std=1)}


def one_pf(limit_state="capacity - s"):
    problem = alhmc.Problem(INPUTS, limit_state, model=lambda r: {"capacity": r})
    return alhmc.active_learning(problem, seed=1, workdir="w")


def interrupt_at_the_end(monkeypatch, study):
    def finish(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Study, "finish", finish)
        with pytest.raises(KeyboardInterrupt):
            study()


@pytest.fixture
def integrals(monkeypatch):
    """A list that gains an item for each precise integral."""
    made, precise = [], SubsetIntegrator.precise
    monkeypatch.setattr(SubsetIntegrator, "precise", lambda *arguments: made.append(1) or precise(*arguments))
    return made


@pytest.mark.slow
def test_a_lifetime_does_not_integrate_its_periods_again(monkeypatch, integrals):
    interrupt_at_the_end(monkeypatch, lambda: lived(workdir="w"))
    assert len(integrals) > 6
    integrals.clear()
    assert_holds(lived(workdir="w"), *exact())
    assert not integrals
    assert not Path("w", FOLDER).exists()


@pytest.mark.parametrize("damage", ["none", "cut", "another domain"])
def test_saved_samples_serve_only_if_they_are_whole_and_confirmed(monkeypatch, integrals, damage):
    interrupt_at_the_end(monkeypatch, one_pf)
    (path,) = Path("w", FOLDER).iterdir()
    if damage == "cut":
        path.write_bytes(path.read_bytes()[:1000])
    elif damage == "another domain":
        with np.load(path) as file:
            saved = dict(file)
        is_deep = saved["z"][:, 0] < np.median(saved["z"][:, 0])
        np.savez(path, **saved | {"z": saved["z"][is_deep], "weights": saved["weights"][is_deep]})
    integrals.clear()
    assert holds(one_pf(), special.ndtr(-5 / 2**0.5))
    assert bool(integrals) == (damage != "none")


def test_another_question_takes_over_nothing(monkeypatch, integrals):
    interrupt_at_the_end(monkeypatch, one_pf)
    integrals.clear()
    assert holds(one_pf("capacity - s - 0.01"), special.ndtr(-4.99 / 2**0.5))
    assert integrals


def test_only_what_was_left_behind_is_read_and_only_once():
    first = SavedIntegrals(Path(), "question")
    first.save("key", {"z": np.arange(3.0)})
    assert first.take("key") is None
    assert SavedIntegrals(Path(), "another question").take("key") is None
    second = SavedIntegrals(Path(), "question")
    assert second.take("key")["z"].tolist() == [0, 1, 2]
    assert second.take("key") is None
