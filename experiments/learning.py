"""Active learning with default settings: calls, error, and whether its verdict can be trusted."""

from collections.abc import Iterator

from experiments.harness import Bench, Row, Summary, trust_row
from experiments.problems.hard import HARD, UNUSUAL

_USUAL = [
    "four-branch-banana",
    "nonlinear-oscillator",
    "cantilever-4.5",
    "frame3",
    "four-branch-6 responses",
]
_PLANE = [
    "parabolic", "convex", "quartic", "himmelblau-95", "himmelblau-50", "cantilever-4.2", "cantilever-4.5",
    "four-branch-banana", *(f"ellipse-banana-r{radius}" for radius in (6, 8, 10, 12, 14)),
]  # fmt: skip
_HIGH = {"linear-d100-b5": 300, "frame34-0.22": 500, "oscillator-0.030 responses": 400}
_COLUMNS = ("calls", "most calls", "error", "covered", "converged", "CPU s")


def run(bench: Bench) -> None:
    bench.table("Usual benchmarks, 20 seeds", lambda: _rows(bench, dict.fromkeys(_USUAL, 300), 20))
    bench.table(
        "Hard shapes and the papers' two-dimensional problems, 10 seeds", lambda: _with_total(bench, [*_PLANE, *HARD])
    )
    bench.table("High dimension, 10 seeds", lambda: _rows(bench, _HIGH, 10))
    if not bench.quick:
        bench.table("First passage given only the maximum, 2 seeds", lambda: _rows(bench, {"oscillator-0.030": 400}, 2))
    bench.table("Unusual shapes, 10 seeds", lambda: _with_total(bench, list(UNUSUAL)))


def _rows(bench: Bench, budgets: dict[str, int], seeds: int) -> Iterator[Row]:
    for name in bench.some(budgets):
        yield {
            "problem": name,
            **bench.repeat("active_learning", name, seeds, max_calls=budgets[name]).columns(*_COLUMNS),
        }


def _with_total(bench: Bench, names: list[str]) -> Iterator[Row]:
    outcomes = []
    for name in bench.some(names):
        summary = bench.repeat("active_learning", name, 10, max_calls=300)
        outcomes += summary.outcomes
        yield trust_row(name, summary)
    yield trust_row(f"**all {len(outcomes)} runs**", Summary(outcomes))
