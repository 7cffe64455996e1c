"""A corroding girder: its years to come after dated inspections, a load restriction, and a new one of least cost."""

import functools
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import alhmc
from experiments.harness import Bench, Outcome, Row, Summary, percent
from experiments.problems import girder

_YEARLY: dict[str, Any] = {"time": "year", "renewed": ["traffic"]}
_OF_A_STUDY = ("calls", "most calls", "converged", "own s a call")
# A whole study takes over a minute. Quick mode only shows that one runs, so its figures mean nothing.
_QUICK = {"service_life": 2, "max_calls": 16, "initial": 16, "tolerance": 1.0}


def run(bench: Bench) -> None:
    if not bench.quick:
        bench.table("The girder after its inspections, 10 seeds", lambda: _curves(bench))
        bench.table("A load restriction for the girder, 10 seeds", lambda: _restrictions(bench))
    bench.table("A new girder of least cost, 10 seeds", lambda: _optima(bench))


def _assess(**options: Any) -> alhmc.LifetimeResult:
    return alhmc.lifetime(girder.inspected(), periods=girder.LAST_YEAR, survived=girder.AGE, **_YEARLY, **options)


def _restrict(**options: Any) -> alhmc.DesignResult:
    over = alhmc.Lifetime(periods=girder.LAST_RESTRICTED_YEAR, survived=girder.AGE, of="rate", **_YEARLY)
    return alhmc.design(girder.restricted, beta=girder.TARGET, between=girder.FACTORS, over=over, **options)


def _size(service_life: int = girder.SERVICE_LIFE, **options: Any) -> alhmc.OptimumResult:
    between, over = {"size": girder.SIZES, "coat": girder.COATS}, alhmc.Lifetime(periods=service_life, **_YEARLY)
    return alhmc.optimize(girder.new, cost=girder.cost, between=between, beta=girder.TARGET, over=over, **options)


def _timed(study: Callable[..., Any], options: dict[str, Any], seed: int) -> tuple[Any, float]:
    start = time.process_time()
    return study(seed=seed, **options), time.process_time() - start


def _repeated(bench: Bench, study: Callable[..., Any]) -> list[tuple[Any, float]]:
    """Return the result and the CPU time at each seed."""
    return bench.map(functools.partial(_timed, study, _QUICK if bench.quick else {}), 10)


def _outcome(study: Any, cpu: float, found: float | None, interval: Any, truth: float) -> Outcome:
    """A study that found no design makes the mean and the error NaN, and does not cover the truth."""
    if found is None:
        return Outcome(np.nan, study.calls, False, study.converged, cpu)
    return Outcome(found / truth, study.calls, interval[0] <= truth <= interval[1], study.converged, cpu)


def _curves(bench: Bench) -> Iterator[Row]:
    lives = _repeated(bench, _assess)
    for column, curve in enumerate(("cumulative", "rate")):
        by_year = [
            Summary(
                _outcome(life, cpu, getattr(life, curve)[row], getattr(life, f"{curve}_interval")[row], truth)
                for life, cpu in lives
            )
            for row, truth in ((year - 1, truths[column]) for year, truths in girder.DATED.items())
        ]
        yield {
            "curve": curve,
            f"error in the years {', '.join(map(str, girder.DATED))}": ", ".join(percent(s.error, 1) for s in by_year),
            "covered": ", ".join(percent(summary.covered) for summary in by_year),
            **by_year[0].columns(*_OF_A_STUDY),
        }


def _restrictions(bench: Bench) -> Iterator[Row]:
    studies = _repeated(bench, _restrict)
    summary = Summary(_outcome(one, cpu, one.value, one.interval, girder.RESTRICTION) for one, cpu in studies)
    betas = [girder.true_beta_if_restricted(one.value) for one, _ in studies if one.value is not None]
    yield {"true factor": girder.RESTRICTION, **_columns_of_designs(summary, betas)}


def _optima(bench: Bench) -> Iterator[Row]:
    studies = _repeated(bench, _size)
    summary = Summary(_outcome(one, cpu, one.cost, one.interval, girder.LEAST_COST) for one, cpu in studies)
    betas = [girder.true_beta_if_new(**one.value) for one, _ in studies if one.value is not None]
    yield {"least cost": girder.LEAST_COST, **_columns_of_designs(summary, betas)}


def _columns_of_designs(summary: Summary, true_betas: list[float]) -> Row:
    return {
        "error": percent(summary.error, 2),
        "largest error": percent(np.abs(summary.ratios - 1).max(), 2),
        "lowest true β": f"{min(true_betas, default=np.nan):.3f}",
        **summary.columns("covered", *_OF_A_STUDY),
    }
