"""Runs in every class of the discrete inputs that could hold a share of Pf, however rare it is."""

from dataclasses import dataclass

from alhmc.learning.acquisition.exploration import within_cell
from alhmc.learning.protocols import Ending, Request, Step, Turn
from alhmc.learning.streams import Stream

# A cell counts if it would hold this share of the estimate, were all of it to fail.
_SHARE = 0.02
# With few cells each gets the runs that fix a plane, up to a limit. Many are combinations, which tell of each other.
_FEW_CELLS, _MOST_VISITS, _VISITS_OF_MANY = 6, 10, 3


@dataclass
class Visit:
    def step(self, turn: Turn) -> Step | None:
        known, active = turn.known, turn.known.active
        cells, runs = active.classes.cells, active.project(turn.taken)
        wanted = min(active.space.dim + 2, _MOST_VISITS) if len(cells) <= _FEW_CELLS else _VISITS_OF_MANY
        for cell in cells if len(cells) > 1 else ():
            share, missing = turn.estimate.pf / cell.probability, wanted - int(cell.holds(runs).sum())
            if missing > 0 and _SHARE * share < 1:
                if turn.count <= 0:
                    return Ending.BUDGET
                count = min(missing, turn.count)
                points = within_cell(active, cell, count, turn.taken, known.rng(Stream.EXPLORING), _SHARE * share)
                return Request("visit", points)
        return None
