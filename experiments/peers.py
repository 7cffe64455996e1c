"""Active learning and subset simulation beside Pystra and OpenTURNS, each peer in an environment of its own."""

import json
import math
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from experiments.engineering import PUBLISHED
from experiments.harness import Bench, Outcome, Row, Summary, problem_named
from experiments.peer_runner import SECONDS

_ROOT = Path(__file__).parents[1]
# What the built-in problems need; they load without torch.
_FOR_PROBLEMS = ["numpy", "scipy", "psutil"]
# The oldest Python that each peer takes, and what to install.
_PEERS = {
    "pystra": (12, ["pystra==2.0.*", "scikit-learn", *_FOR_PROBLEMS]),
    "openturns": (11, ["openturns==1.28.*", *_FOR_PROBLEMS]),
}
_LABELS = {"pystra": "Pystra 2.0", "openturns": "OpenTURNS 1.28"}
_TURNS = 4


def run(bench: Bench) -> None:
    learning = ["four-branch-6", "four-branch-7", "nonlinear-oscillator"]
    bench.table(
        "Active learning beside Pystra, 20 seeds", lambda: _rows(bench, "active_learning", "pystra", learning, 20)
    )
    if not bench.quick:
        bench.table("Engineering problems beside both, 1 seed", lambda: _engineering(bench))
    subset = ["linear-d100-b4", "linear-d100-b6", "convex", "parabolic"]
    bench.table(
        "Subset simulation beside OpenTURNS, 200 seeds",
        lambda: _rows(bench, "subset_simulation", "openturns", subset, 200),
    )


def _rows(bench: Bench, method: str, peer: str, names: list[str], seeds: int) -> Iterator[Row]:
    pythons = {method: sys.executable, peer: _environment(peer)}
    if pythons[peer] is None:
        print(f"{_LABELS[peer]} is left out: it needs Python 3.{_PEERS[peer][0]} or later on PATH.", file=sys.stderr)
    turns = 1 if bench.quick else _TURNS
    for name in bench.some(names):
        outcomes: dict[str, list[Outcome]] = {library: [] for library, python in pythons.items() if python}
        for turn in range(turns):  # the libraries take turns, so that a change in the machine's load hits both
            for library in outcomes:
                outcomes[library] += _solve(str(pythons[library]), library, name, bench.seeds(seeds)[turn::turns])
        for library, found in outcomes.items():
            columns = Summary(found).columns("calls", "error", "covered", "converged", "CPU s")
            yield {"problem": name, "library": _LABELS.get(library, "alhmc"), **columns}


def _engineering(bench: Bench) -> Iterator[Row]:
    """The table of engineering problems has our own figures."""
    pythons = {"Pystra 2.0": ("pystra", _environment("pystra"))}
    pythons["OpenTURNS 1.28"] = "openturns-learning", _environment("openturns")
    jobs = [(name, label) for name in PUBLISHED for label, (_, python) in pythons.items() if python]

    def solve(job: tuple[str, str]) -> list[Outcome]:
        library, python = pythons[job[1]]
        found = []
        for seed in bench.seeds(1):
            try:
                found += _solve(str(python), library, job[0], range(seed, seed + 1), timeout=2 * SECONDS)
            except subprocess.TimeoutExpired:  # within one step, where it cannot be stopped
                found.append(Outcome(math.nan, 0, False, False, 2 * SECONDS))
        return found

    with ThreadPoolExecutor(bench.processes) as pool:
        for (name, label), found in zip(jobs, pool.map(solve, jobs), strict=True):
            yield {
                "problem": name,
                "library": label,
                "calls": ", ".join(str(one.calls or "?") for one in found),
                "pf / reference": ", ".join("none" if math.isnan(one.ratio) else f"{one.ratio:.3g}" for one in found),
                "converged": sum(one.converged for one in found),
                "CPU s": f"{sum(one.cpu for one in found) / len(found):.0f}",
            }


def _solve(python: str, library: str, name: str, seeds: range, timeout: float | None = None) -> list[Outcome]:
    command = [python, "-m", "experiments.peer_runner", library, name, *map(str, seeds)]
    printed = subprocess.run(command, cwd=_ROOT, stdout=subprocess.PIPE, text=True, check=True, timeout=timeout).stdout
    reference = problem_named(name).reference
    assert reference is not None
    return [
        Outcome(pf / reference, calls, low <= reference <= high, converged, cpu)
        for pf, (low, high), converged, calls, cpu in json.loads(printed.splitlines()[-1])
    ]


def _environment(peer: str) -> str | None:
    """The Python of the peer's own environment, which is made on first use."""
    folder, (oldest, requirements) = _ROOT / ".peers" / peer, _PEERS[peer]
    python, ready = folder / "bin" / "python", folder / ".installed"
    if not ready.exists() or ready.read_text() != str(requirements):
        base = _find_python(oldest)
        if base is None:
            return None
        subprocess.run([base, "-m", "venv", "--clear", str(folder)], check=True)
        subprocess.run([str(python), "-m", "pip", "install", "--quiet", *requirements], check=True, stdout=sys.stderr)
        ready.write_text(str(requirements))
    return str(python)


def _find_python(oldest: int) -> str | None:
    if sys.version_info >= (3, oldest):
        return sys.executable
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"), "versions")
    for minor in range(oldest, oldest + 4):
        for candidate in (shutil.which(f"python3.{minor}"), *pyenv.glob(f"3.{minor}.*/bin/python")):
            if candidate and subprocess.run([str(candidate), "-V"], capture_output=True).returncode == 0:
                return str(candidate)
    return None
