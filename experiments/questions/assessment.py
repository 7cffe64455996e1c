"""Pf given evidence, and over the years."""

import functools
import tempfile
import time
from collections.abc import Callable, Iterator

import numpy as np

import alhmc
from experiments.harness import Bench, Outcome, Row, Summary, percent, solve
from experiments.problems.assessment import LIFETIME, UPDATING, precisely_measured, updating
from experiments.problems.families import FAMILIES
from experiments.problems.generated_questions import after_a_test

_COLUMNS = ("calls", "most calls", "mean / reference", "error", "covered", "converged")
_TRUSSES = ("load-test", "stiff-in-test", "far-too-soft")


def run(bench: Bench) -> None:
    bench.table("Given evidence, 10 seeds", lambda: _given(bench, [name for name in UPDATING if "crack" not in name]))
    if bench.quick:
        return
    bench.table("Subset simulation given evidence, 100 seeds", lambda: _by_subsets(bench))
    bench.table("Generated problems with evidence, 2 of each family", lambda: _generated(bench))
    bench.table("Evidence after a finished study, 10 seeds", lambda: _afterwards(bench))
    bench.table("Over 50 years, 10 seeds", lambda: _lifetimes(bench))
    bench.table("Our time against the number of periods, 2 seeds", lambda: _periods(bench))
    bench.table("Four inspections that found no crack, 10 seeds", lambda: _given(bench, ["no-crack-found"]))


def _given(bench: Bench, names: list[str]) -> Iterator[Row]:
    for name in bench.some(names):
        summary = bench.repeat("active_learning", functools.partial(updating, name), 10)
        yield {"problem": name, "Pf": f"{UPDATING[name][-1]:.1e}", **summary.columns(*_COLUMNS)}


def _by_subsets(bench: Bench) -> Iterator[Row]:
    problems: dict[str, Callable[[], alhmc.Problem]] = {name: functools.partial(updating, name) for name in UPDATING}
    for name, problem in (problems | {"a precise measurement": precisely_measured}).items():
        summary = bench.repeat("subset_simulation", problem, 100)
        yield {"problem": name, **summary.columns("calls", "mean / reference", "c.o.v.", "covered", "converged")}


def _after_a_test(is_cut_off: bool, study: tuple[str, int]) -> Outcome:
    return solve("active_learning", functools.partial(after_a_test, *study, is_cut_off), {}, study[1])


def _generated(bench: Bench) -> Iterator[Row]:
    studies = [(family, index) for family in FAMILIES for index in bench.seeds(2)]
    for name, is_cut_off in (("graded", False), ("cut off", True)):
        summary = Summary(bench.each(functools.partial(_after_a_test, is_cut_off), studies))
        yield {"outputs": name, **summary.columns("median calls", *_COLUMNS, "converged and 20 % off")}


def _after_a_study(name: str, seed: int) -> Outcome:
    with tempfile.TemporaryDirectory() as workdir:
        alhmc.active_learning(updating(name, has_evidence=False), workdir=workdir, seed=seed)
        return Outcome.of(alhmc.active_learning(updating(name), workdir=workdir, seed=seed), UPDATING[name][-1], 0.0)


def _afterwards(bench: Bench) -> Iterator[Row]:
    for name in _TRUSSES:
        yield {"problem": name, **Summary(bench.map(functools.partial(_after_a_study, name), 10)).columns(*_COLUMNS)}


def _life(name: str, periods: int, seed: int) -> tuple[alhmc.LifetimeResult, float]:
    (problem, renewed, _), start = LIFETIME[name], time.process_time()
    life = alhmc.lifetime(problem, periods=periods, time="year", renewed=renewed, seed=seed)
    return life, time.process_time() - start


def _lifetimes(bench: Bench) -> Iterator[Row]:
    for name, (_, _, references) in LIFETIME.items():
        lives, rows = (
            [life for life, _ in bench.map(functools.partial(_life, name, 50), 10)],
            np.array([*references]) - 1,
        )
        for curve, truth in zip(("cumulative", "rate"), np.transpose([*references.values()]), strict=True):
            errors = np.array([getattr(life, curve)[rows] for life in lives]) / truth - 1
            low, high = np.transpose([getattr(life, f"{curve}_interval")[rows] for life in lives], (2, 0, 1))
            yield {
                "problem": name,
                "calls": f"{np.mean([life.calls for life in lives]):.1f}",
                "curve": curve,
                "error in the years 1, 10, 25, 50": ", ".join(map(percent, np.sqrt(np.mean(errors**2, axis=0)))),
                "covered": ", ".join(map(percent, ((low <= truth) & (truth <= high)).mean(axis=0))),
                "converged": percent(sum(life.converged for life in lives) / len(lives)),
            }


def _slower_girder(periods: int, seed: int) -> tuple[int, float]:
    """The same 50 years, in shorter periods."""
    problem, renewed, _ = LIFETIME["corroding-girder"]

    def model(strength: float, area: float, rate: float, onset: float, year: float) -> dict[str, float]:
        return problem.model(strength, area, rate, onset, year * 50 / periods)  # type: ignore[misc]

    finer, start = alhmc.Problem(problem.inputs, problem.limit_state, model=model), time.process_time()
    life = alhmc.lifetime(finer, periods=periods, time="year", renewed=renewed, seed=seed)
    return life.calls, time.process_time() - start


def _periods(bench: Bench) -> Iterator[Row]:
    found = {count: np.mean(bench.map(functools.partial(_slower_girder, count), 2), axis=0) for count in (50, 500)}
    for count, (calls, seconds) in found.items():
        yield {"periods": count, "calls": f"{calls:.1f}", "time over that of 50": f"{seconds / found[50][1]:.1f}"}
