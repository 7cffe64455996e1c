"""Runs around a lone run, from which the surrogate learns the slope of a mode that only this run has touched."""

import numpy as np

from alhmc.arrays import Array
from alhmc.learning.estimation.doubts import steep_runs
from alhmc.learning.protocols import Lead
from alhmc.learning.state import State
from alhmc.learning.streams import Stream


def neighbours(state: State, row: int, count: int) -> Array:
    """Return `count` points, shape (count, d), that lie one standard deviation from the run in this row."""
    steps = state.active.without_the_rest(state.rng(Stream.EXPLORING).standard_normal((count, state.space.dim)))
    return np.asarray(state.design.z[row] + steps / np.linalg.norm(steps, axis=1, keepdims=True))


def around_a_steep_failure(state: State) -> Lead | None:
    """Ask for runs around the worst steep failure, if such failures cast doubt on the verdict "met".

    It stops asking when d + 1 runs are steep, since that many define the plane of their mode.
    """
    if not state.estimate.is_in_doubt:
        return None
    rows = np.flatnonzero(steep_runs(state, state.estimate))
    if not len(rows) or (lacking := state.active.space.dim + 1 - len(rows)) <= 0:
        return None
    g = state.model.of_mode(state.estimate.query.mode).system.value(state.design.responses)
    worst = int(rows[g[rows].argmin()])
    return Lead("search", lambda count: neighbours(state, worst, min(count, lacking)), is_open_ended=True)
