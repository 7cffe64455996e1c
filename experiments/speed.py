"""Our own time and memory, as ratios within one run."""

import json
import subprocess
import sys
import time
from collections.abc import Iterator

import numpy as np

import alhmc
from experiments.harness import Bench, Row, problem_named

# A process of its own for each case, since peak memory never falls.
_MEASURE = """
import json, resource, sys, time, alhmc
from experiments.harness import problem_named
method, name, options, repeats = json.loads(sys.argv[1])
alhmc.subset_simulation(problem_named("convex"), seed=0)
problem, times = problem_named(name), []
before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
for seed in range(repeats):
    start = time.process_time()
    getattr(alhmc, method)(problem, seed=1000 + seed, **options)
    times.append(time.process_time() - start)
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(json.dumps([sorted(times)[repeats // 2], (peak - before) / 1024, peak / 1024]))
"""


def run(bench: Bench) -> None:
    bench.table("Growth of subset simulation", lambda: _growth(bench))
    bench.table("Overhead of ASTPA", lambda: _overhead(bench))
    if not bench.quick:
        bench.table("Active learning in high dimension", _high_dimension)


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
