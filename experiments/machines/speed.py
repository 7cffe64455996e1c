"""Our own time and memory, as ratios within one run."""

import json
import subprocess
import sys
import time
from collections.abc import Iterable, Iterator

import numpy as np

import alhmc
from experiments.harness import Bench, Row, problem_named

# A process of its own for each case, since peak memory never falls.
_MEASURE = """
import json, sys, time, alhmc
from experiments.harness import problem_named
from experiments.machines.memory import peak_megabytes
method, name, options, repeats = json.loads(sys.argv[1])
alhmc.subset_simulation(problem_named("convex"), seed=0)
problem, times = problem_named(name), []
before = peak_megabytes()
for seed in range(repeats):
    start = time.process_time()
    getattr(alhmc, method)(problem, seed=1000 + seed, **options)
    times.append(time.process_time() - start)
peak = peak_megabytes()
print(json.dumps([sorted(times)[repeats // 2], peak - before, peak]))
"""
# 980 runs around the limit state, as a long study leaves them, and 20 more by a study that is asked for too much.
_LARGE_DESIGN = """
import json, sys, time, numpy as np, alhmc
from experiments.machines.memory import peak_megabytes
problem, times = alhmc.problems.get(sys.argv[1]), []
failures = np.unique(alhmc.monte_carlo(problem, samples=int(200 / problem.reference), seed=0).failure_samples, axis=0)
chains = np.unique(alhmc.subset_simulation(problem, samples=10_000, seed=0).failure_samples, axis=0)
x = np.vstack([problem.inputs.sample(300, 0), failures, np.random.default_rng(0).permutation(chains)])[:980]
learner = alhmc.ActiveLearner(problem.inputs, initial=(x, problem.limit_state(x)), tolerance=1e-3, verify=0, seed=0)
for _ in range(21):
    start = time.process_time()
    x = learner.ask()
    learner.tell(x, problem.limit_state(x))
    times.append(time.process_time() - start)
print(json.dumps([times[0], np.mean(times[1:]), peak_megabytes()]))
"""


def run(bench: Bench) -> None:
    bench.table("Growth of subset simulation", lambda: _growth(bench))
    bench.table("A joint density against marginals", lambda: _density(bench))
    bench.table("Overhead of ASTPA", lambda: _overhead(bench))
    if not bench.quick:
        bench.table("Active learning in high dimension", _high_dimension)
        bench.table("Active learning at 1,000 runs", _large_design)


def _measure(method: str, name: str, options: dict[str, int], repeats: int) -> list[float]:
    command = [sys.executable, "-c", _MEASURE, json.dumps([method, name, options, repeats])]
    return list(json.loads(subprocess.run(command, capture_output=True, check=True).stdout))


def _growth(bench: Bench) -> Iterator[Row]:
    base = None
    for name, samples in bench.some([("linear-d100-b4", 1000), ("linear-d100-b4", 10_000), ("linear-d1000-b4", 1000)]):
        seconds, memory, _ = _measure("subset_simulation", name, {"samples": samples}, 15)
        base = base or (seconds, max(memory, 1.0))
        growth = {"time ratio": f"{seconds / base[0]:.1f}", "memory ratio": f"{max(memory, 1.0) / base[1]:.1f}"}
        yield {
            "problem": name,
            "samples": samples,
            "CPU ms": f"{1000 * seconds:.0f}",
            "added MB": f"{memory:.0f}",
            **growth,
        }


def _density(bench: Bench) -> Iterator[Row]:
    for method, repeats in bench.some([("subset_simulation", 100), ("active_learning", 10)]):
        banana, plain = _timed_in_turns(method, ["four-branch-banana", "four-branch-6"], bench.seeds(repeats))
        yield {
            "method": method,
            "four-branch-banana, CPU s": f"{banana:.2g}",
            "times four-branch-6": f"{banana / plain:.1f}",
        }


def _timed_in_turns(method: str, names: list[str], seeds: Iterable[int]) -> list[float]:
    """Median CPU seconds for each problem. They take turns, so that a slow spell of the machine slows all alike."""
    problems = {name: problem_named(name) for name in names}
    times: dict[str, list[float]] = {name: [] for name in names}
    for seed in seeds:
        for name, problem in problems.items():
            start = time.process_time()
            getattr(alhmc, method)(problem, seed=seed)
            times[name].append(time.process_time() - start)
    return [float(np.median(times[name])) for name in names]


def _overhead(bench: Bench) -> Iterator[Row]:
    for name, calls in bench.some([("linear-d100-b6", 2226), ("highly-nonlinear-4.5", 7889)]):
        problem, times = problem_named(name), []
        for seed in bench.seeds(5):
            start = time.process_time()
            alhmc.astpa(problem, max_calls=calls, seed=seed)
            times.append(time.process_time() - start)
        yield {"problem": name, "ms a call, the model included": f"{1000 * np.median(times) / calls:.2f}"}


def _high_dimension() -> Iterator[Row]:
    for name, calls in (("linear-d100-b5", 300), ("frame34-0.22", 500), ("oscillator-0.030 responses", 400)):
        seconds, _, peak = _measure("active_learning", name, {"max_calls": calls}, 1)
        yield {"problem": name, "CPU s": f"{seconds:.0f}", "peak MB": f"{peak:.0f}"}


def _large_design() -> Iterator[Row]:
    for name in ("frame-21", "damped-oscillator-15"):
        command = [sys.executable, "-c", _LARGE_DESIGN, name]
        first, later, peak = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
        yield {
            "problem": name,
            "first fit, CPU s": f"{first:.0f}",
            "then a call": f"{later:.1f}",
            "peak MB": f"{peak:.0f}",
        }
