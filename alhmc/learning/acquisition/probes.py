"""What has to hold before a study may end: closed bounds, no probe left, and crash regions outlined."""

from dataclasses import dataclass

import numpy as np

from alhmc.learning.acquisition.local_minima import hollows
from alhmc.learning.estimation.three_fold import NEARLY_CLOSED, ThreeFold
from alhmc.learning.protocols import Ending, Request, Step, Turn
from alhmc.learning.streams import Stream
from alhmc.samplers.mixture import MANY_DIMENSIONS

_CHALLENGES, _MORE_AFTER_A_MISS = 8, 2
_TURNS_CLOSED = 2
# In tolerances of Pf: what may lie in the outskirts, and what a crash region may hide without being outlined.
_OUTSKIRTS, _NEGLIGIBLE_CRASH_REGION = 2.0, 0.25


@dataclass
class Bounds:
    """Asks for nothing itself, but tells the reasons after it for how long the bounds have been closed."""

    closed_streak: int = 0
    #: Runs spent on the outskirts after the bounds had closed.
    doubted: int = 0

    def step(self, turn: Turn) -> Step | None:
        turn.closed_streak = self.closed_streak = self.closed_streak + 1 if self._are_closed(turn, turn.estimate) else 0
        return None

    @property
    def have_held(self) -> bool:
        return self.closed_streak >= _TURNS_CLOSED

    def confirm(self, turn: Turn) -> bool:
        """By a precise estimate, once they have been closed for long enough."""
        if not self.have_held:
            return False
        turn.known.heed_rivals()
        turn.latest = turn.known.precise_estimate()
        if not self._are_closed(turn, turn.latest):
            self.closed_streak = 0
        return bool(self.closed_streak)

    def _are_closed(self, turn: Turn, estimate: ThreeFold) -> bool:
        """Doubt inside regions of crashes does not count, since no run can settle it."""
        known, tolerance = turn.known, turn.known.settings.tolerance
        reachable = known.design.crash_margin(estimate.samples.z) > 0
        if not (known.has_seen_failure() or len(known.design.crashes)) or estimate.gap(reachable) > tolerance:
            return False
        # Signs alone never make a surrogate very sure, so the outskirts get only so many runs.
        if estimate.outskirts(reachable) <= _OUTSKIRTS * tolerance or self.doubted >= turn.patience:
            return True
        self.doubted += known.settings.batch_size - len(turn.pending)
        return False


@dataclass
class Probe:
    """Runs where the surrogate is sure, in case that it has missed a mode."""

    #: Challenges put to the surrogate, and how many more it must pass.
    challenged: int = 0
    owed: int = _CHALLENGES

    def step(self, turn: Turn) -> Step | None:
        known, estimate, count = turn.known, turn.estimate, max(turn.count, 1)
        if turn.last_stage == "probe" and estimate.gap() > NEARLY_CLOSED * known.settings.tolerance:
            self.owed = min(self.owed + _MORE_AFTER_A_MISS, _CHALLENGES)  # it was wrong once, so it may be again
        if not turn.closed_streak:
            return None
        points = known.prober.probes(estimate.pf, turn.taken, count, known.rng(Stream.EXPLORING))
        if turn.count <= 0:
            return Ending.BUDGET if self.owed or len(points) else None
        if wanted := min(count - len(points), self.owed):
            challenges = known.prober.challenges(
                estimate,
                known.metamodel,
                known.design,
                turn.taken,
                wanted,
                self.challenged,
                known.rng(Stream.CHALLENGING),
            )
            points = np.vstack([points, challenges])
            self.challenged, self.owed = self.challenged + wanted, self.owed - wanted
        return Request("probe", points) if len(points) else None


@dataclass
class Descend:
    """Runs at the bottom of each hollow of the surrogate, which may be the rim of a failure region."""

    descended: int = 0

    def step(self, turn: Turn) -> Step | None:
        known, count = turn.known, min(turn.count, turn.patience // 2 - self.descended)
        if turn.closed_streak < _TURNS_CLOSED or count <= 0 or known.active.space.dim > MANY_DIMENSIONS:
            return None
        points = hollows(known, turn.estimate.pf, turn.taken)[:count]
        self.descended += len(points)
        return Request("probe", points) if len(points) else None


@dataclass
class Outline:
    """A few runs that pull the edge of a crash region away from the likely part of the safe domain."""

    outlined: int = 0

    def step(self, turn: Turn) -> Step | None:
        known = turn.known
        if turn.count <= 0 or self.outlined >= turn.patience:
            return None
        region = known.crash_region()
        if region.probability <= _NEGLIGIBLE_CRASH_REGION * known.settings.tolerance * turn.estimate.pf:
            return None
        points = np.unique(region.draw(turn.count, known.rng(Stream.OUTLINING)), axis=0)
        self.outlined += len(points)
        return Request("outline", points)
