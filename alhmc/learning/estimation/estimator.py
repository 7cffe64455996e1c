"""The estimates of one failure probability, as the metamodel changes."""

import functools
from collections.abc import Callable

import numpy as np

from alhmc.arrays import Array, chunks
from alhmc.estimators.integration.integrator import Integrator
from alhmc.estimators.integration.margin import Margin
from alhmc.estimators.integration.samples import WeightedSamples
from alhmc.learning.domain.active_inputs import ActiveInputs
from alhmc.learning.estimation.strata import Along
from alhmc.learning.estimation.three_fold import NEARLY_CLOSED, PRECISE, QUICK, K, ThreeFold
from alhmc.learning.metamodel.metamodel import Metamodel
from alhmc.learning.state import Fitted
from alhmc.learning.streams import Stream
from surrogates.schedule import OUTLIER

_MOST_INTEGRATED_MODES = 24
# The test set gives hints down to this share of the last estimate, or of a first guess at it.
_HINT_DEPTH, _FIRST_GUESS = 1e-3, 1e-6


class Estimator:
    """It keeps its estimates, and its integrator keeps samples, until they no longer hold."""

    def __init__(self, integrator: Integrator) -> None:
        self._integrator = self._over_all_inputs = integrator
        #: The latest quick estimate, and the number of runs behind it.
        self.latest: ThreeFold | None = None
        self._size = 0
        #: Gives the quick or the precise estimate where a cheap model's samples serve; else None.
        self.by_the_guide: Callable[[Fitted, bool], ThreeFold | None] = lambda *_: None
        self._precise: ThreeFold | None = None

    def quick_anew(self, state: Fitted) -> ThreeFold:
        """Once the bounds are nearly closed it looks beyond them."""
        self._follow(state)
        last, reach = self.latest, None
        if last is not None and (last.gap() <= NEARLY_CLOSED * state.settings.tolerance or state.model.scatters):
            reach = last.reach(_varying(state))
        rng = state.rng(Stream.QUICK_ESTIMATE)
        self.latest = self.by_the_guide(state, False) or ThreeFold.of(
            state.model, self._integrator.quick, self._hints(state), rng, reach, QUICK
        )
        self._size = state.model.size
        return self.latest

    def quick(self, state: Fitted) -> ThreeFold:
        return self.latest if self.latest and self._size == state.model.size else self.quick_anew(state)

    def precise(self, state: Fitted) -> ThreeFold:
        self._precise = self._precise or self.by_the_guide(state, True)
        if self._precise is None:
            reach = self.quick(state).reach(_varying(state))
            self._integrator.forget()  # if the study goes on after this, it is for what the kept samples missed
            hints, rng = self._hints(state), state.rng(Stream.PRECISE_ESTIMATE)
            self._precise = ThreeFold.of(state.model, self._integrator.precise, hints, rng, reach, PRECISE)
        return self._precise

    def note_runs(self, largest_error: float, are_held_out: bool) -> None:
        if largest_error > OUTLIER:  # the failure domain may have parts that no kept sample covers
            self._integrator.forget()
        if not are_held_out:
            self.forget_precise()

    def forget_precise(self) -> None:
        self._precise = None

    def forget(self) -> None:
        """The metamodel has become another."""
        self._integrator.forget()
        self.latest = self._precise = None

    def response_probabilities(self, state: Fitted) -> list[float] | None:
        """Each response's own Pf on the surrogate. In a series system the estimate's samples cover them all."""
        model, estimate = state.model, self.precise(state)
        if model.modes == 1 or not (state.system.is_series or model.modes <= _MOST_INTEGRATED_MODES):
            return None
        if state.system.is_series:
            z, weights, k = estimate.samples.z, estimate.samples.weights, estimate.spread.centre
            found = [weights[rows] @ (model.response_margins(z[rows], k) <= 0) for rows in chunks(len(z), model.modes)]
            return list(np.sum(found, axis=0).clip(max=estimate.pf).tolist())
        margins = [Margin(functools.partial(_margin_of, model, index)) for index in range(model.modes)]
        hints = self._hints(state)
        return [self._integrator.quick(one, hints, state.rng(Stream.RESPONSES)).probability for one in margins]

    def crash_region(self, state: Fitted) -> WeightedSamples:
        """Where nothing is known because of crashes, though the surrogate calls it safe."""
        design = state.design
        if not len(design.crashes):
            return WeightedSamples.empty(state.space.dim)
        margin = Margin(lambda z: np.maximum(design.crash_margin(z), -state.model.margin(z, K)))
        hints = np.vstack([self._hints(state), design.crashes])
        return self._integrator.quick(margin, hints, state.rng(Stream.CRASH_REGION))

    def with_scatter(self, state: Fitted, axis: int, factor: float) -> WeightedSamples:
        """The upper bound's domain, if the input on this axis caused `factor` times the scatter that has been seen."""

        def margin(z: Array) -> Array:
            rest = np.where(np.arange(z.shape[1]) == axis, 0.0, z)
            return np.asarray(state.model.margin(rest, K) - factor * state.model.nuggets(rest)[0] * z[:, axis])

        return self._integrator.quick(Margin(margin), self._hints(state), state.rng(Stream.SCATTER))

    def _follow(self, state: Fitted) -> None:
        """The directions change as the gradients show more of them."""
        if not state.active.is_oblique:
            self._integrator = self._over_all_inputs
        elif not (isinstance(self._integrator, Along) and self._integrator.active is state.active):
            self._integrator = Along(state.active, state.settings.kernel)

    def _hints(self, state: Fitted) -> Array:
        """Points that may lie in the failure domain: the test set, the runs, and the last estimate's samples."""
        last, active = self.latest, state.active
        known = 0.0 if last is None else last.pf or last.samples.probability
        depth = _HINT_DEPTH * (known or _FIRST_GUESS)
        earlier = state.design.z[:0] if last is None else last.samples.draw(30, state.rng(Stream.EARLIER_HINTS))
        hints = [
            *([] if active.is_oblique else [state.whole.test_set.down_to(depth)[0]]),
            state.design.completed,
            earlier,
        ]
        if not active.is_whole:
            hints.append(active.lift(active.test_set.down_to(depth)[0], state.rng(Stream.LIFTED_HINTS)))
        return np.vstack(hints)


def _varying(state: Fitted) -> ActiveInputs:
    """All that the surrogate's margin depends on."""
    return state.active if state.active.is_oblique else state.whole


def _margin_of(model: Metamodel, response: int, z: Array) -> Array:
    return model.response_margins(z, 0.0)[:, response]
