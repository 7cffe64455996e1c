"""A program written against release 0.1.0 that uses all that its manual names. Never edit it to fit a change."""

import json
import re
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy import stats
from scipy.special import ndtr

import alhmc
import surrogates
from alhmc.cli.main import main

PF = ndtr(-2)
SHARED = {"seed": 1, "workers": None, "executor": None, "on_error": "bound", "tracking": False, "progress": False}
FIELDS = """pf beta cov interval bounds converged stop_reason warnings calls failed_calls failed_runs history
failure_samples names modes importance exceedance design method name seed settings inputs versions""".split()  # noqa: SIM905


def problem(**options):
    return alhmc.Problem(alhmc.Inputs.standard_normal(2), lambda x: 2 - x[0], gradient=lambda x: [-1, 0], **options)


def test_inputs():
    for family in (alhmc.normal, alhmc.lognormal, alhmc.gumbel, alhmc.weibull, alhmc.gamma, alhmc.uniform):
        assert family(mean=10, std=1).std() == pytest.approx(family(mean=10, cov=0.1).std()) == pytest.approx(1)
    inputs = alhmc.Inputs(marginals={"a": stats.norm(), "c": 2, "b": stats.norm()}, correlation=[[1, 0.5], [0.5, 1]])
    assert (inputs.names, inputs.dim, inputs.sample(n=5, rng=1).shape) == (("a", "c", "b"), 3, (5, 3))
    density = alhmc.JointDensity(
        log_prob=lambda x: -x[:, 0], dim=1, sample=None, start=[1.0], bounds=[(0, None)], names=["a"]
    )
    assert alhmc.hmc(inputs=density, samples=2000, thinning=5, seed=1).mean() == pytest.approx(1, abs=0.1)
    from_torch = alhmc.Problem(torch.distributions.Normal(0.0, 1.0), lambda x: 2 - x[:, 0], vectorized=True)
    assert alhmc.monte_carlo(from_torch, seed=1).pf == pytest.approx(PF, rel=0.1)


def test_problems():
    named = alhmc.Problem(
        inputs={"a": stats.norm(), "b": stats.norm()},
        limit_state=lambda a, b: (1 - a, 0 - b),
        vectorized=True,
        named=True,
        gradient="autograd",
        system="parallel",
        name="both",
    )
    assert alhmc.monte_carlo(named, seed=1).pf == pytest.approx(ndtr(-1) / 2, rel=0.05)
    assert {"four-branch-6", "frame3", "truss23", "oscillator-0.030"} <= set(alhmc.problems.names())
    built_in = alhmc.problems.get(name="four-branch-6", responses=True)
    assert built_in.limit_state(built_in.inputs.sample(3, 0)).shape == (3, 4)
    assert built_in.gradient(built_in.inputs.sample(3, 0)).shape == (3, 2)
    assert built_in.reference == pytest.approx(4.4573e-3)


def test_a_command():
    Path("deck").write_text("{{x1}} {{x2:.3f}}")
    Path("solver.py").write_text("print('u =', open('in').read().split()[0]); open('o.json', 'w').write('[2]')")
    command = alhmc.Command(
        args=[sys.executable, "-S", "solver.py"],
        outputs={"u": r"u = (\S+)", "r": {"file": "o.json", "json": "0"}, "one": lambda folder: 1.0},
        templates={"in": "deck"},
        files=["solver.py"],
        limit_state=lambda u, r, one: one * r - u,
        checks=["r > 0", {"require": "u", "forbid": "ERROR"}, lambda folder, values: values["r"] == 2],
        timeout=60,
        env={"A": "1"},
        keep=True,
    )
    result = alhmc.active_learning(alhmc.Problem(alhmc.Inputs.standard_normal(2), command), seed=1, workdir="w")
    assert result.pf == pytest.approx(PF, rel=0.1)
    assert result.design[1] == pytest.approx(2 - result.design[0][:, 0])
    assert len(list(Path("w/runs").iterdir())) == result.calls


@pytest.mark.parametrize(
    ("method", "options", "keys"),
    [
        (
            "active_learning",
            {
                "tolerance": 0.2,
                "initial": 12,
                "batch_size": 2,
                "criterion": "u",
                "surrogate": surrogates.GaussianProcess(features=None),
                "kernel": "rs-hmc",
                "verify": 0,
                "max_calls": 100,
            },
            {"iteration", "pf", "pf_lower", "pf_upper", "gap", "criterion", "inflation", "next"},
        ),
        (
            "subset_simulation",
            {"kernel": "cw-mh", "samples": 500, "p0": 0.1, "target_cov": 0.3, "max_levels": 9, "thinning": 5},
            {"run", "level", "threshold", "probability", "pf", "acceptance"},
        ),
        ("astpa", {"sampler": "hmc", "sigma": 0.5, "scale": 1.0, "max_calls": 1000}, {"stage", "pf"}),
        ("monte_carlo", {"samples": 3000, "max_calls": 3000}, {"pf"}),
    ],
)
def test_methods_and_results(method, options, keys):
    result = getattr(alhmc, method)(problem(name="plane"), workdir="w", **SHARED, **options)
    assert result.pf == pytest.approx(PF, rel=max(4 * result.cov, 0.1))
    assert all(hasattr(result, field) for field in FIELDS)
    assert keys | {"calls"} <= set(result.history[-1])
    assert {"share", "point", "response"} <= set(result.modes[0])
    assert (result.method, result.name, result.seed, result.names) == (method, "plane", 1, ["x1", "x2"])
    assert all(plot().axes for plot in (result.plot_convergence, result.plot_limit_state, result.plot_importance))
    assert result.exceedance is None or result.plot_exceedance().axes
    assert result.report(path="report.html") == Path("report.html").read_text(encoding="utf-8")
    assert alhmc.Result.from_json(result.to_json()).pf == result.pf
    stored = json.loads(Path("w/result.json").read_text())
    assert stored["format"] == "alhmc-result"
    assert {"version", "map", *FIELDS} - {"names"} <= set(stored)
    header, *lines = map(json.loads, Path("w/journal.jsonl").read_text().splitlines())
    assert {"format", "version", "method", "seed", "inputs"} <= set(header)
    assert sum({"run", "x", "g"} <= set(line) for line in lines) == result.calls


@pytest.mark.parametrize(
    "kernel",
    [
        alhmc.RSHMC(persistence=0.2, learn_mass=False),
        alhmc.BBHMC(hit="newton", persistence=0),
        alhmc.BBHMC(hit="linear"),
        alhmc.CWMH(width=2),
    ],
)
def test_kernels(kernel):
    result = alhmc.subset_simulation(problem(), kernel=kernel, seed=1)
    assert result.pf == pytest.approx(PF, rel=4 * result.cov)


def test_parallel_and_failed_runs():
    def model(x):
        if x[0] > 2:
            raise alhmc.ModelError("collapse")
        return 2 - x[0]

    collapsing = alhmc.Problem(alhmc.Inputs.standard_normal(2), model)
    with ThreadPoolExecutor(2) as pool:
        result = alhmc.monte_carlo(collapsing, samples=1000, max_calls=1000, executor=pool, on_error="fail", seed=1)
    assert result.converged
    assert result.pf == result.failed_calls / result.calls > 0
    assert {"run", "x", "error"} <= set(result.failed_runs[0])
    with pytest.raises(alhmc.ModelError, match="collapse"):
        alhmc.monte_carlo(collapsing, samples=1000, workers=1, on_error="raise", seed=1)


def test_ask_and_tell_with_a_surrogate_of_ones_own():
    class Plane:
        def fit(self, x, y):
            self.weights = np.linalg.lstsq(np.column_stack([np.ones(len(x)), x]), y)[0]

        def predict(self, x):
            return self.weights[0] + x @ self.weights[1:], np.full(len(x), 1e-3)

    assert isinstance(Plane(), surrogates.Surrogate)
    options = {"system": "series", "name": "by hand", "surrogate": Plane(), "initial": ([[0, 0]], [2]), "seed": 1}
    with alhmc.ActiveLearner(inputs=alhmc.Inputs.standard_normal(2), workdir="w", **options) as learner:
        while not learner.done:
            x = learner.ask()
            learner.tell(x=x, g=2 - x[:, 0])
    learner.close()
    assert learner.result().pf == pytest.approx(PF, rel=0.05)


def test_the_gaussian_process():
    x = np.random.default_rng(0).standard_normal((20, 2))
    process = surrogates.GaussianProcess(features=lambda x: x[:, :1] ** 3)
    process.fit(x, 1 - x[:, 0])
    mean, std = process.predict(x)
    assert mean == pytest.approx(process.warp(1 - x[:, 0]), abs=0.01)
    assert std.shape == (20,)
    assert process.correlation(x[:3] + 1).shape == (3, 3)


STUDY = """
version = 1
name = "rod"
workdir = "runs"
[variables]
R = { distribution = "normal", mean = 8, std = 1 }
S = { distribution = "norm", loc = 3, scale = 1 }
unused = { distribution = "uniform", low = 0, high = 1 }
c = 2
[correlation]
pairs = [["R", "S", 0.5]]
[method]
name = "active-learning"
max_calls = 100
[model]
system = "series"
"""
MODELS = [
    'limit_state = ["R - c * S", "max(R, 20) + sqrt(abs(S))^2 * (pi > 3)"]',
    'function = "released_margin:g"\nnamed = true\nvectorized = false',
    """command = ["awk", '{ printf "u %.9e", $1 }', "in"]
    templates = { in = "deck" }
    files = ["deck"]
    outputs = { u = { regex = 'u (\\S+)', match = "last" } }
    checks = ["u < 99"]
    limit_state = "R - c * u"
    timeout = 60
    env = { A = "1" }
    keep = false""",
]
STUDY_PF = ndtr(-2 / 3**0.5)


@pytest.fixture
def run(capsys):
    def run(line):
        return main(line.split()), capsys.readouterr().out

    Path("deck").write_text("{{S}}")
    Path("released_margin.py").write_text("def g(R, S, c, unused):\n    return R - c * S\n")
    return run


@pytest.mark.parametrize("model", MODELS, ids=["formula", "function", "command"])
def test_study_files(run, model):
    Path("s.toml").write_text(STUDY + model)
    status, out = run("run s.toml --seed 1 --max-calls 90 --tolerance 0.2 --batch-size 2 --no-tracking --json")
    assert (status, json.loads(out)["pf"]) == (0, pytest.approx(STUDY_PF, rel=0.1))
    summary = json.loads(run("status runs --json")[1])
    assert {"state", "method", "calls", "failed_calls", "pf", "converged"} <= set(summary)
    assert run("report s.toml -o r.html") == (0, "r.html\n")


@pytest.mark.parametrize(("model", "column"), [(MODELS[2], "g"), ('responses = ["margin"]', "margin")])
def test_runs_by_hand(run, model, column):
    Path("s.toml").write_text(STUDY + model)
    flags, out = "--workdir w --seed 1 --batch-size 8 --no-tracking", ""
    while not out:
        assert run(f"ask s.toml -o p.csv {flags}")[0] == 0
        header, *rows = Path("p.csv").read_text().splitlines()
        assert header == f"R,S,unused,c,{column}"
        filled = [f"{row}{float(row.split(',')[0]) - 2 * float(row.split(',')[1])}" for row in rows]
        Path("p.csv").write_text("\n".join([header, *filled]))
        status, out = run(f"tell s.toml p.csv {flags}")
    assert (status, float(re.search(r"Pf +(\S+)", out)[1])) == (0, pytest.approx(STUDY_PF, rel=0.1))
    Path("s.toml").write_text((STUDY + model).replace("max_calls = 100", 'initial = "p.csv"'))
    assert run("ask s.toml --no-tracking")[0] == 0


def test_other_commands(run):
    assert run("init beam")[0] == 0
    assert "truss23" in run("problems")[1]
    assert run("run four-branch-6 --method subset-simulation --responses --workers 1 --tracking store")[0] == 0
    assert run("run four-branch-6 --max-calls 12 --no-tracking")[0] == 1
    assert run("run absent.toml")[0] == 2
