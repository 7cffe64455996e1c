"""A row is left out only if it is labelled as a summary, or matches a statistic beyond chance."""

from pathlib import Path

import numpy as np
import pytest

import alhmc
from alhmc.records.tables import read_runs
from alhmc.spreadsheets.column import read_column
from experiments.drawn.files import plain_data


def column(text, name="x"):
    Path("data.txt").write_text(text, encoding="utf-8")
    found = read_column(Path("data.txt"), name)
    return found.values, " ".join(found.notes)


def runs(text):
    Path("runs.csv").write_text("case,a,b,g\n" + text, encoding="utf-8")
    table = read_runs(Path("runs.csv"), ("a", "b"), {}, None)
    return table.responses[:, 0].tolist(), " ".join(table.notes)


@pytest.mark.slow
def test_valid_files_with_run_outs_keep_every_row():
    assert {plain_data.outcome(index, Path()) for index in range(200)} <= {"right", "right, with a note"}


def test_a_summary_without_labels_is_never_taken_for_data_in_silence():
    assert "wrong" not in {plain_data.outcome(index, Path(), with_summary=True) for index in range(60)}


@pytest.mark.parametrize(
    "values",
    [[2e5, 3e5, 4e5, 9e5], [1, 1, 2, 4, 8], [0.2, 0.2, 0.7, 0.4, 1.5, 0.6, 0.5], [0, 1, 0, 0, 1, 0], [4, 6, 5, 5, 4]],
)
def test_coarse_values_that_equal_statistics_by_chance_are_data(values):
    assert column("x\n" + "".join(f"{value:g}\n" for value in values))[0] == values


def test_a_last_row_with_the_mean_of_every_column_is_left_out():
    values, notes = column("x,y\n371.5,512.3\n398.2,498.1\n355.9,503.4\n384.4,530.7\n377.50,511.13\n")
    assert (len(values), "Line 6 of data.txt was left out" in notes) == (4, True)


def test_a_remark_or_a_grade_is_no_label_of_a_summary():
    assert column("x,finish\n4,good\n5,average\n6,poor\n3,average\n7,good\n")[0] == [4, 5, 6, 3, 7]
    assert column("finish,x\ngood,4.1\naverage,5.1\npoor,6.2\naverage,3.3\ngood,7.4\n")[0] == [4.1, 5.1, 6.2, 3.3, 7.4]


def test_the_mean_of_each_batch_is_left_out():
    assert column("id,x\nA1,4\nA2,6\nMean,5\nB1,7\nB2,10\nMean,8.5\n")[0] == [4, 6, 7, 10]


def test_rows_below_a_summary_are_left_out_or_named():
    rows = "1,41.5\n2,44.5\n3,46.0\nMean,44.0\n"
    assert column(f"no,x\n{rows}Characteristic,39.1\n")[0] == [41.5, 44.5, 46]
    values, notes = column(f"no,x\n{rows}B1,39.1\n")
    assert (values[-1], "Line 6 of data.txt was read as data" in notes) == (39.1, True)


@pytest.mark.parametrize(
    ("text", "results"),
    [
        ("mean,10,30,2.1\nlow,6,25,1.3\nlower,5,22,0.9\n", [2.1, 1.3, 0.9]),
        ("low,6,25,1.3\nlower,5,22,0.9\nMean,10,30,2.1\n", [1.3, 0.9, 2.1]),
        ("low,8,25,1.3\nhigh,12,35,3.9\nmean,10,30,2.1\n", [1.3, 3.9, 2.1]),
        ("min,8,25,1.3\nmean,10,30,2.1\nmax,12,35,3.9\n", [1.3, 2.1, 3.9]),
        ("c1,6,25,1.3\nc2,5,22,0.9\nmean,10,30,2.1\nworst,4,20,0.5\n", [1.3, 0.9, 2.1, 0.5]),
    ],
)
def test_a_case_may_be_named_like_a_statistic(text, results):
    found, notes = runs(text)
    assert (found, "was read as data, though it says" in notes) == (results, True)


@pytest.mark.parametrize("last", ["mean,7,26,1.5", "max,10,31,2.3", "Mean,5.5,23.5,1.1"])
def test_a_statistic_of_the_runs_is_no_run_even_if_one_was_added_since(last):
    assert runs(f"low,6,25,1.3\nlower,5,22,0.9\nbest,10,31,2.3\n{last}\n")[0] == [1.3, 0.9, 2.3]


def test_a_last_row_that_is_nearly_the_mean_of_the_runs_is_refused():
    with pytest.raises(ValueError, match="line 5: the row 'mean' may be data"):
        runs("low,6,25,1.3\nlower,5,22,0.9\nbest,10,31,2.3\nmean,7.00,26.00,1.52\n")


def test_flags_are_read_from_the_rows_of_the_values():
    Path("t.csv").write_text("no;n;out\n1;1,5;no\n2;;\n3;2,5;FALSE\n4;3,5;0\n5;4,5;Yes\nMean;3;\n")
    with pytest.warns(UserWarning, match="4 values"):
        fit = alhmc.fitted("t.csv", "normal", column="n", censored="out")
    assert fit.kwds == alhmc.fitted([1.5, 2.5, 3.5, 4.5], "normal", censored=np.arange(4) == 3).kwds
    Path("t.csv").write_text("n,out\n1.5,0\n2.5,2\n3.5,0\n")
    with pytest.raises(ValueError, match="line 3, column 'out': '2' is no flag"):
        alhmc.fitted("t.csv", "normal", column="n", censored="out")


@pytest.mark.parametrize(
    "text",
    [
        "x\th\n28.750\t30,2\n33.100\t29,9\n",
        "x\th\n28,750\t30.2\n33,100\t29.9\n",
        "x  h\n28.750  1.030,5\n33.100  990\n",
        "x\th\n28.750\t30,250\n33.100\t29,975\n",
        "x\th\n28.750\t30,2 %\n33.100\t29,9 %\n",
        "x\th\n28.750\t1 030,2\n33.100\t1 029,9\n",
        "id;x\n1.1;28.750\n1.2;33.100\n",
        "x\n28.750\n33.100\n950\n",
    ],
)
def test_a_mark_that_may_be_of_thousands_is_refused_with_both_readings(text):
    with pytest.raises(ValueError, match="line 2.*28.75 or 28750"):
        column(text)


@pytest.mark.parametrize("rows", ["29,891.3 North\n32,820.4 South\n", "298,9 North\n328,2 South\n"])
def test_commas_within_numbers_are_not_taken_for_the_delimiter(rows):
    with pytest.raises(ValueError, match="line 2: its comma may part two columns"):
        column(f"x, MPa lab\n{rows}{rows}{rows.split()[0]}\n")


@pytest.mark.parametrize(
    "text",
    [
        "x\th\n28,750\t30,2\n33,100\t29,9\n",
        "x;h\n28.750;30.2\n33.100;29.9\n",
        "x\tday\n28.750\t01.02.2024\n33.100\t02.02.2024\n",
    ],
)
def test_other_columns_settle_the_decimal_mark(text):
    assert column(text)[0] == [28.75, 33.1]
