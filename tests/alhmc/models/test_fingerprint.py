import dataclasses
import functools
import os
import subprocess
import sys
import threading
import types
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy import interpolate, stats

from alhmc.models.fingerprint import fingerprint


def made_from(source):
    """A function that makes the model `g` from a module's text, with a value in the place of V."""

    def make(value):
        namespace = {**globals(), "__name__": "made_up"}
        exec(source.replace("V", repr(value)), namespace)
        return namespace["g"]

    return make


@dataclasses.dataclass(slots=True)
class Slotted:
    limit: float

    def __call__(self, x):
        return self.limit - x


def through_file(value):
    Path("mesh.txt").write_text(str(value))
    return lambda x: float(Path("mesh.txt").read_text()) - x


def through_late_import(value):
    Path("late_helper.py").write_text(f"LIMIT = {value}")
    return made_from("def g(x):\n    import late_helper\n    return late_helper.LIMIT - x")(value)


def through_module(value):
    settings = types.ModuleType("settings")
    settings.limit, settings.unused = value, object()
    return lambda x: settings.limit - x


def through_environment(value):
    os.environ["A_LIMIT"] = str(value)
    return lambda x: float(os.environ["A_LIMIT"]) - x


MAKERS = {
    "LIMIT in g": made_from("LIMIT = V\ng = lambda x: LIMIT - x"),
    "the code of g": made_from("def g(x, limit=V): return limit - x"),
    "the code of helper in g": made_from("def helper(): return [V for _ in 'a'][0]\ng = lambda x: helper() - x"),
    "cached in g": made_from("cached = functools.cache(lambda: V)\ng = lambda x: cached() - x"),
    "Beam.limit": made_from("class Beam:\n    limit = V\n    def g(self, x): return self.limit - x\ng = Beam().g"),
    "table in g['a']": made_from("table = {'a': np.array([V]), 'b': threading.Lock()}\ng = lambda x: table['a'] - x"),
    "curve in g": made_from("curve = interpolate.interp1d([0, 1], [0, V])\ng = lambda x: curve(x)"),
    "law in g": made_from("law = stats.norm(V)\ng = lambda x: law.sf(x)"),
    "weights in g": made_from("weights = [torch.ones(2) * V]\ng = lambda x: weights[0] @ x"),
    "value in g": lambda value: lambda x: value - x,
    "g['limit']": lambda value: functools.partial(lambda x, limit: limit - x, limit=value),
    "g.limit": Slotted,
    "the file mesh.txt": through_file,
    "the module late_helper": through_late_import,
    "settings.limit in g": through_module,
    "the environment variable A_LIMIT": through_environment,
}
USED_BY_THE_SOURCES = np, torch, interpolate, stats, threading


@pytest.mark.parametrize("part", MAKERS)
def test_a_change_is_noticed_and_named_and_the_same_model_is_the_same(part, monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.setenv("A_LIMIT", "")
    first, again, other = (fingerprint("g", MAKERS[part](value)) for value in (4.0, 4.0, 2.0))
    assert first == again
    changed = [name for name in first if first[name] != other.get(name)]
    assert changed
    assert all(part in name for name in changed), changed


def test_comments_and_line_numbers_do_not_count():
    first, moved = (made_from(text)(1) for text in ("g = lambda x: V - x", "# why\n\ng = lambda x: (V -\n x)"))
    assert fingerprint("g", first) == fingerprint("g", moved)


@pytest.mark.slow
def test_another_process_finds_the_same():
    script = (
        "import logging, numpy, alhmc; from alhmc.models.fingerprint import fingerprint\n"
        "names, log, rng, loop = {'a', 'b', 'c'}, logging.getLogger(), numpy.random.default_rng(), []\n"
        "loop.append(loop); other = alhmc.problems.get('frame3')\n"
        "print(fingerprint('g', lambda x: (x in {'d', 'e'}, names, log, rng, loop, other, object)))"
    )
    environments = [{**os.environ, "PYTHONHASHSEED": seed} for seed in "12"]
    first, second = (subprocess.check_output([sys.executable, "-c", script], env=env) for env in environments)
    assert first == second


def test_a_huge_or_hostile_object_hides_nothing_else():
    class Hostile(dict):
        def items(self):
            raise RuntimeError

    def model(limit, node):
        hostile, nodes, z_limit = Hostile(), [(index, node, 0.5) for index in range(100_000)], limit
        return fingerprint("g", lambda x: (hostile, nodes, z_limit))

    assert model(4.0, 1) == model(4.0, 1) not in (model(2.0, 1), model(4.0, 2))
