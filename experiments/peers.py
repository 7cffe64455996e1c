"""Active learning and subset simulation beside Pystra and OpenTURNS, each peer in an environment of its own."""

import json
import math
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from experiments.harness import Bench, Outcome, Row, Summary, problem_named
from experiments.peer_side.models import BEAM_PF

_ROOT = Path(__file__).parents[1]
# What the built-in problems need; they load without torch.
_FOR_PROBLEMS = ["numpy", "scipy", "psutil"]
# The oldest Python that each peer takes, and what to install.
_PEERS = {
    "pystra": (12, ["pystra==2.0.*", "scikit-learn", *_FOR_PROBLEMS]),
    "openturns": (11, ["openturns==1.28.*", *_FOR_PROBLEMS]),
}
_LABELS = {"pystra": "Pystra 2.0", "pystra-defaults": "Pystra 2.0, its defaults", "openturns": "OpenTURNS 1.28"}
_TURNS = 4
# OpenTURNS for its CPU time, before any result had been seen; Pystra's default Monte Carlo cannot reach that Pf.
_LEFT_OUT = [("openturns", "borehole"), ("pystra-defaults", "borehole")]


def run(bench: Bench) -> None:
    bench.table("Active learning beside both, 3 seeds", lambda: _learning(bench))
    bench.table("Subset simulation beside OpenTURNS, 200 seeds", lambda: _subset(bench))


def _learning(bench: Bench) -> Iterator[Row]:
    """Few problems, since a peer's study takes up to twenty minutes."""
    pythons = {"active_learning": sys.executable} | _installed("openturns", "pystra")
    if "pystra" in pythons:
        pythons["pystra-defaults"] = pythons["pystra"]
    for name in bench.some(["four-branch-6", "beam", "truss23", "borehole"]):
        for library, python in pythons.items():
            if (library, name) in _LEFT_OUT:
                continue
            found = _solve(python, library, name, bench.seeds(3)[: 1 if bench.quick else None])
            yield {
                "problem": name,
                "library": _LABELS.get(library, "alhmc"),
                "calls": ", ".join(str(one.calls) for one in found),
                "pf / reference": ", ".join("none" if math.isnan(one.ratio) else f"{one.ratio:.2f}" for one in found),
                "covered": sum(one.covered for one in found),
                "converged": sum(bool(one.converged) for one in found),
                "CPU s": f"{sum(one.cpu for one in found) / len(found):.0f}",
            }


def _subset(bench: Bench) -> Iterator[Row]:
    """OpenTURNS gives no verdict on a subset simulation, so there is no column for one."""
    pythons = {"subset_simulation": sys.executable, "openturns-subset": _installed("openturns")["openturns"]}
    turns = 1 if bench.quick else _TURNS
    for name in bench.some(["linear-d100-b4", "linear-d100-b6", "convex", "parabolic"]):
        outcomes: dict[str, list[Outcome]] = {library: [] for library in pythons}
        for turn in range(turns):  # the libraries take turns, so that a change in the machine's load hits both
            for library, python in pythons.items():
                outcomes[library] += _solve(python, library, name, bench.seeds(200)[turn::turns])
        for label, found in zip(("alhmc", _LABELS["openturns"]), outcomes.values(), strict=True):
            answered = [one for one in found if not math.isnan(one.ratio)]
            columns = Summary(answered).columns("calls", "error", "covered", "CPU s")
            yield {"problem": name, "library": label, **columns, "no answer": len(found) - len(answered)}


def _solve(python: str, library: str, name: str, seeds: range) -> list[Outcome]:
    command = [python, "-m", "experiments.peer_side.runner", library, name, *map(str, seeds)]
    printed = subprocess.run(command, cwd=_ROOT, stdout=subprocess.PIPE, text=True, check=True).stdout
    reference = BEAM_PF if name == "beam" else problem_named(name).reference
    assert reference is not None
    return [
        Outcome(pf / reference, calls, low <= reference <= high, converged, cpu)
        for pf, (low, high), converged, calls, cpu in json.loads(printed.splitlines()[-1])
    ]


def _installed(*peers: str) -> dict[str, str]:
    pythons = {peer: _environment(peer) for peer in peers}
    for peer in (peer for peer, python in pythons.items() if python is None):
        print(f"{_LABELS[peer]} is left out: it needs Python 3.{_PEERS[peer][0]} or later on PATH.", file=sys.stderr)
    return {peer: python for peer, python in pythons.items() if python is not None}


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
