"""The runs so far, and what the surrogate makes of them."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from alhmc.arrays import Array
from alhmc.estimators.integration.integrator import Integrator
from alhmc.estimators.integration.margin import Margin
from alhmc.estimators.integration.samples import WeightedSamples
from alhmc.learning.acquisition.exploration import Prober
from alhmc.learning.data.design import ExperimentalDesign
from alhmc.learning.data.training import Training
from alhmc.learning.domain.active_inputs import ActiveInputs
from alhmc.learning.estimation.strata import Slice, StratifiedIntegrator
from alhmc.learning.estimation.three_fold import NEARLY_CLOSED, PRECISE, QUICK, K, ThreeFold
from alhmc.learning.metamodel.calibration import Surprises
from alhmc.learning.metamodel.metamodel import Metamodel
from alhmc.learning.metamodel.model_choice import ModelChoice
from alhmc.learning.settings import Settings
from alhmc.learning.streams import Stream
from alhmc.models.definition import Definition
from alhmc.models.runs import Run
from alhmc.samplers.space import Space

# After an error of this many σ the failure domain may have parts that no kept sample covers.
_SHOCK = 3.0
# In tolerances: by how much a rival's estimate must differ to count, which is well beyond the noise of sampling.
_DISSENT = 0.6
_MOST_INTEGRATED_MODES = 24


@dataclass
class Estimates:
    """Of one failure probability."""

    integrator: Integrator | StratifiedIntegrator | Slice
    quick: ThreeFold | None = None
    precise: ThreeFold | None = None
    #: The number of runs behind the quick one.
    runs: int = 0

    def forget(self) -> None:
        self.integrator.forget()
        self.quick = self.precise = None


class Knowledge:
    def __init__(
        self, space: Space, definition: Definition, settings: Settings, seed: int, warn: Callable[[str], None]
    ) -> None:
        self.space, self.settings, self.seed, self.system = space, settings, seed, definition.system
        self._whole, read = ActiveInputs(space, seed), ActiveInputs(space, seed, definition.reads)
        self._read = self._whole if read.is_whole else read
        self.design, self.surprises = ExperimentalDesign(space, definition.law.dim, read, self.system), Surprises()
        #: While runs verify the surrogate, the size of the design before them.
        self.frozen_at: int | None = None
        self._probers: dict[ActiveInputs, Prober] = {}
        #: Whether runs side by side have shown that the model scatters.
        self.is_noisy = False
        choice = ModelChoice(space, read, definition, settings.surrogate, settings.gradients, warn)
        self.metamodel = Metamodel(choice, definition.system, self._whole, self._read)
        self.test_set = self._whole.test_set
        self._estimates, self._fitted = Estimates(self._new_integrator()), 0
        #: For runs that a fit had not seen: their row, the g that it predicted, and its error in the σ that it claimed.
        self.predictions: list[dict[str, float]] = []

    def _new_integrator(self) -> Integrator | StratifiedIntegrator:
        strata, space, kernel = self._whole.classes.strata, self.space, self.settings.kernel
        return StratifiedIntegrator(space, kernel, strata) if len(strata) > 1 else Integrator(space, kernel)

    def _all_estimates(self) -> list[Estimates]:
        return [self._estimates]

    def _share_of(self, runs: int) -> int:
        """How many of these runs have tested the surrogate where one estimate needs it."""
        return runs

    def note_calls(self, calls: int) -> None:
        self._calls_left = self.settings.max_calls - calls

    def notes(self) -> dict[str, float]:
        """For the history, beside the estimate."""
        return {"inflation": self.metamodel.inflation}

    @property
    def active(self) -> ActiveInputs:
        """The inputs over which the surrogate learns, and so those that have to be explored."""
        return self._read if self.metamodel.learns_outputs else self._whole

    @property
    def prober(self) -> Prober:
        if self.active not in self._probers:
            self._probers[self.active] = Prober(self.space, self.active, np.random.default_rng([self.seed, 4]))
        return self._probers[self.active]

    def rng(self, purpose: Stream) -> np.random.Generator:
        """A stream for each design size and purpose, so that no generator's state has to be stored."""
        return np.random.default_rng([self.seed, 5, len(self.design.z), purpose.value])

    def observe(self, z: Array, runs: Sequence[Run], responses: Array) -> None:
        """Add runs, first noting how far the surrogate was off there."""
        ran = ~np.isnan(responses[:, 0])
        if self.metamodel.is_fitted and ran.any() and responses.shape[1] == self.metamodel.modes:
            errors = self.metamodel.standardised_errors(z[ran], responses[ran])
            self.surprises.note(errors)
            rows, predicted = len(self.design.z) + np.flatnonzero(ran), self.metamodel.predicted(z[ran])
            for row, g, error in zip(rows.tolist(), predicted.tolist(), errors / self.metamodel.inflation, strict=True):
                self.predictions.append({"row": row, "predicted": g, "error": float(error)})
            for estimates in self._all_estimates() if errors.max() > _SHOCK * self.metamodel.inflation else ():
                estimates.integrator.forget()
        self.design.add(z, runs, responses)
        for estimates in self._all_estimates() if self.frozen_at is None else ():
            estimates.precise = None

    def has_seen_failure(self) -> bool:
        return bool((self.system.value(self.design.responses) <= 0).any())

    def fitted(self) -> Metamodel:
        rows = self._training_rows()
        if self._fitted != len(rows):
            design = self.design
            gradients = design.gradients if self.settings.gradients else np.full(design.z.shape, np.nan)
            last = self._estimates.quick
            is_settled = last is not None and last.gap() <= self.settings.tolerance
            training = Training(design.z, design.responses, design.outputs, gradients, self.is_noisy, is_settled)
            self.metamodel.fit(training.subset(rows))
            self._fitted = len(rows)
        self.metamodel.inflation = self.surprises.inflation
        self.metamodel.tests = self._share_of(len(rows) - self.settings.expected_initial_size)
        return self.metamodel

    def quick_estimate(self) -> ThreeFold:
        """Well enough to steer. Once the bounds are nearly closed it looks beyond them."""
        return self._quick_anew()

    def precise_estimate(self) -> ThreeFold:
        """To decide on the end."""
        return self.final_estimate()

    def _quick_anew(self) -> ThreeFold:
        own, reach = self._estimates, None
        self.fitted()
        own.runs = self._fitted
        if own.quick is not None and own.quick.gap() <= NEARLY_CLOSED * self.settings.tolerance:
            reach = own.quick.reach(self.space)
        own.quick = ThreeFold.of(
            self.metamodel, own.integrator.quick, self._hints(), self.rng(Stream.QUICK_ESTIMATE), reach, QUICK
        )
        return own.quick

    def _quick(self) -> ThreeFold:
        own = self._estimates
        return own.quick if own.quick and own.runs == len(self._training_rows()) else self._quick_anew()

    def final_estimate(self) -> ThreeFold:
        own = self._estimates
        if own.precise is None:
            reach = self._quick().reach(self.space)
            own.integrator.forget()  # if the study goes on after this, it is for what they missed
            own.precise = ThreeFold.of(
                self.metamodel, own.integrator.precise, self._hints(), self.rng(Stream.PRECISE_ESTIMATE), reach, PRECISE
            )
        return own.precise

    def heed_rivals(self) -> None:
        """A structure that has predicted better takes over, unless it only bears the estimate out."""
        own = self._estimates.quick
        if own is None or not self.metamodel.heed_rivals():
            return
        for estimates in self._all_estimates():
            estimates.forget()
        rival, design = self._quick_anew(), self.design
        # Its doubts count only where they concern a mode that no run has pursued into failure.
        pursued = self.metamodel.u_function(design.z[self.system.value(design.responses) <= 0])[1]
        unpursued = rival.probability(rival.spread.high, among=~np.isin(rival.governing, pursued))
        if max(abs(rival.pf - own.pf), unpursued) <= _DISSENT * self.settings.tolerance * own.pf:
            self.metamodel.overrule_rivals()
            self._estimates.quick = own

    def thaw(self) -> None:
        self.frozen_at = self._estimates.precise = None

    def response_probabilities(self, estimate: ThreeFold) -> list[float] | None:
        """Each response's own Pf on the surrogate. In a series system the estimate's samples cover them all."""
        metamodel, samples = self.metamodel, estimate.samples
        if metamodel.modes == 1 or not (self.system.is_series or metamodel.modes <= _MOST_INTEGRATED_MODES):
            return None
        if self.system.is_series:
            found = samples.weights @ (metamodel.response_margins(samples.z, estimate.spread.centre) <= 0)
            return list(found.clip(max=estimate.pf).tolist())
        margins = [Margin(functools.partial(_column_of, metamodel, index)) for index in range(metamodel.modes)]
        return [
            self._estimates.integrator.quick(one, self._hints(), self.rng(Stream.RESPONSES)).probability
            for one in margins
        ]

    def crash_region(self) -> WeightedSamples:
        """Where nothing is known because of crashes, though the surrogate calls it safe."""
        if not len(self.design.crashes):
            return WeightedSamples.empty(self.space.dim)
        margin = Margin(lambda z: np.maximum(self.design.crash_margin(z), -self.metamodel.margin(z, K)))
        return self._estimates.integrator.quick(
            margin, np.vstack([self._hints(), self.design.crashes]), self.rng(Stream.CRASH_REGION)
        )

    def _training_rows(self) -> Array:
        """The runs that verify the surrogate are kept from it."""
        return np.flatnonzero(self.design.ran[: self.frozen_at])

    def _hints(self) -> Array:
        """Points that may lie in the failure domain: the test set, the runs, and the last estimate's samples."""
        last = self._estimates.quick
        depth = 1e-6 if last is None else min(1e-3 * (last.pf or last.samples.probability or 1e-9), 1e-4)
        earlier = self.design.z[:0] if last is None else last.samples.draw(30, self.rng(Stream.EARLIER_HINTS))
        hints = [self.test_set.down_to(depth)[0], self.design.completed, earlier]
        if not self.active.is_whole:
            hints.append(self.active.lift(self.active.test_set.down_to(depth)[0], self.rng(Stream.LIFTED_HINTS)))
        return np.vstack(hints)


def _column_of(metamodel: Metamodel, response: int, z: Array) -> Array:
    return metamodel.response_margins(z, 0.0)[:, response]
