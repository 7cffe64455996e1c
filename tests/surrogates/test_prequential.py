"""The comparison of models by their scores on runs that they had not seen."""

import numpy as np
import pytest

from surrogates.prequential import Scorecard, error_scores, predicts_better


def record(scores, penalty=0.0, first_row=0):
    one = Scorecard(penalty)
    one.note(first_row, np.array(scores, dtype=float))
    return one


def test_a_lead_is_the_gain_less_the_penalty_and_the_significance_margin():
    challenger, holder, rows = record([3, 1, 3, 1], penalty=0.5), record([0, 0, 0, 0]), [0, 1, 2, 3]
    assert challenger.lead_over(holder, rows, needs_significance=False) == 8 - 2
    assert challenger.lead_over(holder, rows) == 8 - 2 - (3 + 1.5 * 2)


def test_only_runs_that_both_have_scored_count():
    challenger, holder = record([9, 1, np.nan, 1, 1, 1], first_row=2), record([0, 0, 0, 0], first_row=3)
    assert challenger.gains_over(holder, list(range(9))).tolist() == [1, 1, 1]
    assert challenger.lead_over(holder, list(range(9))) is None


@pytest.mark.parametrize(("runs", "first"), [(20, 8), (100, 75)])
def test_the_window_is_twelve_runs_or_a_quarter_of_all(runs, first):
    assert record(np.zeros(runs)).latest_rows(runs) == list(range(first, runs))


def test_errors_of_rounding_size_score_alike_and_an_infinite_value_scores_nothing():
    scores = error_scores(np.array([1.0, 1 + 1e-15, 1.1, 1.0]), np.array([1.0, 1.0, 1.0, np.inf]))
    assert scores[0] == pytest.approx(scores[1])
    assert scores[2] == pytest.approx(np.log(10))
    assert not np.isfinite(scores[3])


@pytest.mark.parametrize(("ratio", "least", "most"), [(1.0, 0.0, 0.05), (0.1, 0.95, 1.0)])
def test_a_challenger_with_a_tenth_of_the_errors_wins_and_an_equal_one_does_not(ratio, least, most):
    errors = np.random.default_rng(0).standard_normal((400, 2, 15))
    wins = [predicts_better(1 + ratio * own, 1 + other, np.ones(15)) for own, other in errors]
    assert least <= np.mean(wins) <= most
