"""Decisions by expected cost: plans of inspections, and the values of measurements."""

import functools
import time
from collections.abc import Iterator

import numpy as np

import alhmc
from experiments.harness import Bench, Outcome, Row, Summary, percent
from experiments.problems.costs import MEASUREMENTS, PLANS, true_cost

_COLUMNS = ("calls", "most calls", "error", "covered", "converged", "CPU s")


def run(bench: Bench) -> None:
    bench.table("The value of a measurement, 10 seeds", lambda: _values(bench))
    if not bench.quick:  # a plan takes a minute or more
        bench.table("Plans of inspections, 10 seeds", lambda: _plans(bench))


def _outcome(found: alhmc.PlanResult | alhmc.ValueResult, answer: float, truth: float, start: float) -> Outcome:
    low, high = found.interval
    return Outcome(answer / truth, found.calls, low <= truth <= high, found.converged, time.process_time() - start)


def _valued(name: str, seed: int) -> Outcome:
    case, start = MEASUREMENTS[name], time.process_time()
    found = alhmc.value_of_measuring(case.problem, case.what, std=case.std, costs=case.costs, seed=seed)
    return _outcome(found, found.value, case.value, start)


def _values(bench: Bench) -> Iterator[Row]:
    for name in bench.some(MEASUREMENTS):
        summary = Summary(bench.map(functools.partial(_valued, name), 10))
        yield {"measurement": name, "true value": f"{MEASUREMENTS[name].value:,.0f}", **summary.columns(*_COLUMNS)}


def _planned(name: str, seed: int) -> tuple[Outcome, float]:
    """Return the outcome of the reported cost, and the true cost of the plan that was chosen."""
    start = time.process_time()
    plan = alhmc.inspection_plan(PLANS[name].problem, **PLANS[name].terms, seed=seed)
    seconds, truth = time.process_time() - start, true_cost(name, plan.times)
    return _outcome(plan, plan.cost, truth, start)._replace(cpu=seconds), truth


def _plans(bench: Bench) -> Iterator[Row]:
    for name, case in reversed(PLANS.items()):
        outcomes, truths = zip(*bench.map(functools.partial(_planned, name), 10), strict=True)
        excess = percent(float(np.mean(truths)) / case.least_cost - 1, 1)
        yield {"problem": name, "true cost over the best known": excess, **Summary(outcomes).columns(*_COLUMNS)}
