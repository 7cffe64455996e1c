"""Models apart from their limit states: what learning the outputs saves, and what a new question costs."""

import functools
import tempfile
from collections.abc import Iterator
from typing import Any

import numpy as np

import alhmc
from alhmc.arrays import Array
from alhmc.problems.engineering import DampedOscillator, SteelColumn
from experiments.harness import Bench, Outcome, Row, Summary, problem_named

# By importance sampling with four million points, to 0.1 %.
TRUSS_QUESTIONS = {"loads 4 % higher": (1.04, 0.12, 3.479e-3), "a limit of 0.125": (1.0, 0.125, 6.024e-4)}
TRUSS_WITH_RESISTANCE = 9.108e-4
_COLUMNS = ("calls", "error", "covered", "converged")


def run(bench: Bench) -> None:
    bench.table("A new question after a finished study of truss23, 10 seeds", lambda: _new_questions(bench))
    bench.table("Resistances that the solver never reads, 20 seeds", lambda: _resistances(bench))
    bench.table("From an output and a formula, or from g, 10 seeds", lambda: _outputs_or_margins(bench))


def _deflection(
    E1: Array, E2: Array, A1: Array, A2: Array, P1: Array, P2: Array, P3: Array, P4: Array, P5: Array, P6: Array
) -> dict[str, Array]:
    x = np.column_stack([E1, E2, A1, A2, P1, P2, P3, P4, P5, P6])
    return {"deflection": 0.12 - problem_named("truss23").limit_state(x)}


def truss(load_factor: float = 1.0, limit_state: str = "0.12 - deflection", **others: Any) -> alhmc.Problem:
    members = {"E1": 2.1e11, "E2": 2.1e11, "A1": 2e-3, "A2": 1e-3}
    inputs = {name: alhmc.lognormal(mean=mean, cov=0.1) for name, mean in members.items()}
    inputs |= {f"P{i}": alhmc.gumbel(mean=5e4 * load_factor, cov=0.15) for i in range(1, 7)}
    return alhmc.Problem(inputs | others, limit_state, model=_deflection, vectorized=True)


def _ask_again(question: str, seed: int) -> Outcome:
    load_factor, limit, reference = TRUSS_QUESTIONS[question]
    with tempfile.TemporaryDirectory() as workdir:
        alhmc.active_learning(truss(), seed=seed, workdir=workdir)
        result = alhmc.active_learning(truss(load_factor, f"{limit} - deflection"), workdir=workdir)
    return Outcome.of(result, reference, 0.0)


def _new_questions(bench: Bench) -> Iterator[Row]:
    for question in bench.some(TRUSS_QUESTIONS):
        summary = Summary(bench.map(functools.partial(_ask_again, question), 10))
        yield {"question": question, **summary.columns(*_COLUMNS, "most calls", "largest error")}


def _with_resistances(count: int) -> alhmc.Problem:
    """The limit is the mean of `count` normal variables, and has the same distribution whatever their number."""
    limits = {f"R{i}": alhmc.normal(mean=0.125, std=0.005 * count**0.5) for i in range(count)}
    problem = truss(1.0, f"({' + '.join(limits)}) / {count} - deflection", **limits)
    problem.reference = TRUSS_WITH_RESISTANCE
    return problem


def _resistances(bench: Bench) -> Iterator[Row]:
    for count in bench.some([1, 20]):
        summary = bench.repeat("active_learning", functools.partial(_with_resistances, count), 20)
        yield {"resistances": count, **summary.columns(*_COLUMNS)}


def _stress(P1: Array, P2: Array, P3: Array, b: Array, t: Array, h: Array, bow: Array, E: Array) -> dict[str, Array]:
    return {"stress": SteelColumn.stress(P1, P2, P3, b, t, h, bow, E)}


def _force(mp: Array, ms: Array, kp: Array, ks: Array, zp: Array, zs: Array, S0: Array) -> dict[str, Array]:
    return {"force": DampedOscillator.force(mp, ms, kp, ks, zp, zs, S0)}


_SPLIT: dict[str, tuple[Any, str]] = {
    "steel-column": (_stress, "fy - stress"),
    "damped-oscillator-21.5": (_force, "Fs - force"),
}


def split(name: str) -> alhmc.Problem:
    (model, limit_state), whole = _SPLIT[name], problem_named(name)
    problem = alhmc.Problem(whole.inputs, limit_state, model=model, vectorized=True)
    problem.reference = whole.reference
    return problem


def _outputs_or_margins(bench: Bench) -> Iterator[Row]:
    for name in bench.some(_SPLIT):
        forms: dict[str, Any] = {"an output": functools.partial(split, name), "g": name}
        for form, problem in bench.some(forms.items()):
            yield {"problem": name, "from": form, **bench.repeat("active_learning", problem, 10).columns(*_COLUMNS)}
