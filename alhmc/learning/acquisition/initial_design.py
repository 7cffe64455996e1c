"""The runs that need no surrogate."""

from dataclasses import dataclass

from alhmc.learning.acquisition.exploration import INITIAL_DEPTH, default_initial_size, initial_design, spread_out
from alhmc.learning.protocols import Ending, Request, Step, Turn
from alhmc.learning.streams import Stream

_FEWEST_TO_FIT = 2


@dataclass
class Retry:
    """A point just beside each crash, which tells a sporadic one from a region where the solver cannot run."""

    def step(self, turn: Turn) -> Step | None:
        points = turn.known.design.retries(max(turn.room, 0), turn.pending, turn.known.rng(Stream.RETRYING))
        return Request("retry", points) if len(points) else None


@dataclass
class InitialDesign:
    def step(self, turn: Turn) -> Step | None:
        known, design = turn.known, turn.known.design
        wanted = known.settings.initial_size or default_initial_size(known.active.space.dim, known.settings.gradients)
        if turn.room <= 0:
            return Ending.BUDGET if len(design.completed) < _FEWEST_TO_FIT else None
        if (missing := wanted - len(turn.taken)) > 0:
            count = min(missing, turn.room)
            return Request("initial", initial_design(known.active, count, turn.taken, known.rng(Stream.EXPLORING)))
        if len(design.completed) < max(wanted // 2, _FEWEST_TO_FIT):
            depth = INITIAL_DEPTH if design.ran.all() else 1.0  # if the tails crash, try the bulk
            points = spread_out(known.active, turn.count, turn.taken, known.rng(Stream.EXPLORING), depth)
            return Request("initial", points)
        return None
