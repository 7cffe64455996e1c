"""A program written against commit dc35d2a that uses all that its manual adds. Never edit it to fit a change."""

import json
import math
from pathlib import Path

import gpytorch
import numpy as np
import openpyxl
import pytest
from scipy import stats
from scipy.special import ndtr

import alhmc
import surrogates
from alhmc.cli.main import main

PF = ndtr(-2)
INPUTS = {"load": alhmc.normal(mean=10, std=2), "limit": alhmc.normal(mean=9, std=0.9)}
STORED = {"seed": 1, "workdir": "w", "retry_failed": False, "trust_stored": False}
FIELDS = """repeats reused noise outputs response_names response_pf sensitivity sensitivity_error predictions date
about""".split()  # noqa: SIM905
OF_CURVES = """values results calls converged stop_reason warnings name parameter repeats reused history design outputs
predictions""".split()  # noqa: SIM905


def bars(load):
    return {"force": [0.6 * load, 0.4 * load]}


def problem(limit=9.0):
    return alhmc.Problem(INPUTS | {"limit": alhmc.normal(mean=limit, std=0.9)}, "limit - max(force)", model=bars)


def test_kinds_of_inputs():
    Path("tests.csv").write_text("No;fy [MPa]\n1;372,5\n2;391\n3;355,5\n4;402\n")
    fit = alhmc.fitted(data="tests.csv", distribution="normal", column="fy")
    marginals = {
        "fit": fit,
        "listed": alhmc.fitted([1.0, 2.0, 4.0], "lognormal"),
        "table": {0: 0.75, 1: 0.25},
        "absent": {0: 0.5, alhmc.normal(mean=4, std=1): 0.5},
        "count": stats.poisson(3),
        "histogram": stats.rv_histogram(([1, 1], [0, 1, 2])),
    }
    means = alhmc.Inputs(marginals).sample(20_000, rng=1).mean(axis=0)
    assert means == pytest.approx([380.25, 2.347, 0.25, 2, 3, 1], rel=0.05)
    for measure, linear in (("pearson", 0.5), ("spearman", 0.518), ("kendall", 0.707), ("normal", 0.5)):
        pair = alhmc.Inputs([stats.norm()] * 2, correlation=[[1, 0.5], [0.5, 1]], measure=measure)
        assert np.corrcoef(pair.sample(20_000, rng=1).T)[0, 1] == pytest.approx(linear, abs=0.02)
    assert np.ptp(alhmc.Inputs([stats.norm()] * 3, np.ones((3, 3))).sample(1, rng=1)) < 1e-6


def test_inputs_of_other_libraries():
    ot, pandas = pytest.importorskip("openturns"), pytest.importorskip("pandas")
    marginals = pandas.Series({"new": stats.truncate(stats.Normal(mu=0, sigma=1), lb=0), "ot": ot.Gumbel(2, 10)})
    assert alhmc.Inputs(marginals).sample(20_000, rng=1).mean(axis=0) == pytest.approx([0.798, 11.15], rel=0.02)
    joint = ot.JointDistribution([ot.Normal(), ot.Normal()], ot.ClaytonCopula(2.0))
    joint.setDescription(["a", "b"])
    result = alhmc.monte_carlo(alhmc.Problem(joint, lambda a, b: np.maximum(a, b), named=True), samples=2000, seed=1)
    assert result.pf == pytest.approx(7**-0.5, rel=0.1)


def test_a_model_its_questions_and_its_result():
    first = alhmc.active_learning(problem(), gradients=False, asynchronous=False, **STORED)
    assert first.pf == pytest.approx(PF, rel=0.1)
    assert all(hasattr(first, field) for field in FIELDS)
    assert first.sensitivity["limit"]["mean"] == pytest.approx(1 / 1.5, rel=0.05)
    assert set(first.sensitivity_error["load"]) == {"mean", "std"}
    assert {"share", "point", "ratio", "alpha", "form_beta"} <= set(first.modes[0])
    assert {"row", "predicted", "error"} <= set(first.predictions[0])
    assert first.plot_predictions().axes
    assert first.outputs["force"].shape == (first.calls, 2)
    modes = {"first": "limit - max(force)", "second": lambda limit, force: limit + 3 - force[0]}
    second = alhmc.active_learning(alhmc.Problem(INPUTS, modes, model=bars, system=[["first"], [1]]), **STORED)
    assert (second.reused, second.response_names) == (first.calls, ["first", "second"])
    assert second.response_pf[0] == pytest.approx(PF, rel=0.1)
    assert alhmc.Result.from_json(Path("w/answers/1.json").read_text()).pf == first.pf


def test_systems_gradients_and_kernels():
    voting = alhmc.Problem(alhmc.Inputs.standard_normal(3), lambda x: x, vectorized=True, system={"at_least": 3})
    assert alhmc.monte_carlo(voting, seed=1).pf == pytest.approx(1 / 8, rel=0.05)
    plane = alhmc.Problem(alhmc.Inputs.standard_normal(2), lambda x: 2 - x[0], gradient=lambda x: [-1, 0])
    own = surrogates.GaussianProcess(features=None, kernel=gpytorch.kernels.ScaleKernel(gpytorch.kernels.RBFKernel()))
    for options in ({"gradients": True}, {"surrogate": own}, {"asynchronous": True, "workers": 2}):
        assert alhmc.active_learning(plane, seed=1, **options).pf == pytest.approx(PF, rel=0.1)


def test_sweeps_and_designs():
    curve = alhmc.sweep(make_problem=problem, values=[9.0, 10.5], parameter="capacity", **STORED)
    assert [one.pf for one in curve.results] == pytest.approx([PF, ndtr(-3)], rel=0.1)
    found = alhmc.design(make_problem=problem, beta=2.5, between=(8, 12), **STORED)
    assert found.interval[0] <= found.value == pytest.approx(9.75, abs=0.06)
    assert (found.beta, found.between, found.result.beta) == (2.5, (8, 12), pytest.approx(2.5, abs=0.03))
    for one, kind in ((curve, alhmc.SweepResult), (found, alhmc.DesignResult)):
        assert all(hasattr(one, field) for field in OF_CURVES)
        assert kind.from_json(one.to_json()).values == one.values
        assert one.plot().axes
        assert "<html" in one.report(path=None)


def test_a_command_of_several_programs_with_tables():
    Path("mesh").mkdir()
    Path("mesh/listing").write_text("step 1\n id s\n 1 1.0\n 2 2.0\n\nstep 2\n id s\n 1 3.0\n 2 4.0D+00\nend\n")
    Path("deck").write_text("id,u\n1,{{-b*h^3/12:fit8}}\n")
    outputs = {
        "last": {"after": "step", "column": 2},
        "first": {"after": "step", "column": "s", "block": "first", "match": "min"},
        "all": {"after": "step", "until": "end", "column": -1, "block": "all", "match": "sum"},
        "u": {"file": "out.csv", "column": "u", "match": "first"},
    }
    command = alhmc.Command(
        [["cp", "in", "out.csv"], ["cat", "a/b"]],
        files={"a/b": "mesh/listing"},
        templates={"in": "deck"},
        outputs=outputs,
        limit_state={"a": "mean(last) + first", "b": "all + u"},
    )
    assert command(b=12, h=2).tolist() == [4.5, 2]


def test_telling_outputs():
    options = {"limit_state": "limit - force", "reads": ["load"], "initial": ([[10, 9]], {"force": [6]}), "seed": 1}
    for learner in (alhmc.ActiveLearner(INPUTS, **options), alhmc.ActiveLearner(problem(), batch_size=4, seed=1)):
        while not learner.done:
            x = learner.ask()
            learner.tell(x, {"force": 0.6 * x[:, 0]})
        assert learner.result().pf == pytest.approx(PF, rel=0.1)


STUDY = """
[variables]
load = { distribution = "normal", mean = 10, std = 2, unit = "kN", truncate = [-inf, 40] }
limit = { distribution = "normal", mean = 9, std = 0.9 }
share = { value = 0.6, unit = "-" }
[method]
seed = 1
tracking = false
[model]
"""
KINDS = """
[variables]
a = { distribution = "normal", data = "tests.csv", column = "a" }
b = { distribution = "normal", data = [1, 2, 3] }
c = { values = [0, 1], probabilities = [0.5, 0.5] }
"d e" = { distribution = "expon", present = 0.5 }
[correlation]
measure = "spearman"
matrix = [[1, 0.5, 0, 0], [0.5, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
[model]
limit_state = { first = "a + 0 * (b + `d e`)", second = "c - 0.5" }
system = { at_least = 2 }
[method]
name = "monte-carlo"
samples = 4000
seed = 1
tracking = false
"""


@pytest.fixture
def run(capsys):
    return lambda line: (main(line.split()), capsys.readouterr().out)


def test_kinds_of_variables_in_a_study_file(run):
    Path("tests.csv").write_text("a\n-1\n0\n1\n")
    Path("s.toml").write_text(KINDS)
    assert json.loads(run("run s.toml --json")[1])["pf"] == pytest.approx(0.25, rel=0.1)


def test_commands_on_a_study_file(run):
    Path("released_bars.py").write_text("def bars(load, share):\n    return {'force': share * load}\n")
    study = STUDY + 'function = "released_bars:bars"\nlimit_state = "limit - force"\n'
    Path("s.toml").write_text(study)
    assert run("check s.toml --method active-learning --workers 2")[0] == 0
    assert run("run s.toml --retry-failed --trust-stored")[0] == 0
    assert run("export s.toml")[1].startswith("load,limit,share,force,g,status\n")
    assert run("export s-work -o runs.xlsx")[0] == 0
    assert openpyxl.load_workbook("runs.xlsx").active["D1"].value == "force"
    assert run("report s-work/result.json -o r.html")[0] == run("unlock s-work")[0] == 0
    Path("t.toml").write_text(study.replace("seed = 1", 'seed = 1\ninitial = "runs.xlsx"'))
    assert json.loads(run("run t.toml --json --asynchronous --workers 1")[1])["pf"] == pytest.approx(PF, rel=0.1)
    Path("s.toml").write_text(study + '[sweep]\nvary = "limit.mean"\nvalues = [9, 10]\n')
    assert json.loads(run("run s.toml --json")[1])["format"] == "alhmc-sweep"
    Path("s.toml").write_text(study + '[design]\nvary = ["share"]\nbeta = 2\nbetween = [0.5, 0.7]\n')
    assert math.isclose(json.loads(run("run s.toml --json")[1])["value"], 0.6, rel_tol=0.02)


def test_outputs_by_hand(run):
    Path("s.toml").write_text(STUDY + 'outputs = ["force"]\nreads = ["load"]\nlimit_state = "limit - force"\n')
    header, *rows = run("ask s.toml")[1].splitlines()
    assert header == "load,limit,share,force"
    Path("p.csv").write_text("\n".join([header, *(f"{row}{0.6 * float(row.split(',')[0])}" for row in rows)]))
    assert run("tell s.toml p.csv")[0] == 0
    assert json.loads(run("status s.toml --json")[1])["calls"] == len(rows)
