"""What rules, criteria and goals are told of a study. It is read-only, and made anew in each iteration.

It grows as the iteration goes: `Progress` needs no surrogate, `Fitted` adds the metamodel, and `State` the estimate.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Protocol

import numpy as np

from alhmc.arrays import Array
from alhmc.events import Record
from alhmc.learning.data.design import ExperimentalDesign
from alhmc.learning.domain.active_inputs import ActiveInputs
from alhmc.learning.estimation.three_fold import ThreeFold
from alhmc.learning.frames import DesignFrame
from alhmc.learning.metamodel.calibration import Miss
from alhmc.learning.metamodel.metamodel import Metamodel
from alhmc.learning.metamodel.trainer import Prediction
from alhmc.learning.settings import Settings
from alhmc.learning.streams import Stream
from alhmc.models.limit_state.system import System
from alhmc.samplers.space import Space

_LEAST_PATIENCE, _PATIENCE_PER_INPUT, _MOST_PATIENCE = 12, 2, 32


class Sampler(Protocol):
    """Samples of the inputs with a cheap model's value at each, over which a surrogate of that value is integrated."""

    def estimate(self, state: "Fitted", is_precise: bool) -> ThreeFold | None:
        """Return the estimate of Pf, or None if the metamodel is not one of the cheap model's value."""


@dataclass(frozen=True, kw_only=True)
class Progress:
    settings: Settings
    system: System
    seed: int
    #: All the inputs, and those over which the surrogate learns.
    whole: ActiveInputs
    active: ActiveInputs
    design: ExperimentalDesign
    predictions: Sequence[Prediction]
    #: How far the surrogate was off at the latest runs.
    last_miss: Miss
    #: Whether runs side by side have shown that the model scatters.
    is_noisy: bool
    calls: int
    #: The latent points of the runs under way, of which an asynchronous study has some.
    pending: Array
    history: Sequence[Record]
    #: Why the latest points were asked for.
    last_stage: str
    #: The size of the initial design, while a cheap model leads the way among many inputs.
    guided_size: int | None = None
    #: The pool of cheap runs, if the study has one. Only a study of one Pf without evidence can.
    pool: Sampler | None = None

    @property
    def space(self) -> Space:
        return self.whole.space

    @property
    def taken(self) -> Array:
        """The points that have been run or are running."""
        return np.vstack([self.design.z, self.pending])

    @property
    def remaining(self) -> int:
        return self.settings.max_calls - self.calls - len(self.pending)

    @property
    def room(self) -> int:
        """The calls that are left for learning."""
        return self.remaining - (self.settings.verify or 0)

    @property
    def count(self) -> int:
        """The size of this round."""
        return min(self.settings.batch_size - len(self.pending), self.room)

    @property
    def patience(self) -> int:
        """The most runs that go to one kind of side question."""
        return min(_LEAST_PATIENCE + _PATIENCE_PER_INPUT * self.active.space.dim, _MOST_PATIENCE)

    def rng(self, purpose: Stream) -> np.random.Generator:
        """A stream for each size of the design and each purpose, so that no generator's state has to be stored."""
        return np.random.default_rng([self.seed, 5, len(self.design.z), purpose.value])

    def with_model(self, model: Metamodel) -> "Fitted":
        return Fitted(**_values(replace(self, active=model.active), Progress), model=model)


@dataclass(frozen=True, kw_only=True)
class Fitted(Progress):
    model: Metamodel

    def with_estimate(self, estimate: ThreeFold) -> "State":
        return State(**_values(self, Fitted), estimate=estimate)


@dataclass(frozen=True, kw_only=True)
class State(Fitted):
    #: The one to learn on, which the goal has chosen.
    estimate: ThreeFold
    #: The one before it of the same probability, if there is one.
    last_estimate: ThreeFold | None = None
    #: For how many iterations running the bounds have been closed, this one included.
    closed_streak: int = 0
    #: Whether the learning is about to end with the bounds open, and exact runs are to verify the estimate.
    verifies_next: bool = False

    @property
    def frame(self) -> DesignFrame | None:
        """The frame of the design that is being estimated, or None if the estimate is under the study's own inputs."""
        return self.estimate.query.design

    @property
    def reachable(self) -> Array:
        """Which of the estimate's samples lie outside the regions where the solver crashes."""
        return (self.design.crash_margin(self.estimate.samples.z) > 0) | self.model.scatters


def _values(state: Progress, kind: type[Progress]) -> dict[str, Any]:
    return {item.name: getattr(state, item.name) for item in fields(kind)}
