import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import alhmc

MARGINALS = {"R": stats.norm(10, 1), "c": 2.0, "S": stats.norm(5, 1), "T": stats.norm(2, 0.5)}
MATRIX = np.array([[1, 0.7, 0.1], [0.7, 1, 0], [0.1, 0, 1]])
TABLE = pd.DataFrame(MATRIX, index=list("RST"), columns=list("RST"))
EXPECTED = alhmc.Inputs(MARGINALS, MATRIX).sample(5, 0)


@given(st.permutations("RSTcU"), st.permutations("RSTU"))
def test_a_correlation_goes_by_its_labels_whatever_else_it_holds(rows, columns):
    table = TABLE.reindex(index=rows, columns=columns)
    assert np.array_equal(alhmc.Inputs(MARGINALS, table).sample(5, 0), EXPECTED)


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame(MATRIX),
        TABLE.rename(index={"S": "S [kN]"}, columns={"S": "S [kN]"}),
        pd.DataFrame(MATRIX, index=list("uvw"), columns=list("uvw")),
        TABLE.loc[list("STR"), list("STR")].reset_index(drop=True),
    ],
)
def test_what_has_no_labels_of_ours_goes_by_position(table):
    assert np.array_equal(alhmc.Inputs(MARGINALS, table).sample(5, 0), EXPECTED)


def test_a_label_that_is_missing_is_named():
    with pytest.raises(ValueError, match="has labels, but not 'S'. Did you mean 's'"):
        alhmc.Inputs(MARGINALS, TABLE.iloc[::-1, ::-1].rename(index={"S": "s"}, columns={"S": "s"}))


def test_a_series_of_marginals_keeps_its_names():
    assert alhmc.Problem(pd.Series(MARGINALS), sum).inputs.names == tuple(MARGINALS)


def test_points_and_outputs_go_by_their_labels():
    learner = alhmc.ActiveLearner(MARGINALS, limit_state="R - u", seed=1)
    runs = pd.DataFrame(learner.ask(), columns=list(MARGINALS))[list("TScR")].assign(note="a", u=lambda run: 2 * run.S)
    learner.tell(runs[:11], runs[:11])
    learner.tell(runs.iloc[11], runs.iloc[11])
    x, g = learner.result().design
    assert np.array_equal(x, runs[list(MARGINALS)])
    assert g == pytest.approx(runs.R - runs.u)
