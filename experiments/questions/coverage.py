"""How often the interval holds where that is hardest, and what each correction of the uncertainty adds."""

import functools
import itertools
import time
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

import alhmc
from experiments.ablated_studies import Study
from experiments.ablations import without
from experiments.generated import MAX_CALLS
from experiments.harness import Bench, Outcome, Row, Summary, percent, problem_named
from experiments.problems.families import FAMILIES
from experiments.problems.generated import generated
from experiments.problems.generated_questions import with_scatter

_SEEDED = " with a seed"
_HARDEST = ("frame3", "frame-21", "borehole", "second_order")
_TAKEN_OUT = ("nothing", "the four corrections together", "these and the inflation")


class Covered(NamedTuple):
    outcome: Outcome
    #: Whether the surrogate's own bounds, before the calibration and the sampling error, hold the reference.
    by_the_bounds: bool
    #: The upper end of the interval over the estimate.
    reach: float


def run(bench: Bench) -> None:
    bench.table("Coverage on the hardest problems, 40 seeds", lambda: _hardest(bench))
    bench.table("Corrections of the uncertainty, taken out together", lambda: _ablated(bench))


def _covered(heuristic: str, study: Study) -> Covered:
    name, seed = study
    options: dict[str, Any] = {"max_calls": MAX_CALLS}
    if name.endswith(_SEEDED):
        problem = with_scatter(name.removesuffix(_SEEDED), seed)
    elif name in FAMILIES:
        problem = generated(name, seed)
    else:
        problem, options = problem_named(name), {}
    assert problem.reference is not None
    start = time.process_time()
    with without(heuristic):
        result = alhmc.active_learning(problem, seed=seed, **options)
    outcome, last = Outcome.of(result, problem.reference, time.process_time() - start), result.history[-1]
    reach = result.interval[1] / result.pf if result.pf else np.inf
    return Covered(outcome, last["pf_lower"] <= problem.reference <= last["pf_upper"], reach)


def _columns(bench: Bench, heuristic: str, studies: Sequence[Study]) -> Row:
    found = list(bench.each(functools.partial(_covered, heuristic), studies))
    summary = Summary(one.outcome for one in found)
    return {
        "studies": len(found),
        **summary.columns("calls", "converged", "converged and 20 % off", "covered"),
        "covered by the bounds alone": percent(float(np.mean([one.by_the_bounds for one in found]))),
        "median upper end / pf": f"{np.median([one.reach for one in found]):.2f}",
    }


def _hardest(bench: Bench) -> Iterator[Row]:
    for name in bench.some(_HARDEST):
        yield {"problem": name, **_columns(bench, "nothing", [(name, seed) for seed in bench.seeds(40)])}
    if not bench.quick:
        seeded = list(zip(itertools.cycle(family + _SEEDED for family in FAMILIES), bench.seeds(40)))
        yield {"problem": "generated, with a seed", **_columns(bench, "nothing", seeded)}


def _ablated(bench: Bench) -> Iterator[Row]:
    """Each row has two problems of each family, and ten seeds of each frame."""
    studies = [(family, index) for family in bench.some(FAMILIES) for index in bench.seeds(2)]
    studies += [] if bench.quick else [(frame, seed) for frame in _HARDEST[:2] for seed in bench.seeds(10)]
    for heuristic in bench.some(_TAKEN_OUT):
        yield {"without": heuristic, **_columns(bench, heuristic, studies)}
