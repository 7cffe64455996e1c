"""Active learning on flat results, jumps, votes and many outputs."""

import functools
from collections.abc import Callable, Iterator

import numpy as np

import alhmc
from experiments.generated import MAX_CALLS
from experiments.harness import Bench, Outcome, Row, Summary, solve
from experiments.problems import shapes
from experiments.problems.generated import generated, made_flat, with_sections

#: The number of studies, and the problem of each. The generated ones are new at every seed.
FIXED: dict[str, tuple[int, Callable[[], alhmc.Problem]]] = {
    "a bearing that lifts off": (10, shapes.lifting_bearing),
    "plastic strain of a bar": (10, shapes.plastic_bar),
    "two plastic hinges": (20, shapes.two_hinges),
    "50 yearly stresses": (10, shapes.yearly_loads),
}
DRAWN: dict[str, tuple[int, Callable[[int], alhmc.Problem]]] = {
    "`voting`": (40, functools.partial(generated, "voting")),
    "`member`, made flat": (10, functools.partial(made_flat, "member")),
    "`worst_member`, made flat": (10, functools.partial(made_flat, "worst_member")),
    "`many_sections`, 60 outputs under `max`": (20, with_sections),
    "the same as 60 modes": (10, functools.partial(with_sections, as_modes=True)),
    "2,000 outputs under `max`": (4, functools.partial(with_sections, count=2000)),
}


def run(bench: Bench) -> None:
    bench.table("Flat results, jumps, votes and many outputs", lambda: _rows(bench))


def solve_shape(name: str, seed: int) -> Outcome:
    if name in FIXED:
        return solve("active_learning", FIXED[name][1], {}, seed)
    return solve("active_learning", functools.partial(DRAWN[name][1], seed), {"max_calls": MAX_CALLS}, seed)


def _rows(bench: Bench) -> Iterator[Row]:
    for name, (count, _) in bench.some([*FIXED.items(), *DRAWN.items()]):
        summary = Summary(bench.map(functools.partial(solve_shape, name), count))
        yield {
            "problem": name,
            "studies": len(summary.outcomes),
            **summary.columns("median calls", "most calls"),
            "within 100 calls": np.sum([one.converged and one.calls <= 100 for one in summary.outcomes]),
            **summary.columns("converged", "covered", "converged and 20 % off", "own s a call"),
        }
