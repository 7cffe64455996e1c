"""A digest of the path that each kind of study takes at one seed. Moving code must leave them all alike."""

import functools
import hashlib
import math
import tempfile
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats
from sklearn.linear_model import BayesianRidge

import alhmc
from alhmc.arrays import Array
from experiments.harness import Bench, Row, problem_named
from experiments.inputs import load_class

_NORMALS = {"a": stats.norm(), "b": stats.norm(), "R": stats.norm(5)}


def run(bench: Bench) -> None:
    bench.table("Paths", lambda: bench.each(functools.partial(_row, bench.first_seed), bench.some(_STUDIES)))


def _learn(name: str, **options: Any) -> Callable[..., alhmc.Result]:
    return lambda **more: alhmc.active_learning(problem_named(name), **options, **more)


def _of_outputs(shift: float = 0.0) -> alhmc.Problem:
    return alhmc.Problem(_NORMALS, f"R - u + {shift}", model=lambda a, b: {"u": a + math.exp(0.3 * b)})


def _of_g(shift: float) -> alhmc.Problem:
    return alhmc.Problem(_NORMALS, lambda x: min(x[2] - x[0] + shift, 8 + x[1] + shift - x[2]))


def _crashing(x: Array) -> float:
    return math.nan if x[1] > 1.5 and x[0] > 1 else 3 - x[0] + 0.1 * x[1] ** 2


def _ring(x: Array) -> Array:
    angles = np.linspace(0, 2, 12)
    return np.asarray(3.5 - x[0] * np.cos(angles) - x[1] * np.sin(angles))


def _resumed(seed: int) -> alhmc.Result:
    with tempfile.TemporaryDirectory() as workdir:
        _learn("quartic", max_calls=25)(seed=seed, workdir=workdir)
        return _learn("quartic")(workdir=workdir)


def _in_the_plane(g: Callable[[Array], Any], **options: Any) -> Callable[..., alhmc.Result]:
    return functools.partial(alhmc.active_learning, alhmc.Problem(alhmc.Inputs.standard_normal(2), g), **options)


_STUDIES: dict[str, Callable[..., Any]] = {
    "plain": _learn("truss23"),
    "piecewise": _learn("four-branch-6"),
    "ridge": _learn("turned-walls"),
    "censored": _learn("pass-fail"),
    "printed digits": _learn("one-decimal"),
    "responses": _learn("four-branch-6 responses"),
    "many responses": _in_the_plane(_ring),
    "outputs": lambda seed: alhmc.active_learning(_of_outputs(), seed=seed),
    "classes": lambda seed: alhmc.active_learning(load_class(0.02), seed=seed),
    "collapse": _learn("collapse-early", on_error="fail"),
    "crashes": _in_the_plane(_crashing),
    "noise": _learn("four-branch-6 noisy"),
    "gradients": _learn("cantilever-4.5", gradients=True),
    "verification": _learn("parabolic", verify=40),
    "batches": _learn("himmelblau-50", batch_size=6, criterion="eff"),
    "another surrogate": _in_the_plane(lambda x: 3 - x[0], surrogate=BayesianRidge()),
    "no failure": _in_the_plane(lambda x: 1 + x @ x),
    "joint density": _learn("ellipse-banana-r6"),
    "many inputs": _learn("diffusion-50", max_calls=70),
    "sweep": lambda seed: alhmc.sweep(_of_g, [-0.5, 0.5, 1.5], seed=seed),
    "design": lambda seed: alhmc.design(_of_outputs, beta=3.5, between=(0, 3), seed=seed),
    "resumed": _resumed,
}


def _row(seed: int, name: str) -> Row:
    found = _STUDIES[name](seed=seed)
    results = getattr(found, "results", [found])
    answers = [(one.pf, one.interval, one.stop_reason, one.response_pf, one.sensitivity) for one in results]
    path = found.design[0].tolist(), found.history, found.predictions, answers
    return {"study": name, "calls": found.calls, "digest": "#" + hashlib.sha256(repr(path).encode()).hexdigest()[:12]}
