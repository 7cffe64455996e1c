from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from alhmc.records.tables import read_runs
from alhmc.spreadsheets.files import csv_text

PLAIN = "E,load,g\n210000.5,12.25,0.5\n190000,-3e-2,-1.5\n"


def read(text, encoding="utf-8", names=("E", "load")):
    Path("runs.csv").write_bytes(text.encode(encoding))
    return read_runs(Path("runs.csv"), names, {}, None)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", "  "),
        "sep=;\n" + PLAIN.replace(",", " ; "),
        "Läufe, März\n\n" + PLAIN + ",,\n\n",
        "note,G,LOAD,e\nx,0.5,12.25,210000.5\n,,,\ny,-1.5,-3D-2,190000\n",
        'E,load,g\n"210,000.5",12.25,0.5\n"190,000",-0.03,-1.5\n',
        "E [N/mm²],load (kN),g / mm\n" + PLAIN.partition("\n")[2],
        PLAIN.replace("g\n", "g\n[MPa],1/s,-\n"),
        PLAIN + "Total:,,-1\n",
        "run,E,load,g\n1,210000.5,12.25,0.5\n2,190000,-3e-2,-1.5\nAverage,200000.25,6.11,-0.5\n",
        PLAIN + "200000.25,6.11,-0.5\n",
        "E;load;g\n210.000,5;12,25;0,5\n190.000;-0,03;-1,5\n",
    ],
)
def test_files_as_people_save_them(text, encoding):
    table = read(text, encoding)
    assert table.x.tolist() == [[210000.5, 12.25], [190000, -0.03]]
    assert table.responses.tolist() == [[0.5], [-1.5]]


def test_failed_and_waiting_runs_and_several_responses():
    table = read("E,load,g2,g1\n1,2,3,4\n1,3,FAILED,failed\n1,4,,\n")
    assert np.array_equal(table.responses, [[4, 3], [np.nan, np.nan]], equal_nan=True)
    assert table.waiting == 1


def test_names_that_differ_only_in_case():
    assert read("e,E,g\n1,2,3\n", names=("E", "e")).x.tolist() == [[2, 1]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no header row"),
        ("E,laod,g\n1,2,3", "no column 'load'.*'laod'"),
        ("E,load,u\n1,2,3", "no column g"),
        ("E,load,load,g\n1,2,2,3", "which column holds 'load'"),
        ("E,load,g\n1,2 kN,3", "line 2, column 'load'"),
        ("E,load,g\n1,,3", "line 2, column 'load'"),
        ("E,load,g\n1,5,2,5,3", "more cells"),
        ("E;load;g\n1,5;2.5;3", "mixes decimal"),
        ("E;load;g\n1,234;2;3", "fraction or thousands"),
        ("E;load;g\n310.12;0.5;1,564", "line 2: '1,564' may be a fraction or thousands"),
        ("PK\x03\x04\x14\x00\x00\x00\x08", "workbook"),
    ],
)
def test_what_is_unclear_is_refused_with_its_place(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


@given(
    rows=st.lists(st.tuples(*[st.floats(allow_nan=False, allow_infinity=False)] * 2), min_size=1, max_size=4),
    name=st.sampled_from(["load", "=1+1", "@x", "a,b", 'say "x"', "σ y"]),
)
def test_what_ask_writes_is_read_back_exactly(tmp_path_factory, rows, name):
    text, path = csv_text(["E", name, "g"], [[*row, ""] for row in rows]), tmp_path_factory.getbasetemp() / "asked.csv"
    assert not text.startswith(("E,=", "E,@"))
    path.write_text(text.replace(",\n", ",1\n"), encoding="utf-8")
    table = read_runs(path, ["E", name], {}, None)
    assert np.array_equal(table.x, rows)


def test_the_centre_run_of_a_design_is_no_summary():
    corners = "E,load,g\n1,10,4.5\n3,10,7.5\n1,30,-2.5\n3,30,0.5\n"
    Path("runs.csv").write_text(corners + "2,20,3.25\n")
    assert len(read_runs(Path("runs.csv"), ("E", "load"), {}, None).x) == 5
    Path("runs.csv").write_text(corners + "2,20,2.5\n")
    assert "it is the mean" in read_runs(Path("runs.csv"), ("E", "load"), {}, None).notes[0]


def test_a_workbook_is_read_from_the_sheet_that_has_the_table():
    workbook = openpyxl.Workbook()
    workbook.active.append(["notes"])
    sheet = workbook.create_sheet("runs")
    for row in (["Runs"], ["E", "load", "g"], [210000, 1.234, "failed"], [190000, 2.5, 1.564], ["Sum", "=SUM(B3:B4)"]):
        sheet.append(row)
    workbook.save("runs.xlsx")
    table = read_runs(Path("runs.xlsx"), ("E", "load"), {}, None)
    assert (table.x.tolist(), table.responses[1, 0]) == ([[210000, 1.234], [190000, 2.5]], 1.564)
    assert "Line 5" in table.notes[0]
    sheet["C4"] = "=1+1"
    workbook.save("runs.xlsx")
    with pytest.raises(ValueError, match="line 4, column 'g': '=1.1' is not a number"):
        read_runs(Path("runs.xlsx"), ("E", "load"), {}, None)
    workbook.copy_worksheet(sheet)
    workbook.save("runs.xlsx")
    with pytest.raises(ValueError, match="each of the sheets"):
        read_runs(Path("runs.xlsx"), ("E", "load"), {}, None)
