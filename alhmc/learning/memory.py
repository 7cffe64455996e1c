"""What the loop knows besides the runs. The journal keeps it, so that a study goes on where it was."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from alhmc.arrays import Array

CHALLENGES = 8
_RECALL = 8


@dataclass
class Memory:
    #: Why the latest points were asked for.
    stage: str = "initial"
    closed_streak: int = 0
    #: The surrogate's latest errors at new runs, in its own standard deviations.
    surprises: list[float] = field(default_factory=list)
    #: Runs spent on finding a first failure.
    searched: int = 0
    #: Challenges put to the surrogate, and how many more it must pass.
    challenged: int = 0
    owed: int = CHALLENGES
    #: Runs spent beyond the upper bound after the bounds had closed.
    doubted: int = 0
    #: Runs spent on outlining regions of crashes.
    outlined: int = 0
    #: The verification under way, and whether the bounds had closed when it began.
    plan: dict[str, Any] | None = None
    closed: bool = False

    def note_surprises(self, errors: Array) -> None:
        # A huge one is learnt by the next fit, so it must not keep the bounds open by itself.
        self.surprises = [*self.surprises, *errors.clip(max=4.0).tolist()][-2 * _RECALL :]

    @property
    def inflation(self) -> float:
        """The root mean square of recent surprises, starting from 2 while there are none."""
        errors = np.array(self.surprises)
        recency = np.exp(-np.arange(len(errors))[::-1] / _RECALL)
        return max(1.0, math.sqrt((4 + recency @ errors**2) / (1 + recency.sum())))
