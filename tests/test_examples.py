import importlib.util
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import alhmc
from alhmc.cli.main import main
from alhmc.cli.study_file import StudyFile
from tests.helpers import ROOT, holds, missing_solver


@pytest.fixture
def truss():
    if not shutil.which("ccx"):
        missing_solver("CalculiX is not installed (Debian: calculix-ccx)")
    return Path(
        shutil.copytree(ROOT / "examples/truss23", "truss23", ignore=shutil.ignore_patterns("*-work")), "study.toml"
    )


def test_calculix_agrees_with_the_closed_form(truss):
    solver, formula = StudyFile.read(truss).problem().limit_state, alhmc.problems.get("truss23")
    for x in formula.inputs.sample(5, 0):
        deflection = 0.12 - solver(**dict(zip(formula.inputs.names, x, strict=True)))
        assert deflection == pytest.approx(0.12 - formula.limit_state(x[None])[0], rel=1e-3)


def test_the_calculix_study(truss, capsys):
    assert main(["run", str(truss), "--seed", "1", "--json", "--no-tracking"]) == 0
    result = alhmc.Result.from_json(capsys.readouterr().out)
    assert result.pf == pytest.approx(1.52e-3, rel=0.08)
    assert result.calls <= 170


def test_the_checks_catch_a_deck_on_which_calculix_exits_0(truss, capsys):
    deck = truss.with_name("truss.inp")
    deck.write_text(deck.read_text().replace("*CLOAD", "*CLAOD"))
    assert main(["run", str(truss), "--no-tracking"]) == 1
    assert "failed on all of its first 8 runs" in capsys.readouterr().err


def test_the_solid_cantilever_needs_no_script(truss, capsys):
    study = (
        shutil.copytree(ROOT / "examples/cantilever", "bar", ignore=shutil.ignore_patterns("*-work")) + "/study.toml"
    )
    assert main(["check", study]) == 0
    assert "sxx = 320 numbers" in capsys.readouterr().out
    assert main(["run", study, "--seed", "1", "--json", "--no-tracking"]) == 0
    result = alhmc.Result.from_json(capsys.readouterr().out)
    assert (result.pf, result.calls <= 30) == (pytest.approx(1.55e-4, rel=0.05), True)


def test_the_opensees_pushover_agrees_with_subset_simulation():
    if (
        not importlib.util.find_spec("openseespy")
        or subprocess.run([sys.executable, "-c", "import openseespy.opensees"]).returncode
    ):
        missing_solver("openseespy is not installed, or libblas3 is missing")
    problem = runpy.run_path(str(ROOT / "examples/pushover/pushover.py"))["PROBLEM"]
    learnt = alhmc.active_learning(problem, on_error="fail", seed=1)
    sampled = alhmc.subset_simulation(problem, on_error="fail", samples=500, seed=1)
    assert learnt.converged
    assert holds(sampled, learnt.pf)
