"""The estimates of one failure probability, as the metamodel changes."""

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from alhmc.arrays import Array, chunks
from alhmc.estimators.integration.integrator import Integrator
from alhmc.estimators.integration.margin import Margin
from alhmc.estimators.integration.samples import WeightedSamples
from alhmc.learning.domain.active_inputs import ActiveInputs
from alhmc.learning.estimation.events import Event, Observed
from alhmc.learning.estimation.strata import integrator_over
from alhmc.learning.estimation.three_fold import NEARLY_CLOSED, PRECISE, QUICK, K, Reach, ThreeFold
from alhmc.learning.frames import InFrame, Subspace
from alhmc.learning.metamodel.metamodel import Metamodel
from alhmc.learning.query import Query
from alhmc.learning.state import Fitted
from alhmc.learning.streams import Stream
from surrogates.schedule import OUTLIER

_MOST_INTEGRATED_MODES = 24
# Few other points agree with a measurement, so this many hints are the last estimate's own.
_WIDE_HINTS = 300
# The test set gives hints down to this share of the last estimate, or of a first guess at it.
_HINT_DEPTH, _FIRST_GUESS = 1e-3, 1e-6


class Estimator:
    """It keeps its estimates, and its integrator keeps samples, until they no longer hold."""

    def __init__(self, query: Query) -> None:
        self.query = query
        #: One for each event, and the inputs over which they integrate.
        self._integrators: dict[str, Integrator] = {}
        self._over: ActiveInputs | None = None
        #: The latest quick estimate, and the number of runs behind it.
        self.latest: ThreeFold | None = None
        self._size = 0
        #: Gives the quick or the precise estimate where a cheap model's samples serve; else None.
        self.by_the_guide: Callable[[Fitted, bool], ThreeFold | None] = lambda *_: None
        self._precise: ThreeFold | None = None

    def move_to(self, query: Query) -> None:
        """Turn to the same probability at another design. Kept samples go on serving while they suit it."""
        assert query.design is not None
        if self.query.design is None or self.query.design.design != query.design.design:
            self.query, self._size, self._precise = query, 0, None

    def quick_anew(self, state: Fitted) -> ThreeFold:
        """Once the bounds are nearly closed it looks beyond them."""
        last, reach = self.latest, None
        if last is not None and (last.gap() <= NEARLY_CLOSED * state.settings.tolerance or state.model.scatters):
            reach = self._reach(state, last)
        self.latest = self.by_the_guide(state, False) or self._three_fold(state, reach, is_precise=False)
        self._size = state.model.size
        return self.latest

    def quick(self, state: Fitted) -> ThreeFold:
        return self.latest if self.latest and self._size == state.model.size else self.quick_anew(state)

    def precise(self, state: Fitted) -> ThreeFold:
        self._precise = self._precise or self.by_the_guide(state, True)
        if self._precise is None:
            reach = self._reach(state, self.quick(state))
            self._forget_samples()  # if the study goes on after this, it is for what the kept samples missed
            self._precise = self._three_fold(state, reach, is_precise=True)
        return self._precise

    def note_runs(self, largest_error: float, are_held_out: bool) -> None:
        if largest_error > OUTLIER:  # the failure domain may have parts that no kept sample covers
            self._forget_samples()
        if not are_held_out:
            self.forget_precise()

    def forget_precise(self) -> None:
        self._precise = None

    def forget(self) -> None:
        """The metamodel has become another."""
        self._forget_samples()
        self.latest = self._precise = None

    def response_probabilities(self, state: Fitted) -> list[float] | None:
        """Each response's own Pf on the surrogate. In a series system the estimate's samples cover them all."""
        model, estimate = state.model, self.precise(state)
        can_integrate = model.modes <= _MOST_INTEGRATED_MODES and model.given is None
        if model.modes == 1 or not (state.system.is_series or can_integrate):
            return None
        if state.system.is_series:
            z, weights, k = estimate.samples.z, estimate.samples.weights, estimate.spread.centre
            weights = weights * (estimate.u <= k)  # which leaves out what does not agree with the evidence
            found = [weights[rows] @ (model.response_margins(z[rows], k) <= 0) for rows in chunks(len(z), model.modes)]
            return list(np.sum(found, axis=0).clip(max=estimate.pf).tolist())
        margins = [Margin(functools.partial(_margin_of, model, index)) for index in range(model.modes)]
        hints = self._hints(state)
        return [self._integrator(state).quick(one, hints, state.rng(Stream.RESPONSES)).probability for one in margins]

    def crash_region(self, state: Fitted) -> WeightedSamples:
        """Where nothing is known because of crashes, though the surrogate calls it safe."""
        design = state.design
        if not len(design.crashes):
            return WeightedSamples.empty(state.space.dim)
        margin = Margin(lambda z: np.maximum(design.crash_margin(z), -state.model.margin(z, K)))
        hints = np.vstack([self._hints(state), design.crashes])
        region, given = (
            self._integrator(state).quick(margin, hints, state.rng(Stream.CRASH_REGION)),
            self.quick(state).given,
        )
        # All of it may agree with the evidence.
        return region if given is None or not given.pf else replace(region, weights=region.weights / given.pf)

    def with_scatter(self, state: Fitted, axis: int, factor: float) -> WeightedSamples:
        """The upper bound's domain, if the input on this axis caused `factor` times the scatter that has been seen."""

        def margin(z: Array) -> Array:
            rest = np.where(np.arange(z.shape[1]) == axis, 0.0, z)
            return np.asarray(state.model.margin(rest, K) - factor * state.model.nuggets(rest)[0] * z[:, axis])

        return self._integrator(state).quick(Margin(margin), self._hints(state), state.rng(Stream.SCATTER))

    def _three_fold(self, state: Fitted, reach: Reach | None, is_precise: bool) -> ThreeFold:
        model, hints = state.model.of_mode(self.query.mode), self._hints(state)
        rng = state.rng(Stream.PRECISE_ESTIMATE if is_precise else Stream.QUICK_ESTIMATE)

        def of(event: Event, name: str, further: int, reach: Reach | None) -> ThreeFold:
            integrator, wide_hints = self._integrator(state, name, further), np.pad(hints, ((0, 0), (0, further)))
            if event is not model and (last := self.latest and (self.latest if name == "both" else self.latest.given)):
                wide_hints = np.vstack([wide_hints, last.wide_samples(_WIDE_HINTS, rng)])
            integrate, effort = (integrator.precise, PRECISE) if is_precise else (integrator.quick, QUICK)
            return replace(ThreeFold.of(event, integrate, wide_hints, rng, reach, effort), query=self.query)

        if (given := model.given) is None:
            return of(model, "failure", 0, reach)
        evidence, both = (Observed(given, failure, model.inflation, model.tests) for failure in (None, model))
        of_evidence = replace(of(evidence, "evidence", given.further, None).narrowed(evidence, None), query=Query())
        return of(both, "both", given.further, reach).narrowed(both, of_evidence)

    def _reach(self, state: Fitted, last: ThreeFold) -> Reach | None:
        return last.reach((self.query.design or _varying(state)).log_density)

    def _integrator(self, state: Fitted, event: str = "failure", further: int = 0) -> Integrator:
        inputs = _varying(state) if self.query.design is None else self.query.design.inputs
        if self._over is not inputs:  # the directions change as the gradients show more of them
            self._over, self._integrators = inputs, {}
        if event not in self._integrators:
            integrator = integrator_over(inputs, state.settings.kernel, further)
            self._integrators[event] = InFrame(integrator, Subspace(inputs)) if inputs.is_oblique else integrator
        return self.query.framed(self._integrators[event])

    def _forget_samples(self) -> None:
        for integrator in self._integrators.values():
            integrator.forget()

    def _hints(self, state: Fitted) -> Array:
        """Points that may lie in the failure domain: the test set, the runs, and the last estimate's samples."""
        last, active, design = self.latest, state.active, self.query.design
        known = 0.0 if last is None else last.joint or last.samples.probability
        depth = _HINT_DEPTH * (known or _FIRST_GUESS)
        earlier = state.design.z[:0] if last is None else last.samples.draw(30, state.rng(Stream.EARLIER_HINTS))
        if design is not None:
            far = design.inputs.test_set.down_to(_HINT_DEPTH * (self.query.allowed or _HINT_DEPTH))[0]
            return np.vstack([design.lift(far), state.design.completed, earlier])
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
