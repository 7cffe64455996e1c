"""A few of the drawn combinations of features, and proof that the draw finds faults that alhmc has had."""

from pathlib import Path

import pytest

from alhmc.diagnosis.sensitivity import rates_by_flow
from alhmc.inputs import shifts
from alhmc.models.limit_state.system import System
from experiments.drawn.combinations import Combination
from experiments.drawn.questions import Question
from experiments.drawn.verdict import RIGHT, SILENT

pytest.importorskip("openturns")


FEW_ANCESTORS = pytest.mark.xfail(reason="docs/limits.md: one subset simulation can understate a sensitivity's error")


@pytest.mark.parametrize("index", [4, pytest.param(5, marks=FEW_ANCESTORS), *range(6, 13)])
def test_drawn_combinations_are_right_or_say_that_they_are_not(index):
    verdict = Combination(index).judge(Path().resolve())
    assert not verdict.is_a_fault, verdict


@pytest.mark.parametrize("index", range(4))
def test_drawn_questions_are_right_or_say_that_they_are_not(index):
    verdict = Question(index).judge(Path().resolve())
    assert not verdict.is_a_fault, verdict


def count_elements(monkeypatch):
    meet = System.meet

    def meet_and_forget(self, count, names):
        meet(self, count, names)
        self._arrays = None

    monkeypatch.setattr(System, "meet", meet_and_forget)
    return lambda one: one.method == "monte_carlo" and one.structure.system in ("parallel", "at least 2")


def take_slopes_across_classes(monkeypatch):
    def with_nothing_held(space, groups, size):
        return rates_by_flow(space, [(stand_in._replace(held=()), z) for stand_in, z in groups], size)

    monkeypatch.setattr("alhmc.diagnosis.failures.rates_by_flow", with_nothing_held)
    return lambda one: one.method == "active_learning" and one.structure.variables[-1].kind == "count"


def shift_the_lognormals_of_openturns(monkeypatch):
    def has_one(one):
        loads = zip(one.structure.variables[1:], one.spelling.spellings[1:], strict=True)
        return one.method in ("monte_carlo", "astpa") and any(
            (load.kind, how) == ("lognormal", "openturns") for load, how in loads
        )

    monkeypatch.setattr(shifts, "FromOpenTurns", type("Other", (), {}))
    return has_one


@pytest.mark.parametrize("put_back", [count_elements, take_slopes_across_classes, shift_the_lognormals_of_openturns])
def test_the_draw_catches_a_fault_that_is_put_back(put_back):
    with pytest.MonkeyPatch.context() as monkeypatch:
        may_show_it = put_back(monkeypatch)
        drawn = (one for one in map(Combination, range(1000)) if one.past == "none" and one.whole == "marginals")
        caught = next(one.index for one in filter(may_show_it, drawn) if one.judge(Path().resolve()).outcome == SILENT)
    assert Combination(caught).judge(Path().resolve()).outcome == RIGHT
