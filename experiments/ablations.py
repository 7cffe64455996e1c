"""What each heuristic of active learning is worth: the same studies with it and without it.

One earns its place if without it wrong verdicts rise, coverage falls under 93 %, or calls rise by 5 %.
"""

import contextlib
import functools
import math
from collections.abc import Iterator
from typing import Any
from unittest import mock

import numpy as np
from scipy import stats

from alhmc.learning.acquisition.probes import Probes
from experiments.generated import MAX_CALLS, solve_generated
from experiments.harness import Bench, Outcome, Row, Summary, solve
from experiments.problems.families import FAMILIES
from experiments.problems.generated import made_flat
from experiments.problems.hard import HARD, UNUSUAL

_LEARNING, _FLAT = "alhmc.learning", "flat "
_BUILT_IN = ["four-branch-6", "portal-frame", "truss23", "steel-column", "borehole", "quartic", "himmelblau-50"]


def _validation_points(fewest: int, most: int) -> dict[str, Any]:
    return {
        f"{_LEARNING}.loop.Probes": functools.partial(Probes, owed=fewest),
        f"{_LEARNING}.acquisition.probes._MOST_VALIDATED": most,
    }


#: What is taken out, and the names that are replaced for that.
ABLATIONS: dict[str, dict[str, Any]] = {
    "nothing": {},
    "reselection before the end": {f"{_LEARNING}.loop.reselected": lambda state, *_: state},
    "the choice of how many to validate": _validation_points(8, 8),
    "all validation points": _validation_points(0, 0),
    "local minima": {f"{_LEARNING}.acquisition.local_minima.LocalMinima.propose": lambda *_: None},
    "the shift of the estimate": {f"{_LEARNING}.estimation.spread._FARTHEST_CENTRE": 0.0},
    "the local scaling of σ": {"surrogates.gp.posterior.local_variances": lambda *_: None},
    "the fit to signs alone": {"surrogates.selection._FIRST_SIGN_COMPARISON": math.inf},
    "residuals in verification": {f"{_LEARNING}.estimation.verification.Correction.steadied_by": lambda own, *_: own},
    "logarithms as coordinates": {f"{_LEARNING}.domain.features._LEAST_SIZE": math.inf},
    "a new search after an outlier": {"surrogates.gp.regression.Regression.is_surprised": lambda *_: False},
    "piecewise models": {"surrogates.structures.piecewise.Piecewise.suits": lambda *_: False},
    "runs off the plateau": {f"{_LEARNING}.acquisition.plateau.OffPlateau.propose": lambda *_: None},
    "ridges": {"surrogates.structures.ridge.Ridge.suits": lambda *_: False},
}


# These act on flat results alone.
_OF_PLATEAUS = ["runs off the plateau"]


def run(bench: Bench) -> None:
    """On the indices and seeds from 0, which are those for trying ideas."""
    seeds = range(len(bench.seeds(4)))
    studies = [(name, seed) for name in bench.some([*FAMILIES, *HARD, *UNUSUAL, *_BUILT_IN]) for seed in seeds]
    general = [heuristic for heuristic in ABLATIONS if heuristic not in _OF_PLATEAUS]
    bench.table(f"Ablations, {len(studies)} studies each", lambda: _rows(bench, studies, general))
    flat = [(_FLAT + name, seed) for name in bench.some(FAMILIES) for seed in seeds]
    bench.table(
        f"Ablations on flat results, {len(flat)} studies each", lambda: _rows(bench, flat, ["nothing", *_OF_PLATEAUS])
    )


@contextlib.contextmanager
def without(heuristic: str) -> Iterator[None]:
    with contextlib.ExitStack() as patches:
        for name, replacement in ABLATIONS[heuristic].items():
            patches.enter_context(mock.patch(name, replacement))
        yield


def solve_without(heuristic: str, study: tuple[str, int]) -> Outcome:
    name, seed = study
    with without(heuristic):
        if name.startswith(_FLAT):
            problem = functools.partial(made_flat, name.removeprefix(_FLAT), seed)
            return solve("active_learning", problem, {"max_calls": MAX_CALLS}, seed)
        return solve_generated(name, seed) if name in FAMILIES else solve("active_learning", name, {}, seed)


def _rows(bench: Bench, studies: list[tuple[str, int]], heuristics: list[str]) -> Iterator[Row]:
    whole: list[Outcome] = []
    for heuristic in heuristics[: 2 if bench.quick else None]:
        outcomes = list(bench.each(functools.partial(solve_without, heuristic), studies))
        whole = whole or outcomes
        yield compared(heuristic, outcomes, whole)


def compared(heuristic: str, outcomes: list[Outcome], whole: list[Outcome]) -> Row:
    summary, calls = Summary(outcomes), Summary(whole).calls
    more = np.array([one.calls - other.calls for one, other in zip(outcomes, whole, strict=True)]) / calls
    return {
        "without": heuristic,
        **summary.columns("calls"),
        "more calls": f"{100 * more.mean():+.1f} ± {100 * stats.sem(more):.1f} %",
        **summary.columns("converged", "covered", "converged and 20 % off", "CPU s"),
    }
