"""The goal of estimating Pf at several values of a parameter. The runs go to the most uncertain value."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from alhmc.arrays import Array
from alhmc.learning.checkpoint import stored
from alhmc.learning.estimation.estimator import Estimator
from alhmc.learning.estimation.three_fold import ThreeFold
from alhmc.learning.exploration.levels import is_learnt
from alhmc.learning.goals.curve import Curve, is_negligible, is_open, reachable_gap
from alhmc.learning.protocols import Ending, Findings, Lead, OfTheInputs
from alhmc.learning.state import Fitted, State
from alhmc.records.curves import SweepResult
from alhmc.records.result import Result
from alhmc.study.slips import FAILS_AT_THE_MEDIANS
from alhmc.study.study import Study

# With this many calls left, values that are still open are given up, so that the others can pass their probes.
_KEPT_FOR_PROBES = 20
# A run also informs the values near its own, so the range counts as at most this many separate limit states.
_MOST_STRETCHES = 4
# At most this many values need a run of their own at the limit state. The others then lie close to one of them.
_MOST_TESTED = 12


@dataclass
class _Located:
    """The values whose likeliest failure has been run."""

    values: list[float] = stored("located_values", [])


class SweepGoal(OfTheInputs):
    def __init__(self, values: list[float], curve: Curve) -> None:
        """`values` are in the order in which the user gave them."""
        self._values, self._curve = values, curve
        self._urgency = dict.fromkeys(sorted(values), math.inf)
        curve.keep_only(min(values))
        self.stretches = min(len(self._urgency), _MOST_STRETCHES)
        self._located = _Located()
        self.remembered = [self._located]

    @property
    def estimators(self) -> list[Estimator]:
        return self._curve.estimators

    def notes(self) -> dict[str, Any]:
        return {"value": self._curve.value}

    def least_certain(self, state: Fitted) -> Estimator:
        """Return the estimator of the most urgent value.

        Gaps mostly fall, so a value is estimated again only when its last gap is the largest, or when the bounds seem
        closed although a run has contradicted its estimate. The precise estimates at the end are of all values.
        """
        look_at, fresh = self._curve.look_at, set[float]()
        while True:
            value = self._most_urgent(state)
            if value in fresh and self._urgency[value] <= 1:
                doubtful = (other for other in self._urgency if other not in fresh and look_at(other).is_contradicted)
                value = next(doubtful, value)
            if value in fresh:
                return look_at(value)
            fresh.add(value)
            self._urgency[value] = _urgency(state, look_at(value).quick(state))

    def least_certain_precisely(self, state: Fitted) -> Estimator:
        for value in sorted(self._urgency, key=lambda value: -self._urgency[value]):
            self._urgency[value] = _urgency(state, self._curve.look_at(value).precise(state))
            if self._urgency[value] > 1 and state.remaining > _KEPT_FOR_PROBES:
                break
        return self._curve.look_at(self._most_urgent(state))

    def _most_urgent(self, state: Fitted) -> float:
        closed = [value for value, urgency in self._urgency.items() if 0 <= urgency <= 1]
        among = closed if closed and state.remaining <= _KEPT_FOR_PROBES else list(self._urgency)
        return max(among, key=self._urgency.__getitem__)

    def last_search(self, state: State) -> Lead | None:
        """Run the likeliest failure at a value whose bounds have closed without any run for its own sake.

        Such bounds rest only on the surrogate's assumed smoothness from one value to the next.
        """
        first, last = (self._curve.query_at(value).pins for value in (min(self._values), max(self._values)))
        if state.model.scatters or not any(is_learnt(state, pin.axis) for pin in first if pin not in last):
            return None
        enriched = {record["value"] for record in state.history if record["next"] == "enrich"}
        tested = (enriched | set(self._located.values)) & self._urgency.keys()
        if len(tested) >= min(len(self._urgency), _MOST_TESTED):
            return None
        return Lead("locate", lambda _: self._likeliest_failures(state, tested), Ending.BUDGET)

    def _likeliest_failures(self, state: State, tested: set[float]) -> Array:
        """Return the likeliest failure of further values, shape (n, d), each the farthest from those tested.

        They are asked for all at once, since each new fit would need a precise estimate at every value.
        """
        places = {value: float(self._curve.parameter.scores(np.array(value))) for value in self._urgency}
        current, points, left = self._curve.value, state.taken[:0], sorted(places.keys() - tested)
        while left and len(points) < state.room and len(tested) < _MOST_TESTED:
            gaps = [min((abs(places[value] - places[other]) for other in tested), default=0.0) for value in left]
            value = left.pop(int(np.argmax(gaps)))
            own = state.with_estimate(self._curve.look_at(value).precise(state))
            if len(z := own.estimate.samples.z[(own.estimate.u <= 0) & own.reachable]):
                points, tested = np.vstack([points, z[state.whole.log_density(z).argmax()]]), tested | {value}
                self._located.values = [*self._located.values, value]
        self._curve.look_at(current)
        return points

    def recognise(self, stored: Any) -> SweepResult | None:
        is_the_sweep = type(stored) is SweepResult and stored.values == self._values
        return stored if is_the_sweep and self._curve.is_answered_by(stored) else None

    def result(self, study: Study, findings: Findings) -> SweepResult:
        results = [self._curve.result_at(value, study, findings, Ending.BUDGET) for value in self._values]
        still_open = sum(not result.converged for result in results)
        return SweepResult(
            **self._curve.fields(study, findings, self._values, results),
            converged=not still_open,
            stop_reason=f"{still_open} of {len(results)} values are open" if still_open else "all bounds closed",
            warnings=self._warnings_of(results),
        )

    def _warnings_of(self, results: list[Result]) -> list[str]:
        """Return each distinct warning once, prefixed by its values unless it holds for all of them."""
        values_of: dict[str, list[str]] = {}
        for value, result in zip(self._values, results, strict=True):
            for warning in result.warnings:
                values_of.setdefault(warning, []).append(f"{value:g}")
        if len(values_of.get(FAILS_AT_THE_MEDIANS, ())) < len(results):  # as the end of any fragility curve does
            values_of.pop(FAILS_AT_THE_MEDIANS, None)
        return [text if len(at) == len(results) else f"At {', '.join(at)}: {text}" for text, at in values_of.items()]


def _urgency(state: Fitted, estimate: ThreeFold) -> float:
    """Return a priority that grows with the gap: above 1 for open bounds, 0 to 1 for closed, -1 for a negligible Pf."""
    if is_negligible(state, estimate):
        return -1.0
    if is_open(state, estimate):  # one with no estimate yet comes after those that runs can be aimed at
        return 1 + min(reachable_gap(state, estimate), 1e6) if estimate.pf else 1 + state.settings.tolerance
    width = reachable_gap(state, estimate)
    return width / (1 + width)
