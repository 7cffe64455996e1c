"""The active learning loop. `Loop._iterate` holds the five steps of the algorithm, and the rest supports them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from alhmc.arrays import Array
from alhmc.estimators.integration.samples import WeightedSamples
from alhmc.events import Events
from alhmc.learning.acquisition.batches import filled, free_places
from alhmc.learning.acquisition.initial_design import FEWEST_TO_FIT
from alhmc.learning.acquisition.retries import further_attempts
from alhmc.learning.acquisition.scatter import with_fresh_seeds
from alhmc.learning.checkpoint import checkpoint_of, restore_from
from alhmc.learning.data.design import ExperimentalDesign
from alhmc.learning.domain.active_inputs import ActiveInputs
from alhmc.learning.estimation.estimator import Estimator
from alhmc.learning.estimation.reselection import reselected
from alhmc.learning.estimation.saved import SavedIntegrals
from alhmc.learning.estimation.three_fold import ThreeFold
from alhmc.learning.guide.guidance import Unguided
from alhmc.learning.metamodel.calibration import Miss
from alhmc.learning.metamodel.metamodel import Metamodel
from alhmc.learning.metamodel.trainer import Trainer
from alhmc.learning.protocols import Ending, Findings, Goal, LoopRule, Needed, Request, Step
from alhmc.learning.rules import Rulebook, Rules
from alhmc.learning.settings import Settings
from alhmc.learning.state import Fitted, Progress, State
from alhmc.learning.stopping.budget import verifies_next
from alhmc.models.definition import Definition
from alhmc.models.runs import Run


class Loop:
    """Decides which points to run next, and when to stop.

    Only the loop changes the experimental design and the metamodel. Its rules, which `rules.py` lists, are handed a
    state that they cannot change, and return what they decide.
    """

    def _iterate(self, calls: int, pending: Array) -> Step:
        """Make one pass through the algorithm. Returns the points to run next, or how the study ends."""
        # Step 1. Iso-density HMC gives a test set, over which the initial design is spread.
        if step := _first(self._rulebook.groundwork, self._progress(calls, pending)):
            return step

        # Step 2. Fit the Gaussian process to the runs so far.
        fitted = self._fit(self._progress(calls, pending), self.trainer)
        if step := _first(self._rules(fitted).after_the_fit, fitted):
            return step

        # Step 3. Estimate P̂f⁺, P̂f⁰ and P̂f⁻ by HMC subset simulation on the Gaussian process.
        state = self._estimate(fitted)

        # Step 4. Stop if these bounds have closed and no probe finds a missed mode, or if the calls are spent.
        state, step = self._check_convergence(state)

        # Step 5. Otherwise run the exact model at the points that the learning function prefers.
        step = step or _first(self._rules(state).learning, state)
        assert step is not None
        return self._recorded(state, filled(step, state, self._rules(state).learning[-1]))

    def __init__(
        self,
        definition: Definition,
        whole: ActiveInputs,
        settings: Settings,
        seed: int,
        goal: Goal[Any],
        events: Events,
        guidance: Unguided,
        saved: SavedIntegrals,
    ) -> None:
        self._system, self._whole, self._settings, self._seed = definition.system, whole, settings, seed
        self._goal, self._events, self._guidance, self._saved, self._stage = goal, events, guidance, saved, "initial"
        read = whole.restricted_to(definition.reads)
        self.design = ExperimentalDesign.empty(whole.space, definition, read)
        self.trainer = Trainer(
            definition, whole, read, settings.surrogate, settings.gradients, events.warn, guidance.fit
        )
        self._rulebook = Rulebook(definition, self._initial_points, self._crash_region, goal.last_search)
        self.verification = self._rulebook.verification
        #: The estimator of the probability that the runs are serving.
        self._served = goal.estimators[0]

    def observe(self, z: Array, runs: Sequence[Run], responses: Array) -> None:
        """Add new runs at the latent points `z`, shape (n, d), and record the latest fit's prediction errors there."""
        first_row = len(self.design.z)
        self.add(z, runs, responses)
        largest_error = self.trainer.test(self.design, first_row, self._served.query.mode)
        for estimator in self._goal.estimators:
            estimator.note_runs(largest_error, are_held_out=self.verification.is_under_way)

    def add(self, z: Array, runs: Sequence[Run], responses: Array) -> None:
        self.design = self.design.with_runs(z, runs, responses)

    def next_step(self, calls: int, pending: Array) -> Step:
        """Return the points to run next, or how the study ends. It does not end while runs are `pending`."""
        self._guidance.follow(self.design)
        step = self._whole_round(calls, pending)
        if isinstance(step, Ending) and len(pending):
            step = _wait(pending)
        if isinstance(step, Request):
            step = with_fresh_seeds(step, self._progress(calls, pending))
        self._stage = step.stage if isinstance(step, Request) else "stop"
        return step

    def _whole_round(self, calls: int, pending: Array) -> Step:
        """Iterate until the round is full. Each further pass takes the points chosen so far as runs in progress.

        A request that needs no estimate, such as a retry or a test for noise, thus shares its round with the next.
        """
        step, progress = self._iterate(calls, pending), self._progress(calls, pending)
        while isinstance(step, Request) and free_places(step, progress) and len(step.z) < progress.count:
            further = self._iterate(calls, np.vstack([pending, step.z]))
            if not isinstance(further, Request) or not len(further.z):
                break
            step = further._replace(z=np.vstack([step.z, further.z]))
        return filled(step, progress, further_attempts)

    def _rules(self, state: Fitted) -> Rules:
        return self._rulebook.suited_to(state.model)

    def _initial_points(self, state: Progress, count: int) -> Array | None:
        guided = self._guidance.initial_points(state, count)
        return self._goal.initial_points(state, count) if guided is None else guided

    def _crash_region(self, state: State) -> WeightedSamples:
        return self._served.crash_region(state)

    def _estimate(self, fitted: Fitted) -> State:
        """Estimate the goal's probabilities. Returns the state with the estimate that the next runs are to serve."""
        earlier = self._latest_estimates()
        state = self._quick(fitted)
        while self._guidance.refine(state):  # cheap runs may teach more
            self.trainer.note_new_guide()
            for estimator in self._goal.estimators:
                estimator.note_new_guide()
            state = self._quick(self._fit(state, self.trainer))
        return replace(state, last_estimate=earlier.get(self._served))

    def _check_convergence(self, state: State) -> tuple[State, Step | None]:
        """Test for convergence.

        Return the state that was tested, and an ending, a request for runs, or None to go on.
        """
        rules, bounds = self._rules(state), self._rulebook.bounds
        have_held = bounds.check(state, rules.fewest_runs) is not None
        is_to_be_verified = rules.may_verify and verifies_next(state)
        state = replace(state, closed_streak=bounds.closed_streak, verifies_next=is_to_be_verified)
        if step := _first(rules.before_the_stop, state) or self._search_the_others(state):
            return state, step
        if have_held and len(state.pending):
            return state, _wait(state.pending)
        if have_held:  # a precise estimate must now confirm the quick ones
            quick = self._latest_estimates()
            state = self._precise(reselected(state, self.trainer, self._goal.estimators))
            state = replace(state, last_estimate=quick.get(self._served))
            if ending := bounds.check(state, rules.fewest_runs):
                return state, _first(rules.once_closed, state) or ending
        return state, _first(rules.while_open, state)

    def _search_the_others(self, state: State) -> Step | None:
        """Give each further target its own search for missed modes. A deep search can pass over a shallow mode."""
        others = [one for one in self._goal.searched if one is not self._served]
        for estimator in others if state.closed_streak else ():
            if step := _first(self._rules(state).before_the_stop, replace(state, estimate=estimator.quick(state))):
                self._served = estimator
                return step
        return None

    def _recorded(self, state: State, step: Step) -> Step:
        """Add the iteration to the history. An ending first waits for pending runs, and may begin a verification."""
        if isinstance(step, Ending) and len(state.pending):
            step = _wait(state.pending)
        elif isinstance(step, Ending):
            state = self._precise(state)
            if self._rules(state).may_verify:
                step = self.verification.begin(state, step) or step
        self._record(state, step)
        return step

    def _latest_estimates(self) -> dict[Estimator, ThreeFold | None]:
        return {estimator: estimator.latest for estimator in self._goal.estimators}

    def findings(self, ending: Ending, calls: int) -> Findings:
        """Return the findings at the end of the study, with the correction from any verification."""
        progress, verification = self._progress(calls, self.design.z[:0]), self.verification
        ending = Ending.CLOSED if ending is Ending.VERIFIED and verification.had_closed else ending
        if len(self.design.completed) < FEWEST_TO_FIT:
            return Findings(progress, ending)
        correction = verification.correction(progress)
        if correction is None or not correction.credible:  # any runs that were to verify can still serve as data
            if verification.is_under_way:
                self._served.forget_precise()
            return Findings(self._fit(progress, self.trainer), ending, correction)
        held_out = np.arange(len(self.design.z)) >= verification.first_row
        model = self.trainer.model or self._fit(progress, self.trainer, among=~held_out).model
        state = self._precise(progress.with_model(model))
        rows = np.flatnonzero(self.design.ran & held_out)
        residuals = model.residuals(self.design.z[rows], self.design.responses[rows])
        is_probed = verification.had_closed or self._rulebook.probes.have_passed
        return Findings(state, ending, correction.steadied_by(state.estimate, residuals), is_probed)

    def findings_so_far(self, calls: int) -> Findings:
        """Return interim findings without changing the loop. If the metamodel is out of date, a copy is fitted."""
        progress, model = replace(self._progress(calls, self.design.z[:0]), saved=SavedIntegrals()), self.trainer.model
        if len(self.design.completed) < FEWEST_TO_FIT:
            return Findings(progress, None)
        if model is not None and model.size == len(self.design.completed):
            return Findings(progress.with_model(model), None)
        return Findings(self._fit(progress, self.trainer.understudy()), None)

    def _progress(self, calls: int, pending: Array) -> Progress:
        return Progress(
            settings=self._settings,
            system=self._system,
            seed=self._seed,
            whole=self._whole,
            active=self.trainer.active,
            design=self.design,
            predictions=tuple(self.trainer.predictions),
            last_miss=Miss(self.trainer.calibration.last_miss),
            is_noisy=self._rulebook.noise_test.is_noisy,
            calls=calls,
            pending=pending,
            history=tuple(self._events.history),
            last_stage=self._stage,
            guided_size=self._guidance.initial_size,
            pool=self._guidance.pool,
            saved=self._saved,
            fit_among=self._fit_among,
        )

    def _fit_among(self, among: Array) -> Metamodel | None:
        if (self.design.ran & among).sum() < FEWEST_TO_FIT:
            return None
        return self._fit(self._progress(0, self.design.z[:0]), self.trainer.understudy(), among).model

    def _fit(self, progress: Progress, trainer: Trainer, among: Array | bool = True) -> Fitted:
        last, settings = self._served.latest, self._settings
        is_settled = last is not None and last.gap() <= settings.tolerance
        every_run = self.design.training(settings.gradients, progress.is_noisy, is_settled)
        training = every_run.subset(self.design.ran & among)
        initial = settings.initial_size or progress.guided_size or settings.expected_initial_size
        tests = (len(training.z) - initial - int(self.design.on_plateau[initial:].sum())) // self._goal.stretches
        return progress.with_model(trainer.fit(training, tests))

    def _quick(self, state: Fitted) -> State:
        self._served = self._goal.least_certain(state)
        return state.with_estimate(self._served.quick(state))

    def _precise(self, state: Fitted) -> State:
        self._served = self._goal.least_certain_precisely(state)
        return state.with_estimate(self._served.precise(state))

    def _record(self, state: State, step: Step) -> None:
        request = step if isinstance(step, Request) else None
        self._events.step(
            {
                "iteration": len(state.history),
                "calls": state.calls,
                **state.estimate.as_record(),
                "criterion": 0.0 if request is None or math.isnan(request.criterion) else request.criterion,
                "inflation": state.model.inflation,
                **self._goal.notes(),
                **self._guidance.notes(),
                "next": "stop" if request is None else request.stage,
            }
        )

    def _parts(self) -> list[Any]:
        remembered = [*self._rulebook.remembered, *self._guidance.remembered, *self._goal.remembered]
        return [self.trainer.calibration, *remembered]

    def checkpoint(self) -> dict[str, Any]:
        """Return the loop's state, apart from the runs, for the journal."""
        target = {} if self._settings.target is None else {"target": self._settings.target}
        return {"stage": self._stage} | target | checkpoint_of(self._parts())

    def restore(self, checkpoint: dict[str, Any]) -> None:
        self._stage = checkpoint.get("stage", self._stage)
        anew = [] if checkpoint.get("target") == self._settings.target else self._rulebook.of_the_target
        restore_from(checkpoint, [part for part in self._parts() if not any(part is other for other in anew)])


def _first(rules: Iterable[LoopRule[Needed]], state: Needed) -> Step | None:
    return next((step for rule in rules if (step := rule(state)) is not None), None)


def _wait(pending: Array) -> Request:
    """Return an empty request, which waits for the runs in progress."""
    return Request("wait", pending[:0])
