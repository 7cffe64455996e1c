"""Active learning on published engineering problems, with noise, gradients and collapse, given g as one number."""

from collections.abc import Iterator
from typing import Any

from experiments.harness import Bench, Row, Summary, trust_row

#: With the calls of a published study, whose sources docs/benchmarks.md gives.
PUBLISHED = {
    "damped-oscillator-15": "1,064",
    "damped-oscillator-21.5": "736",
    "damped-oscillator-27.5": "680",
    "portal-frame": "",
    "roof-truss": "",
    "steel-column": "",
    "borehole": "",
    "frame-21": "235",
    "diffusion-50": "",
    "truss23": "55",
    "four-branch-6": "about 42; 126",
}
_OTHERS: list[tuple[str, int, dict[str, Any], str]] = [
    ("truss23 noisy", 10, {}, ""),
    ("four-branch-6 noisy", 10, {}, ""),
    ("frame34-0.22", 10, {"gradients": True}, "2,519"),
    ("collapse-early", 30, {"on_error": "fail"}, ""),
    ("collapse-sideways", 10, {"on_error": "fail"}, ""),
    ("collapse-d8", 10, {"on_error": "fail"}, ""),
]


def run(bench: Bench) -> None:
    bench.table("Engineering problems, 10 seeds", lambda: _rows(bench))


def _rows(bench: Bench) -> Iterator[Row]:
    rows: list[tuple[str, int, dict[str, Any], str]] = [
        (name, 10, {}, published) for name, published in PUBLISHED.items()
    ] + _OTHERS
    outcomes = []
    for name, seeds, options, published in rows[-3:-2] if bench.quick else rows:
        summary = bench.repeat("active_learning", name, seeds, **options)
        outcomes += summary.outcomes
        yield _row(name + ", gradients" * ("gradients" in options), summary, published)
    yield _row(f"**all {len(outcomes)} runs**", Summary(outcomes), "")


def _row(name: str, summary: Summary, published: str) -> Row:
    return trust_row(name, summary) | summary.columns("own s a call") | {"a published figure": published}
