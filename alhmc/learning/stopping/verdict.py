"""From an estimate and the way in which the learning ended, to the interval and the verdict."""

import math

import numpy as np
from scipy.special import betaincinv, ndtr

from alhmc.arrays import Array
from alhmc.estimators.integration.samples import WeightedSamples
from alhmc.learning.estimation.three_fold import SMALLEST_PF
from alhmc.learning.estimation.verification import Correction
from alhmc.learning.protocols import Ending
from alhmc.learning.state import State

# The interval widens the bounds by this many standard errors of the sampling, which must itself be small.
_SAMPLING_ERRORS, _LARGEST_COV = 2.5, 0.1
# The least factor by which bounds that have not closed are widened.
_UNPROVEN = 1.5
# In tolerances: an allowance for what no surrogate knows of itself, such as a mode too small to be looked for.
_UNFORESEEN = 0.15
# Runs can surround the centre of up to this many inputs. Beyond that, bounds this many Pf apart bound nothing.
_MOST_SURROUNDED, _BOUNDLESS_GAP = 10, 10.0


class Verdict:
    def __init__(self, state: State, ending: Ending | None) -> None:
        self._ending, estimate = ending, state.estimate
        self._state, self._estimate, self._tolerance = state, estimate, state.settings.tolerance
        self.pf, self.cov = estimate.pf, estimate.cov
        self.converged = ending is Ending.CLOSED
        self._is_open_for_crashes = False
        self.reason = "the bounds closed"
        noise = math.exp(_SAMPLING_ERRORS * min(self.cov if self.pf else estimate.samples.cov, 1.0))
        self.low, self.high = estimate.bounds[0] / noise, estimate.bounds[1] * noise
        if not self.converged:
            self._leave_open()
        elif self.cov > max(self._tolerance, _LARGEST_COV):
            self.converged, self.reason = False, "the surrogate's failure domain could not be integrated precisely"
        elif self.low > 0:
            allowance = _UNFORESEEN * min(self._tolerance, 1.0)
            self.low = self.pf * math.exp(-math.hypot(math.log(self.pf / self.low), allowance))
            self.high = self.pf * math.exp(math.hypot(math.log(self.high / self.pf), allowance))

    def _leave_open(self) -> None:
        state = self._state
        self.reason = {
            None: "the study is not finished",
            Ending.ASIDE: "the runs went to another value",
            Ending.NEGLIGIBLE: "Pf is too small to be estimated",
            Ending.NO_FAILURE: "no failure was found, even far out in the tails",
        }.get(self._ending, "max_calls ended the study before it converged")
        # A surrogate that has not been borne out cannot vouch for its own bounds.
        doubt = _UNPROVEN * (1 + min(self._estimate.gap(), 1.0))
        self.low, self.high = self.low / doubt, self.high * doubt
        if self._ending is Ending.NEGLIGIBLE:
            self.low, self.high = 0.0, max(self.high, SMALLEST_PF)
        elif not state.design.has_failure:
            self.low, self.high = 0.0, max(self.high, self._unseen())

    def _unseen(self) -> float:
        """The most that can fail although no run did: a half-space beyond the runs, in the worst direction."""
        z, runs = self._state.whole.test_set.down_to(1.0)[0], self._state.design.completed
        if z.shape[1] > _MOST_SURROUNDED:
            return self._most_by_count()
        directions = z / np.linalg.norm(z, axis=1, keepdims=True)
        return max(float(ndtr(-(runs @ directions.T).max(axis=0).min())), 1e-12)

    def _most_by_count(self) -> float:
        """A 95 % bound from the share of the runs that failed, which go to the tails more than samples would."""
        design = self._state.design
        failures, runs = int((design.g <= 0).sum()), len(design.completed)
        return float(betaincinv(failures + 1, runs - failures, 0.95)) if failures < runs else 1.0

    def allow_for_ignorance(self) -> None:
        """Among many inputs, a surrogate that has learnt next to nothing may not even know where to doubt."""
        has_many_inputs = self._state.active.space.dim > _MOST_SURROUNDED
        if (
            not self.converged
            and self._ending is not Ending.NEGLIGIBLE
            and has_many_inputs
            and self._estimate.gap() > _BOUNDLESS_GAP
        ):
            self.high = max(self.high, self._most_by_count())

    def correct(self, correction: Correction, is_probed: bool) -> None:
        pf, (low, high) = correction.pf, correction.interval
        if not correction.credible:
            self.converged, self.reason = False, "exact runs contradicted the surrogate"
            self.low, self.high = min(self.low, low) / 2, 2 * max(self.high, high)
            return
        agrees = self.converged and low / (1 + self._tolerance / 2) <= self.pf <= high * (1 + self._tolerance / 2)
        self.pf, self.cov = min(pf, 1.0), correction.error / pf
        if not is_probed:
            self.converged, self.reason = False, "max_calls left no room for the probes that look for missed modes"
            self.low, self.high = min(self.low, low), max(self.high, high)
            return
        self.low, self.high = low, high
        self.converged = agrees or (high - low) / pf <= (2.0 if correction.steadied else 1.5) * self._tolerance
        self.reason = (
            "exact runs verified the estimate"
            if self.converged
            else "the interval is still too wide after verification"
        )

    def allow_for_crashes(self, region: WeightedSamples) -> None:
        """`region` is where the solver crashes, though the surrogate calls it safe."""
        design, estimate = self._state.design, self._estimate
        if not len(design.crashes):
            return
        doubtful = estimate.probability(0.0, _may_crash(self._state, estimate.samples.z))
        hidden = region.probability * math.exp(2 * min(region.cov, 1.0))
        self.low, self.high = self.low - doubtful, self.high + hidden
        if self.converged and doubtful + hidden > self._tolerance * self.pf:
            self.converged, self.reason = False, "the solver crashes where the answer is decided"
            self._is_open_for_crashes = True

    def advice(self) -> str:
        state = self._state
        if self._ending is None:
            return "Go on with ask and tell until done is True."
        if self._ending is Ending.NEGLIGIBLE:
            return "Only the upper end of the interval can be relied on."
        if self._is_open_for_crashes:
            return (
                "pf trusts the surrogate where the solver crashes, and the interval does not. "
                "Mend the solver, or choose on_error='fail' if a crash means collapse."
            )
        options = ["raise max_calls (with the same workdir no run is repeated)"]
        if self._ending is Ending.NO_FAILURE:
            options = ["check that g <= 0 can happen, and the sign of g"]
        if state.model.modes == 1:
            options.append("if g is the worst of several responses, return the responses")
        options += ["use subset_simulation if the model is cheap", "use astpa if it has gradients"]
        return f"Rely on the interval, not on pf. To do better: {'; '.join(options)}."


def _may_crash(state: State, z: Array) -> Array:
    """Near a crash; or, if the solver crashes in the failure domain, deeper in it than it has been seen to run."""
    design, near = state.design, state.design.crash_margin(z) <= 0
    crashed, completed = (state.model.margin(runs, 0.0) for runs in (design.crashes, design.completed))
    if not (crashed <= 0).any():
        return np.asarray(near)
    deepest_run = completed[completed > crashed[crashed <= 0].max()].min(initial=0.0)
    return np.asarray(near | (state.model.margin(z, 0.0) < deepest_run))
