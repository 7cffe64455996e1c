"""Giving up on the bounds, and the exact runs that then measure the surrogate's error."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from alhmc.arrays import Array
from alhmc.learning.estimation.verification import Correction, Plan
from alhmc.learning.knowledge import Knowledge
from alhmc.learning.protocols import Ending, Request, Step, Turn
from alhmc.learning.streams import Stream
from alhmc.samplers.mixture import MANY_DIMENSIONS

_FEWEST_TO_VERIFY, _STAGE = 30, 15
# The most of the budget that may go to verification; with many inputs, further runs teach little.
_SHARE, _SHARE_WITH_MANY_INPUTS = 0.5, 0.75
# The gap's rate of fall is taken over this share of the runs so far.
_SPAN = 0.3
# A gap that will not get under this many tolerances is not waited for. One that does closes by its own scatter.
_HOPELESS_GAP = 1.3
# The same point may be drawn twice, and no run is to be an exact repeat.
_JITTER = 1e-7


@dataclass
class Budget:
    """Ends the learning when the calls are spent, or are better spent on verification."""

    def step(self, turn: Turn) -> Step | None:
        return Ending.BUDGET if turn.count <= 0 or self._will_not_close(turn) else None

    def _will_not_close(self, turn: Turn) -> bool:
        """At the rate at which the gap has been falling."""
        settings, dim, remaining = turn.known.settings, turn.known.active.space.dim, turn.remaining
        share = _SHARE if dim <= MANY_DIMENSIONS else _SHARE_WITH_MANY_INPUTS
        if settings.verify is not None or not _FEWEST_TO_VERIFY <= remaining <= share * (settings.max_calls - dim):
            return False
        span = _SPAN * (turn.calls - dim)
        now, before = (_median_gap(turn, age, span / 3) for age in (0.0, span))
        if now is None or before is None or not turn.known.has_seen_failure():
            return False
        if remaining < 2 * _FEWEST_TO_VERIFY and now > _HOPELESS_GAP * settings.tolerance:
            return True
        return bool(now * min(now / before, 1.0) ** (remaining / span) > _HOPELESS_GAP * settings.tolerance)


def _median_gap(turn: Turn, age: float, width: float) -> float | None:
    gaps = [record["gap"] for record in turn.history if age <= turn.calls - record["calls"] < age + width]
    return float(np.median(np.clip(gaps, 1e-9, 1e6))) if gaps else None


@dataclass
class Verify:
    """The surrogate is kept from these runs, so that they can judge it."""

    plan: dict[str, Any] | None = None
    #: Whether the bounds had closed when the verification began.
    closed: bool = False
    #: The planned points that are still to come, how many make a stage, and g at those that have been run.
    unasked: list[list[float]] = field(default_factory=list)
    stage_size: int = 0
    answers: list[float] = field(default_factory=list)

    def begin(self, turn: Turn, ending: Ending) -> Step:
        known, count = turn.known, turn.known.settings.verify
        if count is None:
            count = turn.remaining if ending is Ending.BUDGET and turn.remaining >= _FEWEST_TO_VERIFY else 0
        count = min(count, turn.remaining)
        if count < 2 or ending is Ending.NO_FAILURE:
            return ending
        # Unless a number was asked for, the runs come in stages, and stop when the interval will do.
        stage = (
            count
            if known.settings.verify
            else math.ceil(_STAGE / known.settings.batch_size) * known.settings.batch_size
        )
        allowed = known.design.crash_margin(turn.estimate.samples.z) > 0
        drawn = Plan.draw(turn.estimate, allowed, count, stage, len(known.design.z), known.rng(Stream.VERIFYING))
        if drawn is None:
            return ending
        plan, z = drawn
        self.plan, self.closed, known.frozen_at = vars(plan), ending is Ending.CLOSED, plan.design_size
        self.unasked = (z + _JITTER * known.rng(Stream.JITTER).standard_normal(z.shape)).tolist()
        self.answers, self.stage_size = [], stage
        return self._next_stage(turn)

    def take(self, g: Array) -> None:
        """The system's value at each point of the last stage; NaN for a crash."""
        if self.plan is not None:
            self.answers = [*map(float, self.answers), *g.tolist()]

    def step(self, turn: Turn) -> Step | None:
        if self.plan is None:
            return None
        correction = Plan(**self.plan).correct(np.array(self.answers))
        will_do = correction is not None and correction.is_within(turn.known.settings.tolerance)
        if not self.unasked or turn.remaining <= 0 or (will_do and len(self.answers) >= _FEWEST_TO_VERIFY):
            return Ending.VERIFIED
        return self._next_stage(turn)

    def _next_stage(self, turn: Turn) -> Request:
        size = min(self.stage_size, turn.remaining)
        points, self.unasked = self.unasked[:size], self.unasked[size:]
        return Request("verify", np.array(points))

    def correction(self, known: Knowledge) -> Correction | None:
        if self.plan is None:
            return None
        plan, design = Plan(**self.plan), known.design
        correction = plan.correct(np.array(self.answers))
        if correction is None or not correction.credible:
            known.thaw()  # the runs can still serve as data
            return correction
        later = np.flatnonzero(design.ran & (np.arange(len(design.z)) >= plan.design_size))
        correction.steady(known.precise_estimate(), known.metamodel.residuals(design.z[later], design.responses[later]))
        return correction
