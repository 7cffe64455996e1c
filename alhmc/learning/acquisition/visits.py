"""Runs in every class of the discrete inputs that could hold a share of Pf, however rare it is."""

from dataclasses import dataclass

from alhmc.learning.acquisition.space_filling import within_cell
from alhmc.learning.protocols import Ending, Request, Step
from alhmc.learning.state import State
from alhmc.learning.streams import Stream

# A cell gets runs if its own probability exceeds this fraction of the estimated failure probability.
_SHARE = 0.02
# If there are few cells, each gets enough runs to fit a plane, up to a limit. Many cells are combinations of classes,
# which carry information about each other, so each needs fewer runs.
_FEW_CELLS, _MOST_VISITS, _VISITS_OF_MANY = 6, 10, 3


@dataclass
class ClassVisits:
    def propose(self, state: State) -> Step | None:
        active = state.active
        cells, runs = active.classes.cells, active.project(state.taken)
        wanted = min(active.space.dim + 2, _MOST_VISITS) if len(cells) <= _FEW_CELLS else _VISITS_OF_MANY
        for cell in cells if len(cells) > 1 else ():
            share, missing = (
                state.estimate.joint / cell.probability,
                (1 if cell in active.classes.cases else wanted) - int(cell.holds(runs).sum()),
            )
            if missing > 0 and _SHARE * share < 1:
                if state.count <= 0:
                    return Ending.BUDGET
                count = min(missing, state.count)
                points = within_cell(active, cell, count, state.taken, state.rng(Stream.EXPLORING), _SHARE * share)
                return Request("visit", points)
        return None
