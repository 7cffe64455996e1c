"""One design's own latent space, within the hull over which the surrogate learns."""

from dataclasses import replace

import numpy as np

from alhmc.arrays import Array
from alhmc.estimators.integration.integrator import Integrator
from alhmc.estimators.integration.margin import Margin
from alhmc.estimators.integration.samples import WeightedSamples
from alhmc.inputs.hull import Hull
from alhmc.learning.domain.active_inputs import ActiveInputs
from alhmc.learning.estimation.estimator import Estimator
from alhmc.learning.estimation.strata import integrator_over
from alhmc.learning.estimation.three_fold import Integrate, Reach, ThreeFold
from alhmc.learning.metamodel.metamodel import Metamodel
from alhmc.learning.state import Fitted
from alhmc.learning.streams import Stream
from alhmc.models.families.designs import Design, Designs
from alhmc.models.limit_state.system import System

# A run counts for a design if its constants are this near on the hull's axes, and its inputs within this normal score.
_SAME_CONSTANTS, _PLAUSIBLE = 0.3, 7.0
_HINT_DEPTH = 1e-3


class DesignFrame:
    """A `Frame`. All designs have the same latent space, so they share `inputs`."""

    def __init__(self, designs: Designs, design: Design, hull: Hull, inputs: ActiveInputs) -> None:
        self.design, self.inputs, self._hull = design, inputs, hull
        self._law, self._further = designs.law_at(design), designs.further(design)

    def lift(self, u: Array) -> Array:
        return self._hull.lift(self._law, self._further, u)

    def lower(self, z: Array) -> Array:
        return self._hull.lower(self._law, z)

    def own(self, runs: Array) -> Array:
        u = self.lower(runs)
        is_near = (np.abs(self.lift(u) - runs) < _SAME_CONSTANTS).all(axis=1) & (np.abs(u) < _PLAUSIBLE).all(axis=1)
        return np.asarray(u[is_near])

    def log_density(self, z: Array) -> Array:
        return self.inputs.log_density(self.lower(z))


def of_mode(model: Metamodel, mode: str | None) -> Metamodel:
    """As if that were the only one. None is the whole system."""
    if mode is None or model.modes == 1:
        return model
    system = System([[mode]])
    system.meet(model.modes, model.system.names)
    return replace(model, system=system)


class _Within:
    """An `Integrator` over a frame, which may move."""

    def __init__(self, integrator: Integrator, frame: DesignFrame) -> None:
        self._integrator, self.frame = integrator, frame

    def forget(self) -> None:
        self._integrator.forget()

    def quick(self, margin: Margin, hints: Array, rng: np.random.Generator) -> WeightedSamples:
        return self._by(self._integrator.quick, margin, hints, rng)

    def precise(self, margin: Margin, hints: Array, rng: np.random.Generator) -> WeightedSamples:
        return self._by(self._integrator.precise, margin, hints, rng)

    def _by(self, integrate: Integrate, margin: Margin, hints: Array, rng: np.random.Generator) -> WeightedSamples:
        frame = self.frame
        samples = integrate(Margin(lambda u: margin.function(frame.lift(u)), margin.k), frame.own(hints), rng)
        return replace(samples, z=frame.lift(samples.z))


class DesignEstimator(Estimator):
    """Of one mode or of the system, at whichever design it is moved to."""

    def __init__(self, mode: str | None, target: float) -> None:
        """`target` is the Pf that is allowed."""
        super().__init__()
        self._mode, self._target = mode, target
        self._within: _Within | None = None

    def move_to(self, frame: DesignFrame, state: Fitted) -> None:
        self._within = self._within or _Within(integrator_over(frame.inputs, state.settings.kernel), frame)
        if self._within.frame.design != frame.design:
            self._within.frame, self._size, self._precise = frame, 0, None
        self._integrators = {"failure": self._within}

    def _three_fold(self, state: Fitted, reach: Reach | None, is_precise: bool) -> ThreeFold:
        estimate = super()._three_fold(replace(state, model=of_mode(state.model, self._mode)), reach, is_precise)
        return replace(estimate, allowed=self._target)

    def _reach(self, state: Fitted, last: ThreeFold) -> Reach | None:
        assert self._within is not None
        return last.reach(self._within.frame.log_density)

    def _integrator(self, state: Fitted, event: str = "failure", further: int = 0) -> Integrator:
        assert self._within is not None
        return self._within

    def _hints(self, state: Fitted) -> Array:
        assert self._within is not None
        frame, rng = self._within.frame, state.rng(Stream.EARLIER_HINTS)
        far = frame.lift(frame.inputs.test_set.down_to(_HINT_DEPTH * (self._target or _HINT_DEPTH))[0])
        return np.vstack(
            [far, state.design.completed, *([] if self.latest is None else [self.latest.samples.draw(30, rng)])]
        )
