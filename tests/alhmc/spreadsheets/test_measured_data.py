"""People's tables: what is left out is said, and what can be read in two ways is refused."""

from pathlib import Path

import numpy as np
import openpyxl
import pytest

import alhmc
from alhmc.cli.main import main
from alhmc.spreadsheets.column import read_column
from alhmc.spreadsheets.files import write_table
from experiments.drawn.files import data_tables
from experiments.drawn.verdict import RIGHT

VALUES = [372.5, 391.25, 355.75, 402.5]
ROWS = "".join(f"{number},{value}\n" for number, value in enumerate(VALUES, start=1))
LONE = "".join(f"{value}\n" for value in VALUES)


def read(text, name="fy"):
    Path("tests.txt").write_text(text, encoding="utf-8")
    column = read_column(Path("tests.txt"), name)
    return column.values, " ".join(column.notes)


def workbook(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book


@pytest.mark.parametrize(
    "text",
    [
        "# fy fu\n" + LONE.replace("\n", " 510.5\n"),
        "No   fy [MPa]   yield ratio\n" + ROWS.replace(",", "   ").replace("\n", "   0.7\n"),
        "fy, MPa;fu, MPa\n" + LONE.replace(".", ",").replace("\n", ";510,5\n"),
        "fy\n" + LONE.replace(".", ","),
        "No fy lab\n" + ROWS.replace(",", " ").replace("\n", ' "\n'),
        "No fy remark\n" + ROWS.replace(",", " ").replace("391.25", "391.25 cracked"),
        "No,fy,remark\n" + ROWS.replace("391.25", '391.25,"cracked\nat the grip"').replace("402.5", "402.5,max"),
        "step,fy\n" + "".join(f"{step},{value}\n" for step, value in zip(["Max", "Min"] * 2, VALUES, strict=True)),
    ],
)
def test_layouts_of_which_nothing_is_left_out(text):
    assert read(text) == (VALUES, "")


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("fy (batch 7)\n\nNo,fy\n" + ROWS, "Line 1 of tests.txt was left out as the heading"),
        ("No,fy\n-,MPa\n" + ROWS, "Line 2 of tests.txt was left out as units (-, MPa)"),
        ("No,fy\n" + ROWS + "\nMean value,380.5\nSD,20.6\n", "Line 8 of tests.txt was left out as a summary"),
        (
            "No,fy\n" + ROWS + "Moy.,380.5\nÉ.-t.,20.6\n",
            "Line 6 of tests.txt was left out as a summary, since it is the mean",
        ),
        ("fy\n" + LONE + "380.5\n20.6\n", "it is the standard deviation"),
        ("No,fy\n" + ROWS + "5,\n", "Line 6 of tests.txt was left out for want of a value"),
        ("No,fy\n# first batch\n" + ROWS, "as comments"),
    ],
)
def test_what_is_left_out_is_said(text, said):
    values, notes = read(text)
    assert (values, said in notes) == (VALUES, True)


def test_a_last_value_that_is_the_mean_is_kept_and_pointed_out():
    values, notes = read("fy\n" + LONE + "380.5\n")
    assert (values, "Line 6 of tests.txt was read as data, though it is the mean" in notes) == ([*VALUES, 380.5], True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("No,fy,lab\n" + ROWS.replace("\n", ',"\n'), "two ways.*several lines.*2 values.*by itself.*4 values"),
        ("fy, MPa\n372,5\n391,25\n355,75\n", "two ways.*372 on line 2.*372,5 on line 2"),
        ("No,fy\n" + ROWS + "\nfy,fu\n301.5,400\n", "two ways.*under line 1.*under line 7"),
        ("lab,fy\nEva,372.5\nMax,391.25\nIda,402.5\n", "line 3: the row 'Max' may be data.*or a summary"),
        ("No fy fu\n1 372.5 510.5\n2 532.5\n", "line 3 has fewer cells"),
        ("No fy in MPa fu\n1 372.5 510.5\n", "not clear which of its 5 titles"),
        ("fy\nNo,value\n1,372\n2,391\n", "title or the header|one number or two"),
    ],
)
def test_two_readings_are_refused_and_named(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_a_workbook_with_a_title_statistics_beside_the_table_and_a_far_colour():
    rows = [[number, value] for number, value in enumerate(VALUES, start=1)]
    book = workbook([["fy (batch 7)"], [], ["No", "fy"], [*rows[0], None, "Mean", 380.5], *rows[1:]])
    book.active["Z1048576"].fill = openpyxl.styles.PatternFill("solid", fgColor="FFFF00")
    book.save("tests.xlsx")
    assert read_column(Path("tests.xlsx"), "fy").values == VALUES


def test_the_fit_the_result_and_check_all_say_what_was_kept(capsys):
    Path("tests.csv").write_text("No,fy\n" + ROWS + "Mean,380.5\n")
    with pytest.warns(UserWarning, match="Line 6.*4 values from 355.75 to 402.5"):
        strength = alhmc.fitted("tests.csv", "normal", column="fy")
    result = alhmc.monte_carlo(alhmc.Problem({"fy": strength}, lambda x: x[:, 0] - 350, vectorized=True), seed=1)
    assert any("fy: Line 6" in text for text in result.warnings)
    variables = '[variables]\nfy = { distribution = "normal", data = "tests.csv", column = "fy" }\n'
    model = """[model]
    command = ["printf", 'step 1\\n1 9.5\\n\\nstep 2\\nn s\\n1 1.5\\nnote\\n2 2.5\\nEND\\n']
    outputs = { s = { after = "step", until = "END", column = 2 } }
    limit_state = "fy - s"
    """
    Path("s.toml").write_text(variables + model)
    with pytest.warns(UserWarning, match="Line 6"):
        assert main(["check", "s.toml"]) == 0
    shown = capsys.readouterr().out
    for text in (
        "4 values from 355.75 to 402.5, in lines 2 to 5",
        "Line 6 of",
        "2 rows in lines 6 to 8",
        "skipped line 7: note",
        "skipped the table in line 2",
        "2 tables",
    ):
        assert text in shown


STUDY = """[variables]
a = { distribution = "normal", mean = 3, std = 1 }
b = { distribution = "normal", mean = 3, std = 1 }
[model.limit_state]
"yield (top)" = "a"
"yield (bottom)" = "b"
"Max" = "a + b"
[method]
seed = 1
tracking = false
"""


@pytest.mark.parametrize("file", ["runs.csv", "runs.xlsx"])
def test_an_export_is_read_back_whatever_the_modes_are_called(file, capsys):
    Path("one.toml").write_text(STUDY + 'name = "monte-carlo"\nsamples = 5\n')
    Path("two.toml").write_text(STUDY)
    main(["run", "one.toml"])
    assert main(["export", "one.toml", "-o", file]) == main(["tell", "two.toml", file]) == 0
    assert "Recorded 5 runs" in capsys.readouterr().err


def test_sizes_that_cannot_be_served_are_refused_at_once(capsys):
    with pytest.raises(ValueError, match="16,384"):
        write_table(Path("wide.xlsx"), ["a"] * 20_000, [])
    Path("s.toml").write_text(STUDY)
    x = np.random.default_rng(1).normal(3, 1, (2500, 2))
    np.savetxt("runs.csv", np.c_[x, x, x.sum(axis=1)], header="a,b,g1,g2,g3", comments="", delimiter=",")
    assert main(["tell", "s.toml", "runs.csv"]) == 2
    assert "2,500 runs are more than the 2,000" in capsys.readouterr().err
    with pytest.raises(ValueError, match="more than the 2,000"):
        alhmc.ActiveLearner(alhmc.Inputs.standard_normal(2)).tell(x, x[:, 0])


@pytest.mark.slow
def test_drawn_data_are_never_silently_wrong():
    verdicts = [data_tables.judge(index, Path()) for index in range(400)]
    assert not [verdict for verdict in verdicts if verdict.is_a_fault]
    assert {verdict.outcome for verdict in verdicts if "xlsx" in verdict.drawn} == {RIGHT}
