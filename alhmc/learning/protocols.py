"""The three kinds of part that the loop is made of: acquisition rules, stopping criteria and a goal."""

import enum
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeVar

from alhmc.arrays import Array
from alhmc.learning.estimation.estimator import Estimator
from alhmc.learning.estimation.three_fold import ThreeFold
from alhmc.learning.estimation.verification import Correction
from alhmc.learning.state import Fitted, Progress, State
from alhmc.study.study import Study

Needed = TypeVar("Needed", bound=Progress, contravariant=True)
Answer = TypeVar("Answer", covariant=True)


class Ending(enum.Enum):
    CLOSED = enum.auto()
    VERIFIED = enum.auto()
    BUDGET = enum.auto()
    NO_FAILURE = enum.auto()
    #: Only for one value of a sweep or a design.
    NEGLIGIBLE = enum.auto()
    ASIDE = enum.auto()


class Request(NamedTuple):
    #: Why these runs are made, as the history shows it.
    stage: str
    z: Array
    criterion: float = math.nan


Step = Request | Ending


class AcquisitionRule(Protocol[Needed]):
    """A dataclass. What it must remember it keeps in fields that are `checkpoint.stored`."""

    def propose(self, state: Needed) -> Step | None:
        """Latent points to run, the end of the learning, or None to leave the iteration to the next rule."""


class StoppingCriterion(Protocol):
    def check(self, state: State) -> Ending | None: ...


class OfTheInputs:
    """A base for the goals whose probabilities are under the study's own inputs."""

    remembered: Sequence[Any] = ()

    def initial_points(self, state: Progress, count: int) -> Array | None:
        return None

    def last_check(self, state: State) -> Request | None:
        return None


@dataclass(frozen=True)
class Findings:
    """What a result is made from."""

    #: It is `Fitted` unless too few runs have finished.
    state: Progress
    #: None while the study goes on.
    ending: Ending | None
    correction: Correction | None = None
    #: Whether the probes for missed modes had all been made when a verification began, or when a curve's study ended.
    is_probed: bool = False
    #: How many of the runs were made for other questions.
    reused: int = 0


class Goal(Protocol[Answer]):
    """It may need several probabilities. To the loop it shows the one that the next runs are to serve."""

    @property
    def estimators(self) -> Sequence[Estimator]:
        """One for each probability."""

    @property
    def focus(self) -> Estimator:
        """That of the latest estimate that it gave."""

    @property
    def remembered(self) -> Sequence[Any]:
        """Dataclasses whose `stored` fields the journal keeps, so that an interrupted study goes on where it was."""

    @property
    def stretches(self) -> int:
        """Among how many separate limit states the runs are shared."""

    def initial_points(self, state: Progress, count: int) -> Array | None:
        """None leaves them to the test set."""

    def quick_estimate(self, state: Fitted) -> ThreeFold:
        """Well enough to steer."""

    def precise_estimate(self, state: Fitted) -> ThreeFold:
        """To decide on the end."""

    def last_check(self, state: State) -> Request | None:
        """Once the bounds have held: a run for a part of the answer that none of its estimates has tested."""

    def notes(self) -> dict[str, float]:
        """For the history, beside the estimate."""

    def recognise(self, stored: Any) -> Answer | None:
        """A workdir's result, if it is the answer to this goal."""

    def result(self, study: Study, findings: Findings) -> Answer: ...
