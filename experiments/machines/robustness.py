"""Active learning with a solver's troubles: crashes, batches, kills, and CalculiX itself."""

import functools
import random
import shutil
import subprocess
import sys
import tempfile
import time
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import alhmc
from alhmc.arrays import Array
from alhmc.cli.study_file import StudyFile
from experiments.harness import Bench, Row, problem_named

_EXAMPLES = Path(__file__).parents[2] / "examples"
_KILLED_STUDY = """
import sys, time, alhmc
exact = alhmc.problems.get("four-branch-6")
def model(x):
    with open(sys.argv[1] + "/started.txt", "a") as log:
        print(*x.tolist(), file=log)
    time.sleep(0.1)
    return exact.limit_state(x[None])[0]
result = alhmc.active_learning(alhmc.Problem(exact.inputs, model), seed=int(sys.argv[2]), workdir=sys.argv[1])
print(result.pf / exact.reference, result.calls, int(result.converged))
"""


def run(bench: Bench) -> None:
    bench.table("Crashes on four-branch-6, 20 seeds", lambda: _crashes(bench))
    bench.table("Batches on four-branch-6, 20 seeds", lambda: _batches(bench))
    if not bench.quick:
        bench.table("Workers on four-branch-6, with a model that sleeps 1 s", lambda: _workers(bench))
        bench.table("A study killed at random moments", lambda: _kills(bench))
        if shutil.which("ccx"):
            bench.table("truss23 through CalculiX, 10 seeds", lambda: _calculix(bench))


def _crashing(where: str) -> alhmc.Problem:
    exact = problem_named("four-branch-6")

    def model(x: Array) -> float:
        g = float(exact.limit_state(x[None])[0])
        crashes = zlib.crc32(x.tobytes()) % 10 == 0 if where == "a random 10 % of calls" else g < -0.3
        return np.nan if crashes else g

    problem = alhmc.Problem(exact.inputs, model)
    problem.reference = exact.reference
    return problem


def _crashes(bench: Bench) -> Iterator[Row]:
    for where in ("a random 10 % of calls", "wherever g < -0.3"):
        summary = bench.repeat("active_learning", functools.partial(_crashing, where), 20)
        yield {"the model crashes on": where, **summary.columns("calls", "error", "covered", "converged")}


def _batches(bench: Bench) -> Iterator[Row]:
    problem = problem_named("four-branch-6")
    assert problem.reference is not None
    for size in (1, 8):
        results = [alhmc.active_learning(problem, batch_size=size, seed=seed) for seed in bench.seeds(20)]
        error = np.sqrt(np.mean([(result.pf / problem.reference - 1) ** 2 for result in results]))
        rounds, calls = np.mean([(len(result.history), result.calls) for result in results], axis=0)
        yield {"batch_size": size, "rounds": f"{rounds:.1f}", "calls": f"{calls:.1f}", "error": f"{100 * error:.1f} %"}


def _workers(bench: Bench) -> Iterator[Row]:
    def slow(x: Array) -> float:
        time.sleep(1)
        apart, along = abs(x[0] - x[1]), abs(x[0] + x[1])
        return float(min(3 + 0.1 * apart**2 - along / 2**0.5, 6 / 2**0.5 - apart))

    for workers in (None, 8):
        start = time.perf_counter()
        result = alhmc.active_learning(
            alhmc.Problem(alhmc.Inputs.standard_normal(2), slow), workers=workers, seed=bench.first_seed
        )
        yield {"workers": workers or 1, "calls": result.calls, "wall s": f"{time.perf_counter() - start:.0f}"}


def _kills(bench: Bench) -> Iterator[Row]:
    for seed in bench.seeds(2):
        with tempfile.TemporaryDirectory() as workdir:
            command, log = [sys.executable, "-c", _KILLED_STUDY, workdir, str(seed)], Path(workdir, "started.txt")
            log.touch()
            moments, kills = random.Random(seed), 0
            for _ in range(20):
                size, study = log.stat().st_size, subprocess.Popen(command, stdout=subprocess.DEVNULL)
                while study.poll() is None and log.stat().st_size == size:  # let it get past its imports
                    time.sleep(0.01)
                time.sleep(moments.uniform(0, 0.5))
                kills += study.poll() is None
                study.kill()
                study.wait()
            ratio, calls, converged = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
            repeated = len(log.read_text().splitlines()) - int(calls)
        yield {
            "kills": kills,
            "calls": calls,
            "runs repeated": repeated,
            "pf / reference": ratio[:5],
            "converged": converged == "1",
        }


def _truss_in_calculix() -> alhmc.Problem:
    problem = StudyFile.read(_EXAMPLES / "truss23" / "study.toml").problem()
    problem.reference = problem_named("truss23").reference
    return problem


def _calculix(bench: Bench) -> Iterator[Row]:
    summary = bench.repeat("active_learning", _truss_in_calculix, 10)
    yield summary.columns("calls", "error", "converged", "most calls", "largest error")
