"""The loop's interface to the low-fidelity model. It also drops one that says nothing about the exact model."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
from scipy import stats

from alhmc.arrays import Array
from alhmc.estimators.responses import scales_of
from alhmc.learning.acquisition.space_filling import GUIDED_INITIAL_SIZE
from alhmc.learning.data.design import ExperimentalDesign
from alhmc.learning.data.training import Training
from alhmc.learning.domain.active_inputs import ActiveInputs
from alhmc.learning.domain.classes import axes_of_parameters
from alhmc.learning.guide.by_pool import FEWEST_POOLED, POOL_SHARE, ByPool
from alhmc.learning.guide.by_surrogate import BySurrogate
from alhmc.learning.guide.cheap_model import SHARE_OF_THE_COST, CheapModel
from alhmc.learning.metamodel.responses import ResponseModel
from alhmc.learning.settings import Settings
from alhmc.learning.state import Progress, State
from alhmc.models.errors import ModelError
from alhmc.samplers.mixture import MANY_DIMENSIONS
from alhmc.study.study import Study

# The least correlation between the two models' margins, and the fewest exact runs on which it is judged.
_LEAST_CORRELATION, _FEWEST_COMPARED = 0.7, 8


class Strategy(Protocol):
    """A strategy for using the low-fidelity model."""

    #: Whether the low-fidelity model is left unused until the exact runs leave the bounds open.
    waits: bool

    @property
    def gain(self) -> float | None:
        """The factor by which the low-fidelity model has reduced the prediction errors."""

    @property
    def has_lost(self) -> bool: ...

    def begin(self) -> None:
        """Make the first cheap runs, unless they have been made."""

    def initial_points(self, state: Progress, count: int) -> Array | None:
        """Return the latent points of the initial design, or None to take them from the test set."""

    def values_at(self, runs: Array) -> Array:
        """Return the low-fidelity system's value at the exact `runs`, shape (n,), running that model if necessary."""

    def fit(self, training: Training, unguided: Callable[[Training], ResponseModel]) -> ResponseModel | None:
        """Fit the multi-fidelity surrogate, or return None if the single-fidelity fit `unguided` predicts better."""

    def refine(self, state: State) -> bool:
        """Make low-fidelity runs if they are worth more for their cost than an exact one. Return whether to refit."""


class Unguided:
    """The guidance of a study that has no low-fidelity model. `Guidance` documents the methods."""

    pool: ByPool | None = None
    remembered: Sequence[Any] = ()

    @property
    def initial_size(self) -> int | None:
        return None

    def initial_points(self, state: Progress, count: int) -> Array | None:
        return None

    def follow(self, design: ExperimentalDesign) -> None:
        pass

    def fit(self, training: Training, unguided: Callable[[Training], ResponseModel]) -> ResponseModel | None:
        return None

    def refine(self, state: State) -> bool:
        return False

    def notes(self) -> dict[str, float]:
        return {}


class Guidance(Unguided):
    def __init__(self, study: Study, whole: ActiveInputs, settings: Settings) -> None:
        assert settings.cheap is not None
        assert settings.cheap_cost is not None
        self._warn, self._system = study.events.warn, study.definition.system
        self.cheap = cheap = CheapModel(study, settings.cheap, settings.cheap_cost)
        study.companions.append(cheap.study)
        is_affordable = FEWEST_POOLED * cheap.cost <= POOL_SHARE * settings.max_calls
        # The pool samples the failure of one problem under its own inputs, and knows no evidence and no other member.
        evidence = study.definition.evidence
        is_one_probability = evidence is None and not axes_of_parameters(whole.space)
        is_plain = is_one_probability and whole.space.is_normal and not whole.classes.variables and not settings.verify
        has_many_inputs = whole.space.dim > MANY_DIMENSIONS
        self.pool = ByPool(cheap, whole, self._system) if has_many_inputs and is_affordable and is_plain else None
        self.strategy: Strategy = self.pool or BySurrogate(cheap, whole, self._system, may_wait=not has_many_inputs)
        self.remembered = [] if self.pool is None else [self.pool]
        # The outputs that evidence uses are learnt without the guide, so they need the usual initial design.
        may_begin_small = has_many_inputs and (evidence is None or evidence.on_outputs is None)
        self._initial_size = min(GUIDED_INITIAL_SIZE, settings.expected_initial_size) if may_begin_small else None
        self._is_alike, self._is_given_up = True, False

    @property
    def leads(self) -> bool:
        return self._is_of_use and not self.strategy.has_lost

    @property
    def _is_of_use(self) -> bool:
        return self._is_alike and not self._is_given_up and not self.strategy.waits

    @property
    def initial_size(self) -> int | None:
        """The reduced size of the initial design, or None if the exact model needs the usual one."""
        return self._initial_size if self.leads else None

    @property
    def gain(self) -> float:
        gain = self.strategy.gain
        return gain if self.leads and gain is not None and math.isfinite(gain) else 1.0

    def initial_points(self, state: Progress, count: int) -> Array | None:
        """Return the latent points of the initial design, or None to leave them to the goal."""
        return self.strategy.initial_points(state, count) if self.leads else None

    def follow(self, design: ExperimentalDesign) -> None:
        """Bring the cheap model's runs up to date with the exact ones."""
        responses, runs = design.responses[design.ran], design.completed
        # A low-fidelity model that has lost may regain the lead only if its runs cost little.
        self._is_given_up |= not (self.leads or self.strategy.waits) and self.cheap.cost > SHARE_OF_THE_COST
        if self._is_given_up:
            return
        try:
            self.strategy.begin()
            if self.strategy.waits or len(runs) < _FEWEST_COMPARED:
                return
            values = self.strategy.values_at(runs)
        except ModelError as error:
            self._is_given_up = True
            self._warn(f"The cheap model was given up: {error}")
            return
        g = self._system.value(responses / scales_of(responses))
        pairs = np.array([values, g])[:, np.isfinite(g)]
        is_graded = pairs.shape[1] > 2 and np.ptp(pairs, axis=1).all()
        self._is_alike = bool(is_graded and _correlation(*pairs) >= _LEAST_CORRELATION)

    def fit(self, training: Training, unguided: Callable[[Training], ResponseModel]) -> ResponseModel | None:
        """Fit the multi-fidelity surrogate, or return None if the single-fidelity fit `unguided` is to be used."""
        can_fit = self._is_of_use and len(training.z) >= _FEWEST_COMPARED
        return self.strategy.fit(training, unguided) if can_fit else None

    def refine(self, state: State) -> bool:
        """Make any cheap runs that are worth their cost. Returns whether the metamodel has to be fitted again."""
        if has_changed := self.strategy.refine(state):
            self.follow(state.design)
        return has_changed

    def notes(self) -> dict[str, float]:
        """Return the values that the history records beside the estimate."""
        return {"cheap_calls": self.cheap.calls}


def _correlation(first: Array, second: Array) -> float:
    """Return the larger of Pearson's and Spearman's correlation.

    Neither is enough alone, since runs pile up at one value, and a few distant ones may lie on any curve.
    """
    return float(max(stats.pearsonr(first, second)[0], stats.spearmanr(first, second)[0]))
