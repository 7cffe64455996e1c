"""What confirms a table of runs from elsewhere, at which constants it is taken, and what a result says of it."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import alhmc
from alhmc.cli.main import main
from alhmc.learning.api import session_of
from alhmc.records.contents import read_journal
from alhmc.records.result import set_checking

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

INPUTS = {"P": alhmc.normal(mean=10, std=1), "R": alhmc.normal(mean=14, std=1)}
X = [10, 14] + 2 * np.random.default_rng(0).standard_normal((30, 2))


def margin(x):
    return x[:, 1] - x[:, 0]


def opened(inputs=INPUTS, **options):
    return alhmc.ActiveLearner(inputs, workdir="w", seed=1, **options)


def without_t(x):
    return pd.DataFrame(x[:, :2], columns=["P", "R"])


@pytest.mark.parametrize("has_column", [False, True])
def test_runs_are_not_recorded_at_a_constant_that_was_edited_after_they_were_asked_for(has_column):
    with opened(INPUTS | {"t": 1.0}) as learner:
        x = learner.ask()
    told = x if has_column else without_t(x)
    with opened(INPUTS | {"t": 0.8}) as learner, pytest.raises(ValueError, match=r"from 1 to 0\.8") as refusal:
        learner.tell(told, margin(x))
    assert "separator" not in str(refusal.value)
    assert not read_journal(Path("w")).runs
    with opened(INPUTS | {"t": 1.0}) as learner:
        learner.tell(told, margin(x))
    assert [line["x"] for line in read_journal(Path("w")).runs] == x.tolist()


def test_a_point_that_was_asked_for_at_two_values_of_a_constant_needs_the_column():
    for t in (1.0, 0.8):
        with opened(INPUTS | {"t": t}) as learner:
            x = learner.ask()
    with opened(INPUTS | {"t": 0.8}) as learner:
        with pytest.raises(ValueError, match="Add a column 't'"):
            learner.tell(without_t(x), margin(x))
        learner.tell(x, margin(x))
        later = learner.ask()
        learner.tell(without_t(later), margin(later))
    assert {line["x"][2] for line in read_journal(Path("w")).runs} == {0.8}


def test_initial_without_an_edited_constant_says_at_which_value_it_was_taken():
    for t in (1.0, 0.8):
        with opened(INPUTS | {"t": t}, initial=(without_t(X), margin(X))) as learner:
            warnings = " ".join(session_of(learner).study.events.warnings)
        assert ("30 runs in initial do not give 't', and were taken at t = 0.8" in warnings) == (t == 0.8)


@pytest.mark.parametrize("by_hand", [False, True])
def test_a_copy_of_an_own_run_confirms_no_other_row(by_hand):
    own = np.array([[12.0, 12.01]])
    with opened() as learner:
        learner.tell(own, margin(own))
    initial = np.vstack([X, own]), np.r_[margin(X) + 1, margin(own)]
    if by_hand:
        with opened(initial=initial) as learner:
            for _ in range(2):
                x = learner.ask()
                learner.tell(x, margin(x))
            assert [run.number for run in session_of(learner).runs] == [1, 2, 3]
    else:
        problem = alhmc.Problem(INPUTS, margin, vectorized=True)
        result = alhmc.active_learning(problem, workdir="w", initial=initial, max_calls=12)
        assert result.design[1] == pytest.approx(margin(result.design[0]))


def safety_factor(x):
    return 1.22 + 0.03 * (x[:, 1] - 14) - 0.04 * (x[:, 0] - 10)


@pytest.mark.parametrize("offset", np.arange(10) / 100)
@pytest.mark.parametrize("change", [0, -0.04])
def test_the_digits_of_a_result_are_those_of_its_column(offset, change):
    initial = X, {"fs": (safety_factor(X) + offset).round(2)}
    with alhmc.ActiveLearner(INPUTS, limit_state="fs - 1", initial=initial, seed=1) as learner:
        x = learner.ask()
        learner.tell(x, {"fs": (safety_factor(x) + offset + change).round(2)})
        assert len(session_of(learner).repeats) == bool(change)


@pytest.mark.parametrize(("floor", "lowest", "highest"), [(0, 0.9, 1.11), (1.1, 1.105, 1.2)])
def test_ties_of_rounded_values_are_no_plateau(floor, lowest, highest):
    x = np.random.default_rng(0).uniform([5.5, 9.5], [14.5, 18.5], (300, 2))
    initial = x, {"fs": safety_factor(x).round(2).clip(floor)}
    with alhmc.ActiveLearner(INPUTS, limit_state="fs - 1", initial=initial, seed=1) as learner:
        assert lowest < safety_factor(session_of(learner).repeats)[0] < highest


@pytest.mark.parametrize(("trust", "words"), [(False, "repeated and agreed"), (True, "trusted without a test")])
def test_a_result_says_which_runs_came_from_elsewhere(trust, words, capsys):
    problem = alhmc.Problem(INPUTS, margin, vectorized=True)
    options = {"initial": (X, margin(X)), "trust_stored": trust, "max_calls": 12}
    result = alhmc.active_learning(problem, workdir="w", seed=1, **options)
    main(["status", "w"])
    page = alhmc.Result.from_json(result.to_json()).report()
    for text in (capsys.readouterr().out, page):
        assert "30 runs from elsewhere; " in text
        assert words in text
    assert "taken on trust, also as probes for missed modes" in page
    assert page.count(">from elsewhere<") == 30
    assert result.design[0][result.about["imported"]["rows"]].tolist() == X.tolist()


def test_the_status_of_an_unfinished_study_says_how_far_the_test_is(capsys):
    with opened(initial=(X, margin(X))) as learner:
        x = learner.ask()
        main(["status", "w"])
        assert "30 runs from elsewhere; they are untested" in capsys.readouterr().out
        learner.tell(x, margin(x))
    main(["status", "w"])
    assert "30 runs from elsewhere; one run of their table was repeated and agreed" in capsys.readouterr().out
    with opened() as learner:
        assert learner.result().about["imported"]["counts"] == {"agreed": 30}


def test_the_advice_on_an_untested_table_names_an_output():
    initial = X, {"fs": safety_factor(X)}
    with alhmc.ActiveLearner(INPUTS, limit_state="fs - 1", initial=initial, seed=1) as learner:
        for _ in range(2):
            learner.tell(learner.ask(), {"fs": [np.nan]})
        assert "see that it gives fs = " in " ".join(session_of(learner).study.events.warnings)


def test_a_result_names_the_target_at_which_it_ended_and_no_scatter_of_zero():
    result = alhmc.active_learning(alhmc.Problem(INPUTS, margin, vectorized=True), target=2, seed=1)
    assert "the verdict on the target is sure" in str(result)
    assert "scatters" not in str(replace(result, noise=0.0))
    set_checking(result, {"target": {"beta": result.beta, "period": None}})
    for text in (str(result), result.report()):
        assert "the target that the study had when it ended, beta 2" in text
        assert "the verdict on the target is sure" not in text


def solved(**options):
    return alhmc.active_learning(alhmc.Problem(INPUTS, margin, vectorized=True), workdir="w", seed=1, **options)


def assert_rejected(result):
    assert any("runs in initial were left out" in warning for warning in result.warnings)
    assert not any("untested" in warning for warning in result.warnings)
    assert result.beta == pytest.approx(4 / np.sqrt(2), abs=0.02)


def test_rounded_copies_of_own_runs_in_an_array_confirm_no_other_row():
    x, g = solved(max_calls=12).design
    assert_rejected(solved(initial=(np.r_[x, X].round(3), np.r_[g, margin(X) + 0.6].round(3))))


def test_a_test_for_which_max_calls_left_no_room_is_made_once_there_is():
    solved(max_calls=12)
    assert any("untested" in warning for warning in solved(initial=(X, margin(X) + 0.6), max_calls=12).warnings)
    assert_rejected(solved(initial=(X, margin(X) + 0.6)))


def test_such_a_test_waits_although_an_own_run_contradicts_one_row():
    x = np.r_[solved(max_calls=12).design[0][:1], X]
    solved(initial=(x, margin(x) + 0.6), max_calls=12)
    assert_rejected(solved(initial=(x, margin(x) + 0.6)))


def test_a_repeat_that_disagrees_is_reported_although_there_is_no_room_for_a_second():
    solved(max_calls=12)
    warnings = solved(initial=(X, margin(X) + 0.6), max_calls=13).warnings
    assert any("the only repeat that gave a result disagreed" in warning for warning in warnings)


@pytest.mark.parametrize("in_memory", [False, True])
def test_a_copy_confirms_no_other_row_however_far_its_digits_have_moved_it(in_memory):
    inputs, rng = INPUTS | {"span": alhmc.normal(mean=6, std=0.01)}, np.random.default_rng(1)
    own, others = (np.c_[x, rng.normal(6, 0.01, len(x))] for x in (X[:20], X[20:]))
    own[:, 2] = own[:, 2].round(2) + 0.004
    with opened(inputs) as learner:
        learner.tell(own, margin(own))
    table = np.c_[np.r_[own, others], np.r_[margin(own), margin(others) + 0.6]]
    np.savetxt("runs.csv", table, fmt="%.2f", delimiter=",", header="P,R,span,g", comments="")
    with opened(inputs, initial=pd.read_csv("runs.csv") if in_memory else "runs.csv") as learner:
        assert np.abs(others - learner.ask()[0]).max(axis=1).min() < 0.01


def test_a_table_whose_rows_all_lie_beside_own_runs_is_still_tested():
    x = solved(max_calls=12).design[0] + 0.02
    assert_rejected(solved(initial=(x, margin(x) + 0.6)))


def test_a_copy_that_was_rounded_onto_a_bound_confirms_no_other_row():
    inputs = INPUTS | {"R": stats.uniform(13, 1)}
    with opened(inputs) as learner:
        own = np.array([[10, 13.000001], [11, 13.999999], [9, 13.5]])
        learner.tell(own, margin(own))
    others = np.column_stack([X[:, 0], np.linspace(13.1, 13.9, len(X))])
    table = np.c_[np.r_[own, others], np.r_[margin(own), margin(others) + 0.6]]
    np.savetxt("runs.csv", table, fmt="%.3f", delimiter=",", header="P,R,g", comments="")
    with opened(inputs, initial="runs.csv") as learner:
        assert np.abs(others - learner.ask()[0]).max(axis=1).min() < 1e-3
