"""What earlier releases stored opens whole, and goes on without repeating a run."""

import json
import pickle
import runpy
import shutil
import sys
from pathlib import Path

import pytest
from scipy.special import ndtr

import alhmc
from alhmc.cli.main import main
from tests.helpers import ROOT, holds

VERSION_1 = ROOT / "tests/data/version1"
VERSION_2 = ROOT / "tests/data/version2"
VERSION_3 = ROOT / "tests/data/version3"
UNBROKEN = json.loads((VERSION_1 / "interrupted/unbroken.json").read_text())


def points_in(workdir):
    return [line["x"] for line in map(json.loads, Path(workdir, "journal.jsonl").open()) if "run" in line]


@pytest.mark.parametrize("name", UNBROKEN)
def test_an_interrupted_study_of_format_1_repeats_no_run(name):
    models = runpy.run_path(str(VERSION_1 / "interrupted/models.py"))
    shutil.copytree(VERSION_1 / "interrupted" / name, "study")
    before, text = points_in("study"), Path("study/journal.jsonl").read_text()
    result = models["solve"](name, "study")
    assert models["RUN"]
    assert not [point for point in models["RUN"] if point in before]
    assert result.calls == len(before) + len(models["RUN"])
    assert Path("study/journal.jsonl").read_text().startswith(text)
    assert holds(result, ndtr(-2))
    if result.method != "active_learning":
        assert {"pf": result.pf, "calls": result.calls - result.repeats} == pytest.approx(UNBROKEN[name])


@pytest.mark.parametrize(("shift", "is_found"), [(1e-13, True), (1e-4, False)])
def test_a_sampler_finds_runs_that_another_processor_rounded_otherwise(shift, is_found):
    models = runpy.run_path(str(VERSION_1 / "interrupted/models.py"))
    journal = shutil.copytree(VERSION_1 / "interrupted/subset", Path("study")) / "journal.jsonl"
    lines = [json.loads(line) for line in journal.open()]
    moved = [line | {"x": [value * (1 + shift) for value in line["x"]]} if "x" in line else line for line in lines]
    journal.write_text("".join(json.dumps(line) + "\n" for line in moved))
    result = models["solve"]("subset", "study")
    assert (result.calls - result.repeats == UNBROKEN["subset"]["calls"]) == is_found


@pytest.mark.slow
def test_a_study_file_with_a_command_of_format_1_is_extended(capsys):
    shutil.copytree(VERSION_1 / "command", ".", dirs_exist_ok=True)
    before = points_in("study-work")
    assert main(["report", "study.toml"]) == 0
    capsys.readouterr()
    assert main(["run", "study.toml", "--json"]) == 0
    result = alhmc.Result.from_json(capsys.readouterr().out)
    assert result.design[0][:13].tolist() == before
    assert result.calls == len(result.design[0]) == len({tuple(point) for point in points_in("study-work")})
    assert result.pf == pytest.approx(ndtr(-6 / 5**0.5), rel=0.05)


def test_a_study_by_hand_of_format_1_asks_for_the_rest_of_its_round(capsys):
    shutil.copytree(VERSION_1 / "by_hand", ".", dirs_exist_ok=True)
    assert main(["ask", "study.toml"]) == 0
    header, *rows = capsys.readouterr().out.splitlines()
    assert (header, len(rows)) == ("load,strength,g", 5)


@pytest.mark.parametrize("folder", ["active_learning", "subset_simulation", "command/study-work"])
def test_a_result_of_format_1_loses_nothing(folder):
    text = (VERSION_1 / folder / "result.json").read_text()
    stored, again = json.loads(text), json.loads(alhmc.Result.from_json(text).to_json())
    del stored["version"]
    assert stored == {key: again[key] for key in stored}


def test_a_pickled_result_of_the_first_release_opens():
    result = pickle.loads((VERSION_1 / "result.pickle").read_bytes())
    assert alhmc.Result.from_json(result.to_json()).pf == 0.16
    assert "1.600e-01" in str(result)


def test_a_sampler_of_format_1_on_a_joint_density_finds_its_runs_again():
    shutil.copytree(VERSION_1 / "joint_density", "study")
    before = points_in("study")
    problem = alhmc.problems.get("ellipse-banana-r8")
    result = alhmc.subset_simulation(problem, samples=50, workdir="study")
    assert len(before) > 50
    assert result.calls == len(points_in("study")) == json.loads(Path("study/unbroken.json").read_text())["calls"]


def models_beside_workdirs(folder):
    if sys.version_info[:2] != (3, 11):
        pytest.skip("these workdirs know their functions by the bytecode of Python 3.11")
    shutil.copytree(folder, ".", dirs_exist_ok=True)
    return runpy.run_path("models.py")


@pytest.fixture
def format_2():
    return models_beside_workdirs(VERSION_2)


@pytest.fixture
def format_3():
    return models_beside_workdirs(VERSION_3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["learning", "subset", "monte_carlo", "sweep", "design"])
def test_an_interrupted_study_of_format_2_repeats_no_run(format_2, name):
    before, text = [x[0] for x in points_in(name)], Path(name, "journal.jsonl").read_text()
    result = format_2["solve"](name)
    assert format_2["RUN"]
    assert not set(format_2["RUN"]) & set(before)
    assert result.calls == len(before) + len(format_2["RUN"])
    assert Path(name, "journal.jsonl").read_text().startswith(text)
    if name == "design":
        assert result.value == pytest.approx(9.75, abs=0.06)
    else:
        assert holds(result.results[0] if name == "sweep" else result, ndtr(-2))


@pytest.mark.parametrize("name", ["finished_learning", "finished_sweep", "finished_design"])
def test_a_finished_study_of_format_2_gives_its_result_whole_with_no_run(format_2, name):
    stored = json.loads(Path(name, "result.json").read_text())
    for result in stored.get("results", [stored]):
        result.update(version=4, cheap_calls=0, cheap_gain=None, updated=None, upper_end_holds=None, checked=[])
    assert json.loads(format_2["solve"](name).to_json()) == stored
    assert not format_2["RUN"]
    assert main(["report", name]) == 0


def test_a_stored_result_that_counted_elements_is_made_anew_from_its_runs(format_2):
    before, stale = [x[0] for x in points_in("finished_parallel")], Path("finished_parallel/result.json").read_text()
    result = format_2["solve"]("finished_parallel")
    assert holds(result, ndtr(-1))
    assert not holds(alhmc.Result.from_json(stale), ndtr(-1))
    assert not set(format_2["RUN"]) & set(before)
    assert format_2["solve"]("finished_parallel") == result


def solver_runs():
    return Path("ran.log").read_text().split() if Path("ran.log").exists() else []


@pytest.mark.parametrize(("name", "repeats"), [("plain", 0), ("finished_plain", 2)])
def test_a_table_that_is_read_as_it_was_costs_an_unfinished_study_no_repeat(format_2, name, repeats):
    before = len(points_in(name))
    for _ in range(2):
        result = alhmc.active_learning(format_2["command"]("plain"), workdir=name)
        assert (result.repeats, result.warnings, len(solver_runs())) == (repeats, [], result.calls - before)
    assert holds(result, ndtr(-2))


@pytest.mark.filterwarnings("ignore:In stdout")
@pytest.mark.parametrize("name", ["total", "finished_total"])
def test_runs_that_lost_a_row_are_tested_as_those_of_a_changed_model(format_2, name):
    for _ in range(2):
        with pytest.raises(ValueError, match="read its tables in another way.*gave force"):
            alhmc.active_learning(format_2["command"]("total"), workdir=name)
    assert (
        alhmc.active_learning(format_2["command"]("total"), workdir=name, trust_stored=True, max_calls=22).calls <= 22
    )


OPTIMA = ["optimum", "optimum_of_closures", "optimum_of_formulas"]
OTHERS = ["lifetime", "sweep_of_closures", "evidence", "cheap", "seeded", "form", "importance_sampling"]


@pytest.mark.slow
@pytest.mark.parametrize("name", OPTIMA + OTHERS)
def test_an_interrupted_study_of_format_3_repeats_no_run(format_3, name):
    before, text = points_in(name), Path(name, "journal.jsonl").read_text()
    result = format_3["solve"](name)
    points = [tuple(point) for point in points_in(name)]
    assert format_3["RUN"]
    assert (result.repeats, len(set(points))) == (0, len(points))
    assert result.calls == len(points) == len(before) + len(format_3["RUN"])
    assert Path(name, "journal.jsonl").read_text().startswith(text)
    assert result.converged or name == "seeded"
    if name in OPTIMA:
        assert result.value["area"] == pytest.approx(1, abs=0.005)
    elif name in ("seeded", "importance_sampling", "sweep_of_closures"):
        assert holds(getattr(result, "results", [result])[0], ndtr(-2))


@pytest.mark.slow
def test_an_interrupted_optimum_whose_hull_has_changed_reuses_its_runs():
    """Release 9060372 learnt this normal strength by its logarithm, which cut off its negative values."""
    models = models_beside_workdirs(ROOT / "tests/data/version3_spans")
    before = points_in("optimum")
    result = models["solve"]("optimum")
    assert (result.converged, result.reused, result.calls) == (True, len(before), len(models["RUN"]))
    assert not set(models["RUN"]) & {load for _, load in before}
    assert result.cost == pytest.approx(9, rel=0.005)


def assert_holds_all_of(stored, opened):
    for key, value in stored.items():
        if key == "results":
            for old, new in zip(value, opened[key], strict=True):
                assert_holds_all_of(old, new)
        elif key != "version":
            assert opened[key] == value, key


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("finished_lifetime", "LifetimeResult"),
        ("finished_optimum", "OptimumResult"),
        ("finished_evidence", "Result"),
        ("finished_form", "Result"),
        ("finished_importance_sampling", "Result"),
    ],
)
def test_a_result_of_format_3_loses_nothing(name, kind):
    text = (VERSION_3 / name / "result.json").read_text()
    assert_holds_all_of(json.loads(text), json.loads(getattr(alhmc, kind).from_json(text).to_json()))
    assert main(["report", str(VERSION_3 / name / "result.json"), "-o", "page.html"]) == 0


@pytest.mark.parametrize("name", ["finished_optimum", "finished_evidence"])
def test_a_finished_study_of_format_3_gives_its_result_with_no_run(format_3, name):
    stored = json.loads(Path(name, "result.json").read_text())
    assert_holds_all_of(stored, json.loads(format_3["solve"](name).to_json()))
    assert not format_3["RUN"]


@pytest.mark.slow
def test_a_finished_lifetime_of_format_3_meets_no_target_until_it_is_estimated_again(format_3):
    stored = alhmc.LifetimeResult.from_json(Path("finished_lifetime", "result.json").read_text())
    assert (stored.meets(1.0, period=1), stored.meets(6.0, period=1)) == (None, False)
    result = format_3["solve"]("finished_lifetime")
    points = [tuple(point) for point in points_in("finished_lifetime")]
    assert (result.meets(1.0, period=1), result.repeats, len(set(points))) == (True, 0, len(points))
    low, high = stored.cumulative_interval[-1]
    assert low < result.cumulative[-1] < high
    assert not format_3["RUN"]


@pytest.mark.parametrize("name", ["finished_form", "finished_importance_sampling"])
def test_a_finished_search_of_format_3_is_checked_anew_and_keeps_its_runs(format_3, name):
    stored = json.loads(Path(name, "result.json").read_text())
    result = format_3["solve"](name)
    points = [tuple(point) for point in points_in(name)]
    assert (result.converged, result.pf) == (True, pytest.approx(stored["pf"], rel=1e-6))
    # One new run tests the slope, and two test the tangent.
    assert result.calls == len(set(points)) == stored["calls"] + len(format_3["RUN"]) == stored["calls"] + 3


def test_a_study_file_of_format_3_keeps_its_verdict(format_3):
    assert main(["report", "study.toml", "-o", "page.html"]) == 0
    assert "Target met" in Path("page.html").read_text()


def test_the_version_is_higher_than_that_of_every_release_with_fixtures():
    def numbers(version):
        return tuple(map(int, version.split(".")))

    stored = [json.loads(path.read_text()) for path in (ROOT / "tests/data").glob("version*/**/result.json")]
    released = {one["versions"]["alhmc"] for one in stored if "versions" in one}
    assert numbers(alhmc.__version__) > max(map(numbers, released))
