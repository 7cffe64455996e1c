"""Workers with uneven run times, in rounds and asynchronously; and reading a very large log."""

import functools
import json
import subprocess
import sys
import time
import zlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import alhmc
from alhmc.arrays import Array
from experiments.harness import Bench, Outcome, Row, Summary, percent, problem_named

_WORKERS, _MEDIAN_SECONDS, _SIGMA = 8, 4.0, 0.8
_LARGE_LOG = """
import json, time, alhmc
from experiments.machines.memory import peak_megabytes
write = "yes ' iteration 1 residual 1.234567E-03 s = 1.0' | head -c 500000000; echo; echo 's = {{x}}'"
outputs, checks = {"s": {"regex": r"s = (\\S+)", "match": "max"}}, [{"forbid": r"\\*ERROR|\\*WARNING"}]
command = alhmc.Command(["sh", "-c", write], outputs=outputs, checks=checks)
before, start = peak_megabytes(), time.process_time()
assert command(x=2.0) == 2.0
print(json.dumps([time.process_time() - start, peak_megabytes() - before]))
"""


def run(bench: Bench) -> None:
    if not bench.quick:
        bench.table("Eight workers and uneven run times, 10 seeds", lambda: _uneven(bench))
        bench.table("A log of 500 MB with 11 million matches", _large_log)


def _study(name: str, asynchronous: bool, seed: int) -> tuple[Outcome, float]:
    """With the wall time in the place of the CPU time, and the sum of the run times."""
    exact, durations = problem_named(name), []

    def model(x: Array) -> float:
        durations.append(_MEDIAN_SECONDS * np.random.default_rng(zlib.crc32(x.tobytes())).lognormal(0, _SIGMA))
        time.sleep(durations[-1])
        return float(exact.limit_state(x[None])[0])

    alhmc.active_learning(problem_named("parabolic"), max_calls=13, seed=0)  # so that imports are not timed
    start = time.perf_counter()
    with ThreadPoolExecutor(_WORKERS) as workers:
        problem = alhmc.Problem(exact.inputs, model)
        result = alhmc.active_learning(
            problem, executor=workers, batch_size=_WORKERS, asynchronous=asynchronous, seed=seed
        )
    assert exact.reference is not None
    return Outcome.of(result, exact.reference, time.perf_counter() - start), sum(durations)


def _uneven(bench: Bench) -> Iterator[Row]:
    for name in ("four-branch-6", "truss23"):
        of_rounds = None
        for asynchronous in (False, True):
            studies = bench.map(functools.partial(_study, name, asynchronous), 10)
            summary = Summary(outcome for outcome, _ in studies)
            of_rounds = of_rounds or summary.cpu
            yield {
                "problem": name,
                "asynchronous": asynchronous,
                **summary.columns("calls", "error", "covered", "converged"),
                "workers busy": percent(np.mean([busy for _, busy in studies]) / (_WORKERS * summary.cpu)),
                "wall s": f"{summary.cpu:.0f}",
                "of rounds": f"{summary.cpu / of_rounds:.2f}",
            }


def _large_log() -> Iterator[Row]:
    seconds, memory = json.loads(
        subprocess.run([sys.executable, "-c", _LARGE_LOG], capture_output=True, check=True).stdout
    )
    yield {"CPU s": f"{seconds:.1f}", "added MB": f"{memory:.0f}"}
