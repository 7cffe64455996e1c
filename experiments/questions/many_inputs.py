"""Gradients and cheap models as guides, seeds, and sets of records."""

import functools
import importlib.util
import runpy
import shutil
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import alhmc
from alhmc.cli.study_file import StudyFile
from alhmc.models.external.solver import Solver
from experiments import ablated_studies
from experiments.harness import Bench, Outcome, Row, Summary, percent
from experiments.problems.families import FAMILIES
from experiments.problems.guided import PAIRS, of_falling_rank, pair
from experiments.problems.scatter import DRIFTS, with_a_seed, with_records

_EXAMPLES = Path(__file__).parents[2] / "examples"
_WITH_GRADIENTS: dict[str, Any] = {
    **{name: name for name in ("quadratic-d100-g10", "quadratic-d200-g200")},
    **{name: name for name in ("highly-nonlinear-2.5", "highly-nonlinear-4.5", "oscillator-0.025", "frame34-0.22")},
    "bends in all 100 directions": functools.partial(of_falling_rank, 1.5),
}
_COLUMNS = ("calls", "most calls", "error", "covered", "converged")
_MISLEADING = ("useless", "blind-to-two-modes")
_SIMULATED = 4000


def run(bench: Bench) -> None:
    bench.table("Many inputs with gradients, 10 seeds", lambda: _with_gradients(bench))
    if bench.quick:
        return
    bench.table("With a cheap model, 10 seeds", lambda: _with_a_cheap_model(bench))
    bench.table("Generated problems on two meshes, 1 of each family", lambda: _generated_meshes(bench))
    bench.table("With a seed, 300 calls, 20 seeds", lambda: _with_a_seed(bench))
    bench.table("Sets of 30 records, 10 sets", lambda: _records(bench))
    if shutil.which("ccx"):
        bench.table("The cantilever on two meshes, 10 seeds", lambda: _two_meshes(bench))
    if importlib.util.find_spec("openseespy"):
        bench.table("A fragility curve under earthquakes, 10 seeds", lambda: _earthquakes(bench))


def _with_gradients(bench: Bench) -> Iterator[Row]:
    for name in bench.some(_WITH_GRADIENTS):
        summary = bench.repeat("active_learning", _WITH_GRADIENTS[name], 10, gradients=True)
        yield {"problem": name, **summary.columns(*_COLUMNS, "CPU s")}


def _guided(name: str, seed: int) -> tuple[Outcome, int, float]:
    (exact, cheap, cost), start = pair(name), time.process_time()
    tolerance = 0.5 if name.startswith("hysteretic") else 0.2
    result = alhmc.active_learning(exact, cheap=cheap, cheap_cost=cost, tolerance=tolerance, seed=seed)
    assert exact.reference is not None
    return Outcome.of(result, exact.reference, time.process_time() - start), result.cheap_calls, result.cheap_gain or 1


def _with_a_cheap_model(bench: Bench) -> Iterator[Row]:
    for name, (source, _, cost) in PAIRS.items():
        outcomes, cheap_calls, gains = zip(*bench.map(functools.partial(_guided, name), 10), strict=True)
        summary, alone = Summary(outcomes), bench.repeat("active_learning", source, 10) if name in _MISLEADING else None
        yield {
            "problem": name,
            "cost": f"{cost:g}",
            "cheap calls": f"{np.mean(cheap_calls):,.0f}",
            "both, in exact calls": f"{summary.calls + cost * np.mean(cheap_calls):.1f}",
            "alone": "" if alone is None else f"{alone.calls:.1f}",
            **summary.columns(*_COLUMNS),
            "median gain": f"{np.median(gains):.1f}",
            **summary.columns("CPU s"),
        }


def _generated_meshes(bench: Bench) -> Iterator[Row]:
    studies = [(family, index) for family in FAMILIES for index in bench.seeds(1)]
    for name, solve in (("fine alone", ablated_studies.unguided), ("fine and coarse", ablated_studies.guided)):
        summary = Summary(bench.each(solve, studies))
        yield {"meshes": name, **summary.columns("median calls", *_COLUMNS, "converged and 20 % off", "CPU s")}


def _seeded(kind: str, seed: int) -> tuple[Outcome, float]:
    problem = with_a_seed(kind)
    result = alhmc.active_learning(problem, seed=seed)
    assert problem.reference is not None
    return Outcome.of(result, problem.reference, 0.0), result.interval[1] / result.interval[0]


def _with_a_seed(bench: Bench) -> Iterator[Row]:
    for kind in DRIFTS:
        outcomes, spans = zip(*bench.map(functools.partial(_seeded, kind), 20), strict=True)
        yield {
            "scatter": kind,
            "Pf": f"{with_a_seed(kind).reference:.1e}",
            **Summary(outcomes).columns("calls", "mean / reference", "error", "covered", "converged"),
            "mean span": f"{np.mean(spans):.2f}",
            "widest": f"{max(spans):.2f}",
        }


def _of_a_set(seed: int) -> tuple[Outcome, int]:
    problem = with_records(seed)
    assert problem.reference is not None
    outcome = Outcome.of(alhmc.active_learning(problem, seed=seed), problem.reference, 0.0)
    return outcome, alhmc.active_learning(with_records(seed, only=0), seed=seed).calls


def _records(bench: Bench) -> Iterator[Row]:
    outcomes, alone = zip(*bench.map(_of_a_set, 10), strict=True)
    yield Summary(outcomes).columns(*_COLUMNS) | {"calls for one record alone": f"{np.mean(alone):.1f}"}


def _timed_cantilever(is_guided: bool, seed: int) -> tuple[float, ...]:
    study, seconds, run_in = StudyFile.read(_EXAMPLES / "cantilever/two-meshes.toml"), [], Solver.run_in

    def timed(*arguments: Any) -> None:
        start = time.perf_counter()
        run_in(*arguments)
        seconds.append(time.perf_counter() - start)

    with mock.patch.object(Solver, "run_in", timed):
        result = alhmc.active_learning(study.problem(), seed=seed, **study.cheap_keywords() if is_guided else {})
    return result.calls, result.cheap_calls, sum(seconds), result.pf, result.converged


def _two_meshes(bench: Bench) -> Iterator[Row]:
    for name, is_guided in (("fine alone", False), ("fine and coarse", True)):
        fine, coarse, seconds, pf, converged = np.mean(
            bench.map(functools.partial(_timed_cantilever, is_guided), 10), 0
        )
        counts = {"fine runs": f"{fine:.1f}", "coarse runs": f"{coarse:.1f}", "solver's s": f"{seconds:.1f}"}
        yield {"meshes": name, **counts, "Pf": f"{pf:.3e}", "converged": percent(converged)}


@functools.cache
def _example() -> dict[str, Any]:
    return runpy.run_path(str(_EXAMPLES / "earthquakes/earthquakes.py"))


def _simulated(peak: float) -> float:
    return alhmc.monte_carlo(_example()["frame"](peak), samples=_SIMULATED, on_error="fail", seed=0).pf


def _fragility(seed: int) -> tuple[int, list[tuple[float, float, float]]]:
    curve = _example()["fragility_curve"](seed)
    return curve.calls, [(one.pf, *one.interval) for one in curve.results]


def _earthquakes(bench: Bench) -> Iterator[Row]:
    """Direct simulation needs Pf (1 - Pf) / error² runs at each value. The error includes that of the reference."""
    peaks = _example()["PEAK_ACCELERATIONS"]
    references = np.array(list(bench.each(_simulated, peaks)))
    calls, found = zip(*bench.map(_fragility, 10), strict=True)
    pf, low, high = np.transpose(found, (2, 0, 1))
    errors = np.sqrt(np.mean((pf - references) ** 2, axis=0))
    needed, covered = references * (1 - references) / errors**2, (low <= references) & (references <= high)
    for column, peak in enumerate(peaks):
        cells = f"{references[column]:.3f}", f"{errors[column]:.3f}", percent(covered[:, column].mean())
        yield _fragility_row(f"{peak:g}", *cells, needed[column])
    yield _fragility_row(f"all, in {np.mean(calls):.0f} calls", "", "", percent(covered.mean()), needed.sum())


def _fragility_row(peak: str, reference: str, error: str, covered: str, runs: float) -> Row:
    return {
        "peak, g": peak,
        "Pf": reference,
        "error": error,
        "covered": covered,
        "runs of direct simulation": f"{runs:.0f}",
    }
