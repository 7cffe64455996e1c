"""Runs in every class of the discrete inputs that could hold a share of Pf, however rare it is."""

import functools

from alhmc.arrays import Array
from alhmc.learning.acquisition.space_filling import within_cell
from alhmc.learning.domain.classes import Cell
from alhmc.learning.protocols import Ending, Lead
from alhmc.learning.state import State
from alhmc.learning.streams import Stream

# A cell gets runs if its own probability exceeds this fraction of the estimated failure probability.
_SHARE = 0.02
# If there are few cells, each gets enough runs to fit a plane, up to a limit. Many cells are combinations of classes,
# which carry information about each other, so each needs fewer runs.
_FEW_CELLS, _MOST_VISITS, _VISITS_OF_MANY = 6, 10, 3


def class_visits(state: State) -> Lead | None:
    """Return a lead to the first cell that matters and still lacks runs."""
    classes, runs = state.active.classes, state.active.project(state.taken)
    if len(classes.cells) == 1:
        return None
    wanted = min(state.active.space.dim + 2, _MOST_VISITS) if len(classes.cells) <= _FEW_CELLS else _VISITS_OF_MANY
    for cell in classes.cells:
        depth = _SHARE * (state.estimate.joint / cell.probability)
        missing = (1 if cell in classes.cases else wanted) - int(cell.holds(runs).sum())
        if missing > 0 and depth < 1:
            return Lead("visit", functools.partial(_points, state, cell, missing, depth), if_refused=Ending.BUDGET)
    return None


def _points(state: State, cell: Cell, missing: int, depth: float, count: int) -> Array:
    return within_cell(state.active, cell, min(missing, count), state.taken, state.rng(Stream.EXPLORING), depth)
