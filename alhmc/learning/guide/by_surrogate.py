"""The multi-fidelity strategy that learns the exact model as the low-fidelity one plus a correction.

It is used with few inputs, or where no pool is possible, for as long as it beats a single-fidelity surrogate.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from alhmc.arrays import Array, resample
from alhmc.estimators.responses import scales_of
from alhmc.learning.acquisition.enrichment import greedy_batch
from alhmc.learning.acquisition.learning_functions import Candidates, VarianceReduction
from alhmc.learning.data.training import Training
from alhmc.learning.domain.active_inputs import ActiveInputs
from alhmc.learning.estimation.spread import CAUTION
from alhmc.learning.guide.cheap_model import CheapModel
from alhmc.learning.guide.guided_model import GuidedRegression, ModeNames, shares_of_the_guide
from alhmc.learning.guide.guides import MOST_CHEAP_RUNS, Called, CheapSurrogate, Guide, Learnt
from alhmc.learning.metamodel.margin_model import MarginModel
from alhmc.learning.metamodel.responses import ResponseModel
from alhmc.learning.state import Progress, State
from alhmc.learning.streams import Stream
from alhmc.models.limit_state.system import MOST_SEPARATE, System
from surrogates.prequential import Scorecard, error_scores

#: At this relative cost the low-fidelity model is called directly. A study makes at most a few million such calls,
#: which cost as much as a few exact runs.
NEARLY_FREE = 1e-6
# Low-fidelity runs that would remove a smaller fraction of the variance are not worth the time of refitting.
_LEAST_SHARE = 0.05
# A round of low-fidelity runs adds at most `_GROWTH` of their number, and costs at most `_ROUND_COST` exact runs.
_GROWTH, _ROUND_COST = 0.4, 0.25
_SHORTLIST = 300


class BySurrogate:
    """A `Strategy` that puts the low-fidelity prediction into the trend of the exact model's surrogate."""

    def __init__(self, cheap: CheapModel, whole: ActiveInputs, system: System, may_wait: bool) -> None:
        self._cheap, self._system, self._regression = cheap, system, GuidedRegression(whole.space)
        call, self._centre = cheap.definition.call, np.zeros((1, whole.space.dim))
        # A family of problems is run one point at a time, which is too slow for millions of calls.
        is_called = cheap.cost <= NEARLY_FREE and call is not None and not call.runs_programs and not call.ends
        self._surrogate = None if is_called else CheapSurrogate(cheap)
        self.waits = may_wait and self._surrogate is not None and len(self._surrogate.design.z) <= 1
        self._guide: Guide | None = None
        #: The latest fits with the guide and without it, and the number of runs behind them.
        self._rivals: tuple[MarginModel, ResponseModel, int] | None = None
        self._guided, self._unguided, self.has_lost = Scorecard(), Scorecard(), False
        self.gain: float | None = None

    def begin(self) -> None:
        if self._surrogate is not None:
            self._surrogate.begin(is_a_trial=self.waits)
            self.waits = self.waits and len(self._surrogate.design.completed) > 0  # if it fails, that is to show now
        elif not self._cheap.calls:  # so that a mistake in it shows before any exact run
            self._cheap.sample(self._centre, is_kept=False)

    def initial_points(self, state: Progress, count: int) -> Array | None:
        return None

    def values_at(self, runs: Array) -> Array:
        if self._surrogate is None:
            self._guide = Called.at(self._cheap, runs)
        else:
            self._surrogate.run_at(runs)
            self._guide = self._surrogate.guide()
        return self._guide.predict(runs)[0][:, -1]

    def fit(self, training: Training, unguided: Callable[[Training], ResponseModel]) -> ResponseModel | None:
        assert self._guide is not None
        if training.responses.shape[1] > MOST_SEPARATE:
            self.has_lost = True
            return None
        self._score(training)
        names = ModeNames(self._system.names, self._cheap.definition.system.names)
        self._rivals = self._regression.fit(training, self._guide, names), unguided(training), len(training.z)
        return None if self.has_lost else self._rivals[0]

    def refine(self, state: State) -> bool:
        if self.waits:
            self.waits = state.estimate.gap() <= state.settings.tolerance
            return not self.waits
        surrogate, model, guide, cost = self._surrogate, state.model.responses, self._guide, self._cheap.cost
        if surrogate is None or self._rivals is None or model is not self._rivals[0] or not isinstance(guide, Learnt):
            return False
        estimate, done = state.estimate, len(surrogate.design.z)
        most = min(MOST_CHEAP_RUNS, done + self._cheap.allowance)
        in_doubt = estimate.samples.weights * special.ndtr(-np.abs(estimate.u) / CAUTION)
        if done >= most or not in_doubt.sum() > 0 or estimate.gap() <= state.settings.tolerance:
            return False
        rows, draws = np.unique(resample(in_doubt, _SHORTLIST, state.rng(Stream.GUIDING)), return_counts=True)
        z, shares = estimate.samples.z[rows], draws / draws.sum()
        of_guide = shares_of_the_guide(self._rivals[0], z, estimate.governing[rows])
        if shares @ of_guide <= max(cost / (1 + cost), _LEAST_SHARE):  # an exact run removes the rest, at a cost of 1
            return False
        count = max(int(min(_GROWTH * done, _ROUND_COST / cost, most - done)), 1)
        ones = np.ones(len(z))
        candidates = Candidates(z, estimate.u[rows], ones, shares * of_guide, ones, guide.correlation(z))
        surrogate.run_at(greedy_batch(VarianceReduction(), candidates, 0, count)[0])
        return len(surrogate.design.z) > done

    def _score(self, training: Training) -> None:
        """Score both fits on the runs that they have not seen, and let the one that leads serve."""
        if self._rivals is not None and (known := self._rivals[2]) < len(training.z):
            scales = scales_of(training.responses)
            z, g = training.z[known:], self._system.value(training.responses[known:] / scales)
            for record, model in zip((self._guided, self._unguided), self._rivals[:2], strict=True):
                record.note(known, error_scores(self._system.value(model.values(z) / scales), g))
        rows = self._guided.latest_rows(len(training.z))
        if len(gains := self._guided.gains_over(self._unguided, rows)):
            self.gain = math.exp(gains.mean())
        lead = self._unguided.lead_over(self._guided, rows, needs_significance=False)
        if lead is not None and not training.is_settled:
            self.has_lost = lead > 0
