import csv
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest
from scipy.special import ndtr

import alhmc
from alhmc.cli.main import main

STUDY = """
[variables]
R = { distribution = "normal", mean = 8, std = 1 }
S = { distribution = "norm", loc = 2, scale = 1 }
c = 2
[correlation]
pairs = [["R", "S", 0.5]]
[model]
limit_state = "R - c * S"
[method]
seed = 1
tracking = false
"""
PF = ndtr(-4 / 3**0.5)


@pytest.fixture
def run(capsys):
    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run


def write_study(old="", new="", encoding="utf-8"):
    Path("study.toml").write_bytes(STUDY.replace(old, new).replace("\n", "\r\n").encode(encoding))


def fill_in(path):
    rows = list(csv.DictReader(Path(path).read_text().splitlines()))
    lines = [f"{float(row['S']):.9g};{float(row['R']) - 2 * float(row['S']):.9g};{float(row['R']):.9g}" for row in rows]
    Path(path).write_text("\n".join(["my runs", "s;G;r", *lines]).replace(".", ","), encoding="utf-16")


def test_help_does_not_import_torch():
    done = subprocess.run([sys.executable, "-X", "importtime", "-m", "alhmc", "--help"], capture_output=True, text=True)
    assert "usage" in done.stdout
    assert not re.search(r"\| +(torch|mlflow|matplotlib)$", done.stderr, re.MULTILINE)


def test_problems_lists_every_name(run):
    assert [line.split()[0] for line in run("problems")[1].splitlines()[1:]] == alhmc.problems.names()


@pytest.mark.parametrize("method", ["active-learning", "subset", "astpa", "monte_carlo"])
def test_run_prints_json_for_every_method(run, method):
    status, out, _ = run(
        "run", "four-branch-6", "--method", method, "--seed", 1, "--json", "--no-tracking", "--responses"
    )
    result = alhmc.Result.from_json(out)
    assert status == 0
    assert result.pf == pytest.approx(4.4573e-3, rel=max(4 * result.cov, 0.05))


@pytest.mark.slow
def test_tracking_is_on_by_default_and_not_converged_is_status_1(run):
    status, out, _ = run("run", "four-branch-6", "--max-calls", 14)
    assert (status, "NOT CONVERGED" in out) == (1, True)
    assert Path("mlruns/mlflow.db").exists()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_study_file_then_its_status_and_report(run, encoding):
    write_study(encoding=encoding)
    assert json.loads(run("run", "study.toml", "--json")[1])["pf"] == pytest.approx(PF, rel=0.05)
    assert json.loads(run("status", "study-work", "--json")[1])["state"] == "finished"
    assert run("report", "study.toml")[0] == 0
    assert "Converged" in Path("study-work/report.html").read_text()


def test_init_writes_a_study_that_works_and_overwrites_nothing(run):
    assert run("init", "my beam")[0] == 0
    assert run("run", "my beam/study.toml", "--no-tracking")[0] == 0
    assert run("init", "my beam")[0] == 2


def test_a_function_beside_the_study_file_may_print_and_its_bugs_show(run):
    write_study('limit_state = "R - c * S"', 'function = "beside:margin"')
    Path("beside.py").write_text(
        "def margin(R, S, c):\n    print('solving')\n    return R - c * S\ndef bug(**x):\n    return float('x')"
    )
    assert json.loads(run("run", "study.toml", "--json")[1])["converged"]
    write_study('limit_state = "R - c * S"', 'function = "beside:bug"')
    status, _, err = run("run", "study.toml", "--workdir", "other")
    assert (status, "Traceback" in err) == (1, True)


def test_ask_and_tell_through_a_spreadsheet(run):
    write_study('limit_state = "R - c * S"', "")
    for _ in range(20):
        assert run("ask", "study.toml", "-o", "points.csv", "--batch-size", 4)[0] == 0
        fill_in("points.csv")
        assert "tell` them first" in run("ask", "study.toml", "-o", "points.csv")[2]
        status, out, _ = run("tell", "study.toml", "points.csv", "--batch-size", 4)
        if out:
            break
        assert "unfinished" in run("status", "study.toml")[1]
    result = alhmc.Result.from_json(Path("study-work/result.json").read_text())
    assert status == 0
    assert result.pf == pytest.approx(PF, rel=0.05)
    assert "Recorded 0 runs" in run("tell", "study.toml", "points.csv")[2]
    assert run("ask", "study.toml")[1] == "R,S,c,g\n"


def test_earlier_runs_in_a_csv_seed_a_study(run):
    write_study()
    Path("earlier.csv").write_text(run("ask", "study.toml", "--workdir", "other")[1])
    fill_in("earlier.csv")
    write_study("seed = 1", 'seed = 1\ninitial = "earlier.csv"')
    result = alhmc.Result.from_json(run("run", "study.toml", "--json")[1])
    assert result.converged
    assert len(result.design[0]) == result.calls + 12


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[variables]", "[variabels]", "Did you mean 'variables'"),
        ("[variables]", "version = 2\n[variables]", "version 2"),
        ("mean = 8", "maen = 8", "variable 'R'.*Did you mean 'mean'"),
        ('"normal"', '"lognormale"', "Did you mean 'lognormal'"),
        ('"norm"', '"poison"', "variable 'S'.*'poisson'"),
        ("std = 1", "std = -1", "variable 'R'.*std"),
        ("\nc = 2", '\nc = "2"', "variable 'c'"),
        ('"S", 0.5', '"T", 0.5', "unknown variable 'T'"),
        ("0.5", "1.5", "correlation"),
        ("seed", "sead", "Did you mean 'seed'"),
        ("seed = 1", 'name = "sorm"', "must be one of"),
        ("limit_state", "limit-state", "Did you mean 'limit_state'"),
        ("R - c", "r - c", "Did you mean 'R'"),
        ("R - c * S", "__import__('os').getpid()", "only arithmetic"),
        ('limit_state = "R - c * S"', 'function = "nowhere:f"', "nowhere cannot be imported"),
        ('limit_state = "R - c * S"', 'command = ["no-solver"]\noutputs = { g = "(.)" }', "not found"),
        ("c = 2", "c = ", "not valid TOML"),
    ],
)
def test_a_bad_study_file_is_status_2_and_leaves_nothing(run, old, new, message):
    write_study(old, new)
    status, out, err = run("run", "study.toml")
    assert (status, out) == (2, "")
    assert re.search(message, err)
    assert not Path("study-work").exists()


@pytest.mark.parametrize(
    "arguments",
    [
        ["run", "four-branch"],
        ["run", "absent.toml"],
        ["status", "absent"],
        ["report", "."],
        ["run", "convex", "--method", "astpa", "--tolerance", "1"],
    ],
)
def test_other_bad_input_is_status_2(run, arguments):
    status, _, err = run(*arguments)
    assert (status, err.startswith("alhmc: error:")) == (2, True)
