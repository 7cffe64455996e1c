"""A response that jumps to -inf while the others go on."""

import numpy as np
import pytest
from scipy.stats import norm

import alhmc
from alhmc.learning.metamodel.collapse import has_lone_collapse

MARGINS = np.linspace(-1, 2, 61)


@pytest.mark.parametrize(
    ("onset", "takes_all", "fails", "jumps"),
    [
        (0.5, False, True, True),
        (0.5, True, True, False),
        (0.5, False, False, False),
        (0.01, False, True, False),
        (-0.5, False, True, False),
    ],
)
def test_only_a_jump_of_one_response_from_well_above_zero_counts(onset, takes_all, fails, jumps):
    own = np.where(onset > MARGINS, -np.inf, MARGINS)
    responses = np.column_stack([own, own if takes_all else 3 + MARGINS])
    assert has_lone_collapse(responses, (own <= 0) & fails) == jumps


@pytest.mark.slow
def test_such_a_study_is_not_converged_and_meets_no_target():
    def modes(x):
        return np.column_stack([np.where(x[:, 0] > 2.5, -np.inf, 4 - x[:, 0]), 4.5 - x[:, 1]])

    problem = alhmc.Problem(alhmc.Inputs.standard_normal(2), modes, vectorized=True)
    result = alhmc.active_learning(problem, seed=1, max_calls=60)
    assert (result.converged, result.meets(1.0)) == (False, None)
    assert "minus infinity" in " ".join(result.warnings)
    assert result.interval[0] <= norm.sf(2.5) <= result.interval[1]


def test_one_such_run_is_enough():
    responses = np.array([[-np.inf, 1.0], [1.0, 2.0], [2.0, -0.1], [3.0, 0.1]])
    assert has_lone_collapse(responses, responses.min(axis=1) <= 0)
