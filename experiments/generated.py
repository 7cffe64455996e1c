"""Active learning on generated problems, each of which it meets once."""

import functools
from collections.abc import Iterator

from experiments.harness import Bench, Outcome, Row, Summary, percent, solve
from experiments.problems.families import FAMILIES
from experiments.problems.generated import generated

MAX_CALLS = 200


def run(bench: Bench) -> None:
    bench.table("Generated problems, 12 of each family", lambda: _rows(bench))


def solve_generated(family: str, index: int) -> Outcome:
    """The index is also the seed."""
    return solve("active_learning", functools.partial(generated, family, index), {"max_calls": MAX_CALLS}, index)


def _rows(bench: Bench) -> Iterator[Row]:
    everything = []
    for family in bench.some(FAMILIES):
        everything += (outcomes := bench.map(functools.partial(solve_generated, family), 12))
        yield _row(family, outcomes)
    yield _row(f"**all {len(everything)}**", everything)


def _row(name: str, outcomes: list[Outcome]) -> Row:
    summary, converged = Summary(outcomes), [one for one in outcomes if one.converged]
    others = [one for one in outcomes if not one.converged]
    return {
        "family": name,
        **summary.columns("median calls", "calls", "most calls", "converged", "covered"),
        "error if converged": percent(Summary(converged).error, 1) if len(converged) > 1 else "",
        "covered if not": f"{sum(one.covered for one in others)} of {len(others)}" if others else "",
        **summary.columns("converged and 20 % off", "own s a call"),
    }
