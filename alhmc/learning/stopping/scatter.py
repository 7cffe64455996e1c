"""The interval and the verdict on convergence where g scatters, as that of a model with a seed does."""

from alhmc.learning.estimation.estimator import Estimator
from alhmc.learning.protocols import Ending
from alhmc.learning.stopping.advice import cost_of_the_tolerance
from alhmc.learning.stopping.verdict import Verdict

#: The bounds need at least this many runs, since fewer may show a small scatter by luck.
FEWEST_WITH_SCATTER = 40


class ScatterVerdict(Verdict):
    def _leave_open(self) -> None:
        """Judge a study that has spent its budget, and estimate the calls that it would need."""
        design, gap = self._state.design, self._gap()
        has_seen_enough = len(design.completed) >= FEWEST_WITH_SCATTER and not self._state.extrapolates_a_scatter
        if self._ending is not Ending.BUDGET or not has_seen_enough:
            super()._leave_open()
        elif gap <= self._tolerance:  # as some values of a sweep have, and they await no probes
            self.converged = True
        else:
            self.reason = "the scatter keeps the bounds wider than the tolerance"
            self._advice.append(cost_of_the_tolerance(self._state, self._definition, gap))

    def _allow_for_the_model(self, estimator: Estimator) -> None:
        """Raise the upper bound for the crashes, which may be the severest runs.

        No region of the inputs sets these crashes apart, so each counts as a possible failure.
        """
        design = self._state.design
        share = int((~design.ran).sum()) / max(int((design.g <= 0).sum()), 1)
        self.high *= 1 + share
        if share > self._tolerance:
            self.converged, self.reason = False, "the runs that gave no result may be failures"
            self._advice.append("Mend the solver, or choose on_error='fail' if a crash means collapse.")
