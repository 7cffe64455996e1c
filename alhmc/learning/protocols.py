"""One turn of the loop, and what a reason may answer to it."""

import enum
import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from alhmc.arrays import Array
from alhmc.events import Record
from alhmc.learning.estimation.three_fold import ThreeFold
from alhmc.learning.knowledge import Knowledge

_LEAST_PATIENCE, _PATIENCE_PER_INPUT, _MOST_PATIENCE = 12, 2, 32


class Ending(enum.Enum):
    CLOSED = enum.auto()
    VERIFIED = enum.auto()
    BUDGET = enum.auto()
    NO_FAILURE = enum.auto()
    #: Only for one value of a sweep or a design.
    NEGLIGIBLE = enum.auto()
    ASIDE = enum.auto()


class Request(NamedTuple):
    #: The name of the reason, as the history shows it.
    stage: str
    z: Array
    criterion: float = math.nan


Step = Request | Ending


@dataclass
class Turn:
    known: Knowledge
    calls: int
    #: The latent points of the runs under way, of which an asynchronous study has some.
    pending: Array
    history: list[Record]
    #: Why the latest points were asked for.
    last_stage: str
    #: For how many turns running the bounds have been closed, this one included.
    closed_streak: int = 0
    #: What this turn was decided on; None as long as no reason has needed the surrogate.
    latest: ThreeFold | None = None

    @property
    def estimate(self) -> ThreeFold:
        if self.latest is None:
            self.latest = self.known.quick_estimate()
        return self.latest

    @property
    def taken(self) -> Array:
        """The points that have been run or are running."""
        return np.vstack([self.known.design.z, self.pending])

    def wait(self) -> Request:
        """For the runs under way, with no new one."""
        return Request("wait", self.pending[:0])

    @property
    def remaining(self) -> int:
        return self.known.settings.max_calls - self.calls - len(self.pending)

    @property
    def room(self) -> int:
        """The calls that are left for learning."""
        return self.remaining - (self.known.settings.verify or 0)

    @property
    def count(self) -> int:
        """The size of this round."""
        return min(self.known.settings.batch_size - len(self.pending), self.room)

    @property
    def patience(self) -> int:
        """The most runs that go to one kind of side question."""
        return min(_LEAST_PATIENCE + _PATIENCE_PER_INPUT * self.known.active.space.dim, _MOST_PATIENCE)


class Reason(Protocol):
    def step(self, turn: Turn) -> Step | None:
        """Points to run, the end of the learning, or None to leave the turn to the next reason."""
