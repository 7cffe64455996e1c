"""Active learning on generated problems, each of which it meets once."""

import functools
import time
from collections.abc import Iterable, Iterator

import alhmc
from experiments import forecast
from experiments.harness import Bench, Outcome, Row, Summary, percent
from experiments.problems.families import FAMILIES
from experiments.problems.generated import generated

MAX_CALLS = 200


def run(bench: Bench) -> None:
    studies = functools.cache(lambda family: bench.map(functools.partial(_study, family), 12))
    families = bench.some(FAMILIES)
    outcomes = ((family, [outcome for outcome, _ in studies(family)]) for family in families)
    bench.table("Generated problems, 12 of each family", lambda: _rows(outcomes))
    recorded = (record for family in families for _, record in studies(family))
    bench.table("The forecast of the runs to go", lambda: forecast.rows_of(list(recorded)))


def solve_generated(family: str, index: int) -> Outcome:
    return _study(family, index)[0]


def _study(family: str, index: int) -> tuple[Outcome, forecast.Recorded]:
    """The index is also the seed."""
    problem, start = generated(family, index), time.process_time()
    assert problem.reference is not None
    result = alhmc.active_learning(problem, max_calls=MAX_CALLS, seed=index)
    outcome = Outcome.of(result, problem.reference, time.process_time() - start)
    return outcome, forecast.Recorded.of(result, problem.reference)


def _rows(by_family: Iterable[tuple[str, list[Outcome]]]) -> Iterator[Row]:
    everything = []
    for family, outcomes in by_family:
        everything += outcomes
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
