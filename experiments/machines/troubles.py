"""Studies with on_error="fail" on a machine that kills them, their workers and their solvers, and has outages."""

import contextlib
import random
import signal
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import psutil
from scipy.special import ndtr

import alhmc
from alhmc.records.contents import read_journal
from experiments.harness import Bench, Row

# The structure collapses where the first argument is above 3.4, which is beyond its limit of 3.
_SOLVER = """
sleep 0.2
if [ -e "$3/down" ]; then echo "licence server unreachable" >&2; exit 1; fi
awk -v a="$1" 'BEGIN { if (a > 3.4) { print "no convergence"; exit 1 }; printf "u %.9e", a }' || exit $?
echo "$1 $2" >> "$3/finished"
"""
_STUDY = """
import sys, alhmc
folder = sys.argv[1]
command = alhmc.Command(["sh", folder + "/solver.sh", "{{x1}}", "{{x2}}", folder], outputs={"u": "u (.+)"})
problem = alhmc.Problem(alhmc.Inputs.standard_normal(2), "3 - u", model=command)
try:
    alhmc.active_learning(problem, on_error="fail", workers=2, seed=int(sys.argv[2]), workdir=folder + "/study")
except alhmc.ModelError:
    sys.exit(3)
"""
_COLLAPSE = 3.4
_OUTCOMES = (
    "journalled runs lost",
    "runs that reached their end twice",
    "false collapses",
    "studies converged within 10 %",
)
#: How many of each a study gets.
_BLOWS = {"study": 3, "worker": 6, "solver": 9, "outage": 3}
_STUDIES, _STOPPED = 12, 3


def run(bench: Bench) -> None:
    if not bench.quick:
        bench.table("Kills and outages, 12 studies", lambda: _rows(bench))


def _rows(bench: Bench) -> Iterator[Row]:
    tallies = bench.map(_harassed_study, _STUDIES)
    for key in (*_BLOWS, *_OUTCOMES):
        label = key if key in _OUTCOMES else "outages" if key == "outage" else f"kills of a {key}"
        yield {"what": label, "how many": sum(tally[key] for tally in tallies)}


def _harassed_study(seed: int) -> Counter[str]:
    moments, tally = random.Random(seed), Counter[str]()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "solver.sh").write_text(_SOLVER)
        journals, blows = [], [blow for blow, count in _BLOWS.items() for _ in range(count)]
        moments.shuffle(blows)
        while not (folder / "study" / "result.json").exists():
            with (folder / "errors").open("w") as errors:
                study = psutil.Popen([sys.executable, "-c", _STUDY, name, str(seed)], stderr=errors)
            while blows and _wait_for_solver(study):
                time.sleep(moments.uniform(0, 0.4))
                if _strike(blows[-1], study, folder, moments):
                    tally[blows.pop()] += 1
            if study.wait() not in (0, _STOPPED, -signal.SIGKILL, None):
                raise RuntimeError(f"the study ended with an error:\n{(folder / 'errors').read_text()}")
            journals.append([tuple(line["x"]) for line in _journal(folder) if "outputs" in line])
        result = alhmc.Result.from_json((folder / "study" / "result.json").read_text())
        finished = (folder / "finished").read_text().splitlines()
        controls = sum(line.get("why") == "machine" for line in _journal(folder))
    assert result.design is not None
    x, g = result.design
    kept = {tuple(point) for point in x.tolist()}
    lost = len({point for journal in journals for point in journal} - kept)
    false_collapses = int(((g == -float("inf")) & (x[:, 0] <= _COLLAPSE)).sum())
    is_right = result.converged and abs(result.pf / ndtr(-3) - 1) < 0.1
    made_again = len(finished) - len(set(finished)) - controls
    tally.update(dict(zip(_OUTCOMES, (lost, made_again, false_collapses, int(is_right)), strict=True)))
    return tally


def _journal(folder: Path) -> list[dict[str, Any]]:
    contents = read_journal(folder / "study")
    return [*contents.runs, *contents.notes]


def _processes(study: psutil.Popen, mark: str) -> list[psutil.Process]:
    found = []
    with contextlib.suppress(psutil.Error):
        for child in study.children(recursive=True):
            with contextlib.suppress(psutil.Error):
                found += [child] * any(mark in argument for argument in child.cmdline()[1:3])
    return found


def _wait_for_solver(study: psutil.Popen) -> bool:
    while study.poll() is None and not _processes(study, "solver.sh"):
        time.sleep(0.05)
    return study.poll() is None


def _strike(blow: str, study: psutil.Popen, folder: Path, moments: random.Random) -> bool:
    """Whether there was something to hit. Only this study's own processes are signalled."""
    if blow == "outage":
        (folder / "down").touch()
        time.sleep(moments.uniform(0.1, 2.0))
        (folder / "down").unlink()
        return True
    victims = [study] if blow == "study" else _processes(study, "solver.sh" if blow == "solver" else "popen_loky")
    if not victims or study.poll() is not None:
        return False
    try:
        moments.choice(victims).kill()
    except psutil.NoSuchProcess:
        return False
    if blow == "study":
        study.wait()
    return True
