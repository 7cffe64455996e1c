from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from alhmc.cli.tables import read_runs, write_points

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
        ("PK\x03\x04", "workbook"),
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
    text, path = write_points(np.array(rows), ["E", name], ["g"]), tmp_path_factory.getbasetemp() / "asked.csv"
    assert not text.startswith(("E,=", "E,@"))
    path.write_text(text.replace(",\n", ",1\n"), encoding="utf-8")
    assert np.array_equal(read_runs(path, ["E", name], {}, None).x, rows)
