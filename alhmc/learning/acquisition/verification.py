"""Verification runs, which measure the surrogate's error after the learning. The surrogate is not trained on them."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from alhmc.arrays import Array
from alhmc.learning.checkpoint import stored
from alhmc.learning.estimation.ratio_verification import RatioPlan, is_a_ratio, runs_per_sample
from alhmc.learning.estimation.verification import FEWEST_TO_VERIFY, Correction, Plan
from alhmc.learning.protocols import Ending, Request, Step
from alhmc.learning.state import Progress, State
from alhmc.learning.streams import Stream
from alhmc.models.definition import Definition

_STAGE = 15
# The same point may be drawn twice, so this jitter keeps any run from being an exact repeat.
_JITTER = 1e-7


@dataclass
class Verification:
    """A rule that plans the verification runs, requests them in stages, and corrects Pf by their results."""

    definition: Definition
    #: The fields of a `Plan`, and with evidence on outputs those of a `RatioPlan`.
    plan: dict[str, Any] | None = stored("plan", None)
    ratio: dict[str, Any] | None = stored("ratio_plan", None)
    #: Whether the bounds had closed when the verification began.
    had_closed: bool = stored("closed", False)
    #: The planned points that are not yet requested, the number in a stage, and g at those that have been run.
    unasked: list[list[float]] = stored("unasked", [])
    stage_size: int = stored("stage_size", 0)
    answers: list[float] = stored("answers", [])

    @property
    def is_under_way(self) -> bool:
        return self.plan is not None

    @property
    def first_row(self) -> int:
        """The row of the design at which the verification runs begin."""
        assert self.plan is not None
        return Plan(**self.plan).design_size

    def begin(self, state: State, ending: Ending) -> Request | None:
        """Plan a verification and request its first stage, or return None if none is wanted or possible."""
        count, batch_size = state.settings.verify, state.settings.batch_size
        if count is None:
            count = state.remaining if ending is Ending.BUDGET and state.remaining >= FEWEST_TO_VERIFY else 0
        count = min(count, state.remaining)
        if count < 2 or ending in (Ending.NO_FAILURE, Ending.NEGLIGIBLE):
            return None
        # Unless the user set their number, the runs come in stages, and stop when the interval is narrow enough.
        stage = math.ceil(_STAGE * runs_per_sample(state.estimate)[0] / batch_size) * batch_size
        if (z := self._draw(state, count, count if state.settings.verify else stage)) is None:
            return None
        self.had_closed, self.answers = ending is Ending.CLOSED, []
        self.unasked = (z + _JITTER * state.rng(Stream.JITTER).standard_normal(z.shape)).tolist()
        return self._next_stage(state)

    def _draw(self, state: State, count: int, stage: int) -> Array | None:
        """Make the plan. Returns the latent points of its runs, or None if there is nothing to verify."""
        rng = state.rng(Stream.VERIFYING)
        if is_a_ratio(state.estimate):
            if (both := RatioPlan.draw(state, count, min(stage, count), rng)) is None:
                return None
            self.plan, self.ratio, self.stage_size = asdict(both[0]), asdict(both[1]), both[2]
            return np.array(both[1].z)
        if (drawn := Plan.draw(state.estimate, state.reachable, count, stage, len(state.design.z), rng)) is None:
            return None
        self.plan, self.ratio, self.stage_size = asdict(drawn[0]), None, stage
        return drawn[1]

    def take(self, g: Array) -> None:
        """Record the system's value at each point of the last stage, shape (n,). NaN stands for a crash."""
        if self.is_under_way:
            self.answers = [*map(float, self.answers), *g.tolist()]

    def propose(self, state: Progress) -> Step | None:
        if not self.is_under_way:
            return None
        correction = self.correction(state)
        samples = len(self.answers) if self.ratio is None else len(set(self.ratio["samples"][: len(self.answers)]))
        will_do = correction is not None and correction.is_within(state.settings.tolerance)
        if not self.unasked or state.remaining <= 0 or (will_do and samples >= FEWEST_TO_VERIFY):
            return Ending.VERIFIED
        return self._next_stage(state)

    def correction(self, state: Progress) -> Correction | None:
        if self.plan is None:
            return None
        plan = Plan(**self.plan)
        if self.ratio is None:
            return plan.correct(np.array(self.answers))
        return RatioPlan(**self.ratio).correct(plan, len(self.answers), state.design, state.space, self.definition)

    def _next_stage(self, state: Progress) -> Request:
        size = min(self.stage_size, state.remaining)
        points, self.unasked = self.unasked[:size], self.unasked[size:]
        return Request("verify", np.array(points))
