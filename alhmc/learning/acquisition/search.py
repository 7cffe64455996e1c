"""With no failure in sight the surrogate's σ is no guide, so every other run searches the tails."""

from dataclasses import dataclass

from alhmc.learning.acquisition.space_filling import INITIAL_DEPTH, spread_out
from alhmc.learning.checkpoint import stored
from alhmc.learning.domain.iso_density import DEEPEST
from alhmc.learning.estimation.three_fold import SMALLEST_PF
from alhmc.learning.protocols import Ending, Request, Step
from alhmc.learning.state import State
from alhmc.learning.streams import Stream

# The search starts at the depth of the initial design, and goes deeper by this factor with each run.
_DEEPENING = 10**-0.5


@dataclass
class TailSearch:
    spent: int = stored("searched", 0)

    def propose(self, state: State) -> Step | None:
        if state.estimate.pf >= SMALLEST_PF or state.design.has_failure or state.frame is not None:
            return None
        if self.spent >= 2 * state.patience:
            return Ending.NO_FAILURE
        if state.last_stage != "enrich" and state.reachable.any():
            return None
        self.spent += state.count
        depth = max(INITIAL_DEPTH * _DEEPENING**self.spent, DEEPEST)
        return Request("search", spread_out(state.active, state.count, state.taken, state.rng(Stream.EXPLORING), depth))
