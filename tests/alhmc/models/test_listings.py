"""Load cases are told from pages, and repeated titles and complex columns are read rightly or refused."""

import json
import runpy
import shutil
from pathlib import Path

import pytest
from scipy.special import ndtr

import alhmc
from experiments.drawn.files import listings
from experiments.drawn.verdict import RIGHT
from tests.alhmc.models.test_solver_tables import read
from tests.helpers import ROOT, holds


def paged(*pages):
    """Return a listing in Nastran's manner. Each page is its label, its title, and its nodes with their values."""
    lines = []
    for number, (label, title, rows) in enumerate(pages, start=1):
        lines += [f"1{'':40}JUNE  1, 2021   PAGE {number:5d}", "", f"0{'':60}{label}", "", f"{'':20}{title}"]
        lines += ["      POINT   TYPE      T1      T2"]
        lines += [f"{node:11d}      G     0.0{value:8.2f}" for node, value in rows.items()]
    return "\n".join([*lines, ""])


@pytest.mark.parametrize("labels", [("SUBCASE 1", "SUBCASE 2"), ("DEAD LOAD", "WIND")])
@pytest.mark.parametrize("column", ["T2", 4])
@pytest.mark.parametrize(("block", "values"), [("first", [1, 2, 3]), ("last", [4, 5, 6]), ("all", [1, 2, 3, 4, 5, 6])])
def test_each_load_case_is_one_table_over_all_its_pages(labels, column, block, values):
    first, second = labels
    loads = [(label, "LOADS", {1: 9}) for label in labels]
    sags = [(first, {1: 1, 2: 2}), (first, {3: 3}), (second, {1: 4, 2: 5}), (second, {3: 6})]
    text = paged(*loads, *((label, "SAGS", rows) for label, rows in sags))
    assert read(text, after="SAGS", column=column, block=block)[0] == values


def test_another_load_case_may_be_of_other_nodes():
    text = paged(("SUBCASE 1", "SAGS", {1: 1, 2: 2}), ("SUBCASE 2", "SAGS", {3: 3, 4: 4}))
    assert read(text, after="SAGS", column="T2", block="last")[0] == [3, 4]


def test_nodes_that_begin_again_under_the_same_heading_are_not_joined_in_silence():
    text = paged(("", "SAGS", {1: 1, 2: 2}), ("", "SAGS", {1: 3, 2: 4}))
    assert read(text, after="SAGS", column="T2", block="first")[0] == [1, 2]
    assert "begins again" in read(text, after="SAGS", column="T2")[1]


@pytest.mark.parametrize(
    ("table", "values"),
    [
        ("id  kind  s\n0   BEAM  5\n1   BEAM  7\n2   BEAM  9\n", [5, 7, 9]),
        (" id  kind  s\n0   BEAM  0.5\n1   BEAM  0.7\n", [0.5, 0.7]),
        ("s\n1\n0\n2\n", [1, 0, 2]),
    ],
)
def test_a_row_that_begins_with_0_or_1_is_no_carriage_control(table, values):
    assert read(f"1   JOB   PAGE 1\n RESULTS\n{table}", after="RESULTS", column="s") == (values, "")


def test_the_computing_time_in_a_page_heading_names_no_load_case():
    text = "".join(f"\fPAGE {n}\nCPU {n}.5 s\nSAGS\n n u\n {2 * n} {n}.25\n {2 * n + 1} {n}.5\n" for n in (1, 2))
    assert read(text, after="SAGS", column="u", block="last")[0] == [1.25, 1.5, 2.25, 2.5]


RODS = """RODS
  ELEMENT    AXIAL   TORSION   ELEMENT    AXIAL   TORSION
    ID.     STRESS    STRESS     ID.     STRESS    STRESS
      1       10.5       0.1       2       20.5       0.2
      3       30.5       0.3
"""


def test_a_title_reads_every_record_across_the_page():
    assert read(RODS, after="RODS", column="AXIAL") == ([10.5, 20.5, 30.5], "")


def test_a_number_reads_one_record_of_each_line_and_says_so():
    values, said = read(RODS, after="RODS", column=2)
    assert (values, "2 times across the page" in said) == ([10.5, 30.5], True)


@pytest.mark.parametrize(("text", "title"), [(RODS, "STRESS"), ("t u t u\n0.1 1.5 0.1 2.5\n", "u")])
def test_a_repeated_title_that_is_not_of_records_fails_the_run(text, title):
    with pytest.raises(alhmc.ModelError, match="by its number"):
        read(text, column=title)


def test_units_that_repeat_under_distinct_titles_are_no_records():
    assert read("u1 F1 u2 F2\nmm kN mm kN\n1 20 2 40\n", column="F2") == ([40], "")


@pytest.mark.parametrize("number", ["0.6,\t-0.3", "0.6, -0.3", "(0.6,-0.3)", "(0.6, -0.3)", "0.6 / -0.3", "0.6-0.3j"])
def test_a_complex_column_is_refused_and_shifts_no_other(number):
    text = f"Index  frequency  v(out)  gain\n0  100.0  {number}  2.5\n1  200.0  {number.replace('-', '+')}  3.5\n"
    with pytest.raises(alhmc.ModelError, match=r"'v\(out\)' is complex.*magnitude"):
        read(text, column="v(out)")
    assert [read(text, column=title)[0] for title in ("frequency", "gain")] == [[100, 200], [2.5, 3.5]]


def test_the_tab_that_ends_a_row_of_ngspice_is_no_column():
    text = "Index   frequency       v(out)\n0\t1.000000e+02\t6.390410e-01,\t-3.20908e-01\t\n"
    assert read(text, column="frequency")[0] == [100]
    with pytest.raises(alhmc.ModelError, match="is complex"):
        read(text, column="v(out)")


def test_a_ratio_with_a_title_for_each_number_is_not_complex():
    assert read("member  demand  /  capacity\n     1     0.5  /       0.8\n", column="capacity") == ([0.8], "")


def test_imaginary_parts_on_lines_of_their_own_fail_the_run():
    text = "C O M P L E X   S A G S\n POINT  TYPE   T1   T2\n     1     G  0.5  0.6\n              0.1  0.2\n"
    with pytest.raises(alhmc.ModelError, match="table is complex"):
        read(text, after="S A G S", column="T1")


@pytest.mark.slow
def test_drawn_listings_are_never_silently_wrong():
    verdicts = [listings.judge(index, Path()) for index in range(500)]
    assert not [verdict for verdict in verdicts if verdict.is_a_fault]
    of_load_cases = [verdict.outcome == RIGHT for verdict in verdicts if "manner" in verdict.drawn]
    assert sum(of_load_cases) > 0.95 * len(of_load_cases)


@pytest.fixture
def stored():
    shutil.copytree(ROOT / "tests/data/version3_tables", ".", dirs_exist_ok=True)
    return runpy.run_path("models.py")


def solver_runs():
    return len(Path("ran.log").read_text().split()) if Path("ran.log").exists() else 0


def stored_runs(name):
    return sum("run" in json.loads(line) for line in Path(name, "journal.jsonl").read_text().splitlines())


@pytest.mark.filterwarnings("ignore:In stdout")
@pytest.mark.parametrize("name", ["cases", "finished_cases", "finished_complex"])
def test_a_workdir_does_not_go_on_with_runs_that_were_misread(stored, name):
    for _ in range(2):
        with pytest.raises(ValueError, match=r"read its tables in another way\. Run \d+ gave"):
            stored["solve"](name)


def test_a_study_whose_column_proves_complex_stops_with_that_cause(stored):
    with pytest.raises(alhmc.ModelError, match="'FORCE' is complex"):
        stored["solve"]("complex")


def test_one_run_that_proves_complex_has_the_stored_ones_tested(stored):
    journal = Path("finished_complex/journal.jsonl")
    lines = journal.read_text().splitlines(keepends=True)
    last_run = max(place for place, line in enumerate(lines) if "run" in json.loads(line))
    journal.write_text("".join(lines[:last_run]))
    with pytest.raises(ValueError, match="read its tables in another way.*is complex"):
        stored["solve"]("finished_complex")


@pytest.mark.filterwarnings("ignore:In stdout")
def test_nor_does_it_answer_a_new_question_from_them(stored):
    with pytest.raises(ValueError, match="read its tables in another way"):
        alhmc.active_learning(stored["problem"]("cases", "limit + 0.01 - force"), workdir="finished_cases")
    assert solver_runs() == 1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:In stdout")
@pytest.mark.parametrize(("name", "repeats"), [("pages", 0), ("finished_plain", 0), ("finished_pages", 2)])
def test_runs_that_were_read_rightly_are_tested_at_most_once(stored, name, repeats):
    before = stored_runs(name)
    for _ in range(2):
        result = stored["solve"](name)
        assert (result.repeats, solver_runs()) == (repeats, result.calls - before)
    assert holds(result, ndtr(-2))


def headed(*headings, nodes=(1, 2, 3, 4), feed="\f", **spec):
    """Read the last table of two pages with these headings. The values are 1 to 4, two on each page."""
    rows = [f"    {node}   {value}.0\n" for value, node in enumerate(nodes, start=1)]
    pages = [f"{top}\n SAGS\n NODE    UX\n{rows[2 * n]}{rows[2 * n + 1]}" for n, top in enumerate(headings)]
    return read(feed + "\f".join(pages), after="SAGS", column="UX", **({"block": "last"} | spec))


@pytest.mark.parametrize("feed", ["\f", ""])
@pytest.mark.parametrize(
    "heading",
    [" FE  CASE {0}  PAGE {1}", " {0}  12:00:0{1}  PAGE {1}", " {0}\n PAGE {1}", " {0}", " PAGE {1}\n {0}  CPU 0.{1}"],
)
def test_a_load_case_may_be_named_anywhere_in_the_page_heading(heading, feed):
    headings = heading.format("DEAD", 1), heading.format("WIND", 2)
    values, said = headed(*headings, feed=feed)
    assert (values, "may be on another page of one table, or begin another load case" in said) == ([3, 4], True)
    assert headed(*headings, feed=feed, block="all") == ([1, 2, 3, 4], "")
    values, said = headed(*headings, feed=feed, nodes=(1, 2, 1, 2))
    assert (values, "may be" in said) == ([3, 4], False)


@pytest.mark.parametrize("layout", [" FE  PAGE {0}\n {1}", " FE  {1}  PAGE {0}"])
@pytest.mark.parametrize(
    "clock", ["DATE 01/01/26 TIME 12.00.0{}", "TIME 12-00-0{}", "12:00:01.{}5", "12:0{}", "12h00m0{}s", "0.{} s CPU"]
)
def test_a_clock_in_a_page_heading_does_not_split_the_table(layout, clock):
    values, said = headed(*(layout.format(page, clock.format(page)) for page in (1, 2)))
    assert (values, "load case" in said) == ([1, 2, 3, 4], False)


@pytest.mark.parametrize("heading", [" PAGE {0}\n TIME 12000{0}", " LC {0}  PAGE {0}", " Seite {0}"])
def test_a_number_that_may_be_a_clock_or_a_load_case_is_said_to_be_either(heading):
    values, said = headed(heading.format(1), heading.format(2))
    assert (values, "or begin another load case" in said) == ([1, 2, 3, 4], True)
    assert headed(heading.format(1), heading.format(2), nodes=(1, 2, 1, 2))[0] == [3, 4]


def test_a_number_that_changes_among_the_titles_does_not_lose_a_page_in_silence():
    text = "".join(f"\fSAGS  TIME 12000{n}\n n u\n {2 * n} 0.25\n {2 * n + 1} 0.50\n" for n in (1, 2))
    assert "may be the next page" in read(text, after="SAGS", column="u", block="last")[1]
