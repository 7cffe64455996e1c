import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import alhmc
from alhmc.inputs.conversion import law_of
from alhmc.learning.api import session_of
from alhmc.models.definition import definition_of
from alhmc.models.families.designs import Variable
from alhmc.records.partial_factors import checked_characteristic
from surrogates import GaussianProcess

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


@pytest.mark.parametrize("labels", [["s", "r", "t"], ["S [kN]", "R [kN]", "T (m)"]])
def test_labels_that_resemble_the_names_in_other_places_are_refused(labels):
    with pytest.raises(ValueError, match="has labels, but not 'R'. Did you mean '[rR]"):
        alhmc.Inputs(MARGINALS, pd.DataFrame(MATRIX, index=labels, columns=labels))


def test_a_frame_is_no_set_of_marginals_and_no_table_of_probabilities():
    with pytest.raises(TypeError, match="not a DataFrame"):
        alhmc.Problem(pd.DataFrame({"law": MARGINALS}), sum)
    with pytest.raises(TypeError, match="'n' is a DataFrame"):
        alhmc.Inputs({"n": pd.DataFrame({"value": [1, 2], "probability": [0.3, 0.7]})})


@given(st.permutations(range(6)))
@settings(max_examples=5, deadline=None)
def test_flags_of_censoring_go_by_their_index(order):
    lives = pd.Series([3.1, 9, 4.2, 9, 5.5, 6.1])
    expected = alhmc.fitted(lives.tolist(), "weibull", censored=[0, 1, 0, 1, 0, 0]).args
    assert alhmc.fitted(lives.iloc[order], "weibull", censored=lives > 8).args == pytest.approx(expected, rel=1e-4)


def runs_with_two_modes():
    runs = pd.DataFrame(alhmc.Inputs(MARGINALS).sample(6, 0), columns=list(MARGINALS))
    return runs.assign(u=2 * runs.S, bend=runs.R - 2 * runs.S, shear=runs.R - runs["T"])


def told(learner):
    return np.array([run.g for run in session_of(learner).runs])


@pytest.mark.parametrize(
    "results",
    [
        lambda runs: runs[["shear", "bend"]],
        lambda runs: runs[["shear", "bend"]].add_prefix("g_"),
        lambda runs: runs[["shear", "bend"]].set_axis(["g2", "g1"], axis=1),
        lambda runs: runs.drop(columns="u"),
        lambda runs: {"u": runs.u},
        lambda runs: runs[["u"]],
    ],
)
def test_results_go_by_the_index_of_the_points_and_the_names_of_the_modes(results):
    runs, modes = runs_with_two_modes(), pd.Series({"bend": "R - u", "shear": "R - T"})
    x = runs.sort_values("R")
    learner = alhmc.ActiveLearner(MARGINALS, limit_state=modes, seed=1)
    learner.tell(x, results(runs))
    assert told(learner) == pytest.approx(x[["bend", "shear"]].to_numpy())
    learner = alhmc.ActiveLearner(MARGINALS, limit_state=modes, initial=(x, results(runs)), seed=1)
    assert told(learner) == pytest.approx(x[["bend", "shear"]].to_numpy())


def test_the_first_labels_name_the_modes_for_later_tables_and_sessions():
    runs = runs_with_two_modes()
    with alhmc.ActiveLearner(MARGINALS, workdir="work", seed=1) as learner:
        learner.tell(runs[:2], runs[["bend", "shear"]])
        learner.tell(runs.iloc[2], runs.iloc[2][["shear", "bend"]])
    with alhmc.ActiveLearner(MARGINALS, workdir="work", seed=1) as learner:
        learner.tell([row[::-1] for _, row in runs[3:].iterrows()], runs[3:][["shear", "bend"]])
        assert told(learner) == pytest.approx(runs[["bend", "shear"]].to_numpy())


def test_tables_that_cannot_be_matched_are_refused():
    runs, learner = runs_with_two_modes(), alhmc.ActiveLearner(MARGINALS, seed=1)
    for x, g, cause in [
        (runs.loc[[1, 2, 3]], runs.bend[[2, 3, 4]], "no row with the label 1"),
        (runs[list(MARGINALS)][:4].T, runs.bend[:4], "transpose it"),
        (runs, runs, "give only the margins"),
    ]:
        with pytest.raises(ValueError, match=cause):
            learner.tell(x, g)


@pytest.mark.parametrize("vectorized", [False, True])
def test_what_functions_return_goes_by_its_labels(vectorized):
    kind, x = pd.DataFrame if vectorized else pd.Series, np.array([[9.0, 2.0, 4.0, 1.5]])

    def margins(R, S, T, **_):
        return kind({"bend": R - S, "shear": R - T})

    def slopes(R, **_):
        return kind({"T": 0 * R, "S": 0 * R - 1, "c": 0 * R, "R": 0 * R + 1})

    for options in ({"named": True}, {"model": lambda S: kind({"u": 2 * S})}):
        problem = alhmc.Problem(MARGINALS, margins, gradient=slopes, vectorized=vectorized, **options)
        runs = definition_of(problem).call(x, with_gradient=True)
        assert (runs.names, runs.responses.tolist()) == (("bend", "shear"), [[5, 7.5]])
        assert runs.gradients.tolist() == [[1, 0, -1, 0]]


ENDS = pd.DataFrame({"upper": [9, None], "lower": [5, 0]}, index=["b", "a"])


@pytest.mark.parametrize("bounds", [ENDS, ENDS.T, pd.Series({"b": (5, 9), "a": (0, None)})])
def test_a_density_takes_its_bounds_start_and_samples_by_name(bounds):
    def sample(n, rng):
        return pd.DataFrame({"b": rng.uniform(5, 9, n), "a": rng.exponential(1, n)})

    start = pd.Series({"b": 6.0, "a": 7.0})
    law = law_of(alhmc.JointDensity(lambda x: -x[:, 0], 2, sample, start, bounds, names=["a", "b"]))
    assert (law.low.tolist(), law.high.tolist(), law.start.tolist()) == ([0, 5], [np.inf, 9], [[7, 6]])
    assert np.array_equal(law.draw(3, np.random.default_rng(1)), sample(3, np.random.default_rng(1))[["a", "b"]])


@pytest.mark.slow
def test_an_optimum_takes_ranges_and_targets_by_name():
    def problem(d):
        return alhmc.Problem({"S": stats.norm(5, 1), "d": d}, {"bend": "d - u"}, model=lambda S: {"u": S})

    ranges = pd.DataFrame({"max": [12], "min": [6]}, index=["d"])
    best = alhmc.optimize(problem, cost=lambda d: d, between=ranges, beta=pd.Series({"bend": 2.5}), seed=1)
    assert best.value["d"] == pytest.approx(7.5, abs=0.1)
    assert not Variable.of("d", ranges.loc["d"]).is_listed


def test_characteristic_values_go_by_name():
    assert checked_characteristic(pd.Series({"S": 0.98, "R": "mean"})) == {"S": 0.98, "R": "mean"}


def test_a_gaussian_process_matches_rows_and_columns():
    runs = runs_with_two_modes()
    x = (runs[["R", "S"]] - [10, 5]).sort_values("R")
    expected = GaussianProcess().fit(x.to_numpy(), runs.bend[x.index].to_numpy()).predict(x.to_numpy())[0]
    assert GaussianProcess().fit(x, runs.bend).predict(x[["S", "R"]])[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    "labels",
    [
        pd.MultiIndex.from_product([list("TRS"), ["kN"]]),
        pd.MultiIndex.from_arrays([["s", "kN", "m"], list("TRS")]),
        pd.Index([("T", "s"), "R", ("S", "kN")], tupleize_cols=False),
        pd.CategoricalIndex(list("TRS")),
        pd.Index([b"T", b"R", b"S"]),
    ],
)
def test_names_are_found_in_labels_of_any_kind(labels):
    table = pd.DataFrame(TABLE.loc[list("TRS"), list("TRS")].to_numpy(), index=labels, columns=labels)
    assert np.array_equal(alhmc.Inputs(MARGINALS, table).sample(5, 0), EXPECTED)


@pytest.mark.parametrize(
    "labels",
    [
        [" T", " R", "S "],
        ["T / s", "R, kN", "S in kN"],
        pd.MultiIndex.from_product([list("trs"), ["kN"]]),
        pd.MultiIndex.from_arrays([list("TRS"), list("RST")]),
    ],
)
def test_labels_that_do_not_clearly_give_the_names_are_refused(labels):
    with pytest.raises(ValueError, match="Did you mean|more than one level"):
        alhmc.Inputs(MARGINALS, pd.DataFrame(MATRIX, index=labels, columns=labels))


def test_marginals_need_plain_names():
    with pytest.warns(UserWarning, match="several levels, and go by position"):
        inputs = alhmc.Inputs(pd.Series({("R", "kN"): stats.norm(), ("S", "kN"): stats.norm()}))
    assert inputs.names == ("x1", "x2")


def asked():
    learner = alhmc.ActiveLearner(MARGINALS, limit_state="R - u", seed=1)
    return learner, pd.DataFrame(learner.ask(), columns=list(MARGINALS))[list("TScR")].assign(u=lambda run: 2 * run.S)


def test_runs_may_have_units_as_a_level_of_their_labels():
    learner, runs = asked()
    table = runs.set_axis(pd.MultiIndex.from_product([runs.columns, ["kN"]]), axis=1)
    learner.tell(table, table[["u"]])
    x, g = learner.result().design
    assert np.array_equal(x, runs[list(MARGINALS)])
    assert g == pytest.approx(runs.R - runs.u)


@pytest.mark.parametrize("title", ["U", " u", "u [mm]"])
def test_an_output_under_a_near_name_is_not_taken_for_a_margin(title):
    learner, runs = asked()
    with pytest.raises(ValueError, match="but not 'u'. Did you mean"):
        learner.tell(runs, runs.u.to_frame(title))


@pytest.mark.parametrize("index", [["C", "B", "A"], ["c ", "b ", "a "], [("c", 1), ("b", 1), ("a", 1)]])
def test_rows_whose_labels_nearly_match_in_another_order_are_refused(index):
    flags = pd.Series([1, 0, 0], index=pd.Index(index))
    with pytest.raises(ValueError, match="no row with the label 'a'"):
        alhmc.fitted(pd.Series([3.1, 4.7, 5.2], index=list("abc")), "normal", censored=flags)


def test_a_summary_among_runs_is_refused_but_a_run_named_mean_is_not():
    learner, runs = asked()
    table = pd.concat([runs, runs.agg(["mean"])])
    with pytest.raises(ValueError, match=f"row {len(table)} of x seems to be a summary"):
        learner.tell(table, table)
    table = runs.set_axis(["mean", *(f"run {n}" for n in range(1, len(runs)))])
    learner.tell(table, table)
    assert len(learner.result().design[0]) == len(runs)


STRENGTHS = pd.Series([372.0, 391, 355, 402, 368, 384, 377, 361, 395, 380], index=[f"S{n}" for n in range(10)])


@pytest.mark.parametrize("rows", [{"Mean": 378.5, "Std": 15.0}, {"Total": 3785.0}])
def test_a_frame_loses_its_summaries_as_its_file_does(rows):
    table = pd.concat([STRENGTHS, pd.Series(rows)]).to_frame("fy")
    table.assign(runout=[0] * 10 + [None] * len(rows)).to_csv("t.csv")
    read = pd.read_csv("t.csv")
    by_column = [(data, {"column": "fy"}) for data in ("t.csv", table, read, read.set_index(["Unnamed: 0", "runout"]))]
    flagged = [(read, {"column": "fy", "censored": "runout"}), (table.fy, {"censored": [0] * 10})]
    for data, options in [*by_column, *flagged, (table, {}), (table.fy, {})]:
        with pytest.warns(UserWarning, match="left out as a summary.* 10 values from 355 to 402"):
            fit = alhmc.fitted(data, "normal", **options)
        assert (fit.mean(), fit.std()) == pytest.approx((378.5, STRENGTHS.std(ddof=0)))


def test_a_labelled_row_of_a_frame_that_may_be_data_is_refused():
    with pytest.raises(ValueError, match="row 11: the row 'Mean' may be data"):
        alhmc.fitted(pd.concat([STRENGTHS, pd.Series({"Mean": 360.0})]), "normal")
