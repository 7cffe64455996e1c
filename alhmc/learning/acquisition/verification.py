"""Exact runs that measure the surrogate's error when the learning has ended. It is kept from them."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from alhmc.arrays import Array
from alhmc.learning.checkpoint import stored
from alhmc.learning.estimation.verification import FEWEST_TO_VERIFY, Correction, Plan
from alhmc.learning.protocols import Ending, Request, Step
from alhmc.learning.state import Progress, State
from alhmc.learning.streams import Stream

_STAGE = 15
# The same point may be drawn twice, and no run is to be an exact repeat.
_JITTER = 1e-7


@dataclass
class Verification:
    #: The fields of a `Plan`.
    plan: dict[str, Any] | None = stored("plan", None)
    #: Whether the bounds had closed when it began.
    had_closed: bool = stored("closed", False)
    #: The planned points that are still to come, how many make a stage, and g at those that have been run.
    unasked: list[list[float]] = stored("unasked", [])
    stage_size: int = stored("stage_size", 0)
    answers: list[float] = stored("answers", [])

    @property
    def is_under_way(self) -> bool:
        return self.plan is not None

    @property
    def first_row(self) -> int:
        """Of its runs, in the design."""
        assert self.plan is not None
        return Plan(**self.plan).design_size

    def begin(self, state: State, ending: Ending) -> Request | None:
        count, batch_size = state.settings.verify, state.settings.batch_size
        if count is None:
            count = state.remaining if ending is Ending.BUDGET and state.remaining >= FEWEST_TO_VERIFY else 0
        count = min(count, state.remaining)
        if count < 2 or ending is Ending.NO_FAILURE or state.model.scatters:
            return None
        # Unless a number was asked for, the runs come in stages, and stop when the interval will do.
        stage = count if state.settings.verify else math.ceil(_STAGE / batch_size) * batch_size
        rng = state.rng(Stream.VERIFYING)
        if (drawn := Plan.draw(state.estimate, state.reachable, count, stage, len(state.design.z), rng)) is None:
            return None
        plan, z = drawn
        self.plan, self.had_closed, self.answers, self.stage_size = asdict(plan), ending is Ending.CLOSED, [], stage
        self.unasked = (z + _JITTER * state.rng(Stream.JITTER).standard_normal(z.shape)).tolist()
        return self._next_stage(state)

    def take(self, g: Array) -> None:
        """The system's value at each point of the last stage; NaN for a crash."""
        if self.is_under_way:
            self.answers = [*map(float, self.answers), *g.tolist()]

    def propose(self, state: Progress) -> Step | None:
        if not self.is_under_way:
            return None
        correction = self.correction()
        will_do = correction is not None and correction.is_within(state.settings.tolerance)
        if not self.unasked or state.remaining <= 0 or (will_do and len(self.answers) >= FEWEST_TO_VERIFY):
            return Ending.VERIFIED
        return self._next_stage(state)

    def correction(self) -> Correction | None:
        return None if self.plan is None else Plan(**self.plan).correct(np.array(self.answers))

    def _next_stage(self, state: Progress) -> Request:
        size = min(self.stage_size, state.remaining)
        points, self.unasked = self.unasked[:size], self.unasked[size:]
        return Request("verify", np.array(points))
