"""The learning has converged when P̂f⁺ and P̂f⁻ have closed around P̂f⁰ (Dubourg, Sudret and Bourinet, 2011)."""

from dataclasses import dataclass

from alhmc.learning.checkpoint import stored
from alhmc.learning.protocols import Ending
from alhmc.learning.state import State

#: For so many iterations running.
CLOSED_STREAK = 2
# In tolerances of Pf: what may lie in the 4σ band.
_WITHIN_THE_BAND = 2.0


@dataclass
class Bounds:
    closed_streak: int = stored("closed_streak", 0)
    #: Runs spent on the 4σ band after the bounds had closed.
    spent_on_the_band: int = stored("doubted", 0)

    def check(self, state: State) -> Ending | None:
        self.closed_streak = self.closed_streak + 1 if self._are_closed(state) else 0
        return Ending.CLOSED if self.closed_streak >= CLOSED_STREAK else None

    def _are_closed(self, state: State) -> bool:
        """What lies inside regions of crashes does not count, since no run can settle it."""
        design, estimate, tolerance = state.design, state.estimate, state.settings.tolerance
        reachable = state.reachable
        if not (design.has_failure or len(design.crashes)) or estimate.gap(reachable) > tolerance:
            return False
        # Censored values never make a surrogate very sure, so the band gets only so many runs.
        if estimate.band(reachable) <= _WITHIN_THE_BAND * tolerance or self.spent_on_the_band >= state.patience:
            return True
        self.spent_on_the_band += state.settings.batch_size - len(state.pending)
        return False
