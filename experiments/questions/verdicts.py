"""Studies that stop at the verdict on a target, which lies at a given distance from the true β."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

import alhmc
from experiments import forecast
from experiments.generated import MAX_CALLS
from experiments.harness import Bench, Row, percent
from experiments.problems.families import FAMILIES
from experiments.problems.generated import generated, made_flat, made_pass_fail, with_a_hidden_mode

_FLAT_FAMILIES = ("member", "worst_member")
_SHIFTS, _BATCH = (-1.5, -0.5, 0.25), 12
_DECEPTIVE = {"flat": made_flat, "pass or fail": made_pass_fail, "a hidden mode": with_a_hidden_mode}
_KINDS: dict[str, Callable[[str, int], alhmc.Problem]] = {"graded": generated, **_DECEPTIVE}


class Judged(NamedTuple):
    meets: bool | None
    calls: int
    covered: bool
    recorded: forecast.Recorded


def run(bench: Bench) -> None:
    bench.table("Stopping at the verdict, 10 problems of each family", lambda: _by_distance(bench))
    bench.table("Verdicts on deceptive problems, 1 of each family", lambda: _deceptive(bench))
    bench.table("Verdicts in rounds of 12, 3 problems of each family", lambda: _in_rounds(bench))


def _judged(cases: Sequence[tuple[float, bool]], options: dict[str, Any], study: tuple[str, str, int]) -> list[Judged]:
    """Solve one problem for each case, which is the target's distance above the true β and whether to stop at it."""
    (kind, family, index), found = study, []
    problem = _KINDS[kind](family, index)
    assert problem.reference is not None
    for shift, stops in cases:
        target = shift - float(special.ndtri(problem.reference))
        result = alhmc.active_learning(
            problem, target=target if stops else None, seed=index, max_calls=MAX_CALLS, **options
        )
        low, high = result.interval
        recorded = forecast.Recorded.of(result, problem.reference)
        found.append(Judged(result.meets(target), result.calls, low <= problem.reference <= high, recorded))
    return found


def _columns(judged: Sequence[Judged]) -> Row:
    verdicts, calls = [one.meets for one in judged], [one.calls for one in judged]
    return {
        "studies": len(judged),
        **{word: verdicts.count(met) for word, met in (("met", True), ("not met", False), ("undecided", None))},
        "median calls": f"{np.median(calls):g}",
        "mean calls": f"{np.mean(calls):.1f}",
        "covered": percent(float(np.mean([one.covered for one in judged])), 1),
    }


def _where(shift: float) -> str:
    return f"{abs(shift):g} {'over' if shift > 0 else 'under'} the true β"


def _by_distance(bench: Bench) -> Iterator[Row]:
    families = [*(("graded", family) for family in FAMILIES), *(("flat", family) for family in _FLAT_FAMILIES)]
    studies = [(kind, family, index) for kind, family in bench.some(families) for index in bench.seeds(10)]
    found = list(bench.each(functools.partial(_judged, [(shift, True) for shift in _SHIFTS], {}), studies))
    for shift, judged in zip(_SHIFTS, zip(*found, strict=True), strict=True):
        halfway = next(row for row in forecast.rows_of([one.recorded for one in judged]) if row["runs made"] == "half")
        yield {"target": _where(shift), **_columns(judged), "forecast holds": halfway["within a factor of 2"]}


def _deceptive(bench: Bench) -> Iterator[Row]:
    """The target lies 0.25 over the true β, so that every "met" is false."""
    for kind in bench.some(_DECEPTIVE):
        studies = [(kind, family, index) for family in bench.some(FAMILIES) for index in bench.seeds(1)]
        found = list(bench.each(functools.partial(_judged, [(0.25, True), (0.25, False)], {}), studies))
        for name, judged in zip(("stops", "runs to its tolerance"), zip(*found, strict=True), strict=True):
            yield {"model": kind, "the study": name, **_columns(judged)}


def _in_rounds(bench: Bench) -> Iterator[Row]:
    studies = [("graded", family, index) for family in bench.some(FAMILIES) for index in bench.seeds(3)]
    cases = [(-0.5, True), (0.5, True)]
    found = list(bench.each(functools.partial(_judged, cases, {"batch_size": _BATCH}), studies))
    for (shift, _), judged in zip(cases, zip(*found, strict=True), strict=True):
        rounds = np.median([np.ceil(one.calls / _BATCH) for one in judged])
        yield {"target": _where(shift), **_columns(judged), "median rounds": f"{rounds:g}"}
