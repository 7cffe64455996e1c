"""Whatever is written in the place of any key of a study file, it is refused in one line or is a valid question."""

import copy
import json
import math
import random
import sys
from pathlib import Path

import pytest

from alhmc.cli.main import main
from alhmc.study.options import rehearsal

VARIABLES = {
    "R": {"distribution": "lognormal", "mean": 300, "cov": 0.1, "unit": "kN", "characteristic": 0.05},
    "S": {"distribution": "gumbel", "mean": 100, "std": 20},
    "c": 1,
}
MODES = {"limit_state": {"uls": "c * R - S", "sls": "200 - S"}, "system": [["uls"], ["sls"]]}
SMALL = {"variables": VARIABLES, "model": {"limit_state": "c * R - S"}}
#: Each study, with the command that reads it and the sections whose keys are mutated.
STUDIES = {
    "variables": (
        "run",
        {
            "version": 1,
            "name": "tie",
            "workdir": "work",
            "variables": VARIABLES
            | {
                "u": {"distribution": "uniform", "low": 0, "high": 1, "present": 0.5},
                "t": {"distribution": "t", "df": 4, "loc": 0, "scale": 1, "truncate": [-3, 3]},
                "n": {"distribution": "poisson", "mu": 2},
                "k": {"values": [1, 2], "probabilities": [0.5, 0.5]},
                "f": {"distribution": "normal", "data": [1, 2, 4, 5], "censored": [0, 0, 0, 1], "predictive": False},
                "d": {"distribution": "normal", "data": "data.csv", "column": "fy"},
                "v": {"value": 2},
            },
            "correlation": {"pairs": [["R", "S", 0.3]], "measure": "spearman"},
            "model": {"limit_state": ["c * R - S", "u + t + n + k + f + d + v"], "responses": ["a", "b"]},
        },
        None,
    ),
    "matrix": (
        "run",
        SMALL | {"correlation": {"matrix": [[1, 0.2, 0], [0.2, 1, 0], [0, 0, 1]]}},
        ["correlation"],
    ),
    "command": (
        "run",
        {
            "variables": VARIABLES,
            "model": {
                "command": [sys.executable, "{{c}}"],
                "templates": {"in": "deck"},
                "files": ["data.csv"],
                "outputs": {
                    "u": {"file": "out", "column": 2, "after": "a", "until": "b", "block": "last", "match": "max"},
                    "w": {"regex": r"(\d)"},
                    "z": {"json": "a.b"},
                },
                "checks": [{"require": "done", "forbid": "ERROR", "file": "log"}, "u > 0"],
                "timeout": 5,
                "env": {"THREADS": "1"},
                "keep": False,
                "exit_codes": [1],
                "limit_state": "R - u - w - z",
            },
            "cheap": {"cost": 0.1, "variables": {"c": 4}, "timeout": 1},
        },
        ["model", "cheap"],
    ),
    "function": (
        "run",
        {
            "variables": VARIABLES,
            "model": {"function": "mutated:g", "gradient": "mutated:g", "named": True, "vectorized": False},
            "method": {
                **{"name": "active-learning", "tolerance": 0.2, "initial": 12, "batch_size": 2, "criterion": "u"},
                **{"kernel": "rs-hmc", "verify": 0, "gradients": False, "asynchronous": False, "seed": 1},
                **{"max_calls": 50, "workers": 2, "on_error": "fail", "retry_failed": False, "progress": False},
            },
        },
        ["model", "method"],
    ),
    "by hand": (
        "ask",
        {
            "variables": VARIABLES,
            "model": {"outputs": ["u"], "reads": ["S"], "limit_state": {"uls": "R - u"}, "system": {"at_least": 1}},
            "given": {"holds": ["u > 50"], "measured": [{"what": "R", "value": 290, "std": 9}] * 2},
            "target": {"beta": 3.8, "period": "50 years"},
        },
        ["model", "given", "target"],
    ),
    "subset": (
        "run",
        SMALL | {"method": {"name": "subset", "samples": 500, "p0": 0.1, "target_cov": 0.2, "max_levels": 9}},
        ["method"],
    ),
    "importance": ("run", SMALL | {"method": {"name": "importance-sampling", "target_cov": 0.2}}, ["method"]),
    "sweep": ("run", SMALL | {"sweep": {"vary": ["R.mean"], "values": [250, 300]}}, ["sweep"]),
    "design": (
        "run",
        SMALL | {"design": {"vary": "c", "beta": 3.8, "between": [1, 2]}, "target": {"beta": 3.8, "period": 50}},
        ["design", "target"],
    ),
    "lifetime": (
        "run",
        SMALL | {"lifetime": {"periods": 5, "time": "c", "renewed": ["S"], "survived": 1}},
        ["lifetime"],
    ),
    "dates over a lifetime": (
        "ask",
        {
            "variables": VARIABLES | {"year": 3},
            "model": {"outputs": ["u"], "limit_state": "c * u - S"},
            "given": {
                "holds": [{"what": "u > 50", "at": {"year": 2}}],
                "measured": [{"what": "u", "value": 290, "std": 9, "at": {"year": 1}}],
            },
            "sweep": {"vary": "c", "values": [1, 2]},
            "lifetime": {"periods": 5, "time": "year", "renewed": ["S"], "survived": 1, "of": "rate"},
            "target": {"beta": 3.8, "period": "1 year"},
        },
        ["given", "sweep", "lifetime", "target"],
    ),
    "optimize": (
        "run",
        {
            "variables": VARIABLES,
            "model": MODES,
            "optimize": {
                "cost": "c + m",
                "beta": {"uls": 3},
                "constraints": ["c < 3"],
                "variables": {"c": {"values": [1, 2]}, "m": {"vary": "R.mean", "between": [250, 350]}},
            },
        },
        ["optimize"],
    ),
}
WRONG_VALUES = [
    *("text", "", True, 0, -1, 0.5, math.nan, math.inf, -math.inf, 1e300, -1e300, 1e-300, 10**400),
    *([], [[]], [1, "a"], [{"a": 1}], {}, {"a": {"b": 1}}),
]
CHANGES = [*WRONG_VALUES, "<deleted>", "<misspelt>", "<repeated>", "<in a list>"]
#: The tables whose keys are the user's own names.
OWN_NAMES = [("model", "env"), ("model", "templates"), ("model", "limit_state")]
# Every key is tried, each with this many of the changes.
TRIED = 3


def toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{json.dumps(key)} = {toml(one)}" for key, one in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml, value)) + "]"
    return repr(value) if isinstance(value, float) else json.dumps(value)


def places_in(value, path=()):
    for key, one in value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ():
        yield (*path, key)
        yield from places_in(one, (*path, key))


def mutated(study, path, change):
    study = parent = json.loads(json.dumps(study))
    *above, key = path
    for step in above:
        parent = parent[step]
    if change == "<deleted>":
        del parent[key]
    elif change == "<in a list>":
        parent[key] = [parent[key]]
    elif change not in ("<misspelt>", "<repeated>"):
        parent[key] = copy.deepcopy(change)
    elif isinstance(parent, list):
        parent.append(parent[key] if change == "<repeated>" else f"{parent[key]}x")
    elif change == "<misspelt>":
        parent[f"{key}x"] = parent.pop(key)
    else:
        parent[f"{key}<again>"] = parent[key]
    return "\n".join(f"{json.dumps(key)} = {toml(one)}" for key, one in study.items()).replace("<again>", "")


def outcome(command, text, capsys):
    """Return "valid" if the study got as far as its first run, "refused" after one line, or else what was printed."""
    Path("s.toml").write_text(text)
    with rehearsal():
        status = main([command, "s.toml", "--no-tracking"])
    said = [line for line in capsys.readouterr().err.splitlines() if not line.startswith("alhmc: warning")]
    if said[-1].startswith("alhmc.study.options.Rehearsed"):
        return "valid"
    return "refused" if status == 2 and len(said) == 1 else "\n".join(said[-5:])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", STUDIES)
def test_a_mutated_study_is_refused_in_one_line_or_is_valid(name, capsys, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("deck").write_text("{{S}}")
    Path("data.csv").write_text("fy\n1\n2\n4\n")
    Path("mutated.py").write_text("def g(R, S, c):\n    raise SystemExit('the model was run')\n")
    (command, study, sections), rng = STUDIES[name], random.Random(1)
    assert outcome(command, "\n".join(f"{key} = {toml(one)}" for key, one in study.items()), capsys) == "valid"
    faults = []
    for path in places_in({key: study[key] for key in sections or study}):
        # No key takes such a value, so a key that accepts it is ignored. The same holds for a misspelt key.
        is_a_key = isinstance(path[-1], str) and path[:-1] not in OWN_NAMES
        for change in [{"a": {"b": [{}]}}, *(["<misspelt>"] if is_a_key else [])]:
            if (found := outcome(command, mutated(study, path, change), capsys)) != "refused":
                faults.append(f"{path} = {change!r} is not refused: {found}")
        for change in rng.sample(CHANGES, TRIED):
            if (found := outcome(command, mutated(study, path, change), capsys)) not in ("valid", "refused"):
                faults.append(f"{path} = {change!r:.20}: {found}")
    assert not faults, "\n\n".join(faults)
    assert not [path for path in Path().iterdir() if path.is_dir() and path.name != "__pycache__"]


def test_status_refuses_a_budget_that_is_no_number():
    text = 'variables.r = { distribution = "normal", mean = 1, std = 1 }\nmodel.limit_state = "r"\n'
    text += '[method]\nname = "monte-carlo"\nseed = 1\nsamples = 2000\ntracking = false\n'
    Path("s.toml").write_text(text)
    assert main(["run", "s.toml"]) == 0
    Path("s.toml").write_text(text + 'max_calls = "x"\n')
    assert main(["status", "s.toml"]) == 2


@pytest.mark.parametrize("more", ['name = "monte-carlo"\nsamples = 3000', "", '[sweep]\nvary = "c"\nvalues = [0, 0.5]'])
def test_a_formula_that_has_changed_far_from_its_old_limit_state_is_noticed(more, capsys):
    normal = '{ distribution = "normal", mean = 0, std = 1 }'
    text = f'variables = {{ r = {normal}, t = {normal}, c = 0 }}\nmodel.limit_state = "2 - r + c"\n'
    text += f"[method]\nseed = 1\ntracking = false\n{more}\n"
    Path("s.toml").write_text(text)
    assert main(["run", "s.toml"]) == 0
    Path("s.toml").write_text(text.replace("2 - r + c", "min(2 - r + c, 100 * (3 + r))"))
    assert main(["run", "s.toml"]) == 2
    assert "holds runs of another model" in capsys.readouterr().err
