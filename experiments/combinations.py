"""Features against each other, and tables in many layouts: is any answer wrong with no word of it?"""

import collections
import functools
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from experiments.drawn import studies
from experiments.drawn.files import data_tables, listings, solver_tables
from experiments.drawn.verdict import CRASHED, REFUSED, RIGHT, SAID, SILENT, Verdict
from experiments.harness import Bench, Row

Judge = Callable[[int, Path], Verdict]


def run(bench: Bench) -> None:
    bench.table(
        "Drawn tables",
        lambda: _rows(
            bench,
            {
                "solvers' tables": solver_tables.judge,
                "solvers' listings": listings.judge,
                "measured data": data_tables.judge,
            },
        ),
    )
    bench.table("Drawn studies", lambda: studies.rows(bench.map(studies.judge, 300)))


def _rows(bench: Bench, judges: dict[str, Judge]) -> Iterator[Row]:
    for name, judge in judges.items():
        counts = collections.Counter(verdict.outcome for verdict in bench.map(functools.partial(_judged, judge), 1000))
        yield {"drawn": name, **{outcome: counts[outcome] for outcome in (RIGHT, REFUSED, SAID, SILENT, CRASHED)}}


def _judged(judge: Judge, index: int) -> Verdict:
    with tempfile.TemporaryDirectory() as folder:
        verdict = judge(index, Path(folder))
    if verdict.is_a_fault:
        print(f"{verdict.outcome}: {verdict.drawn}\n  {verdict.seen}", file=sys.stderr, flush=True)
    return verdict
