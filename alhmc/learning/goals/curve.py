"""One surrogate for all values. To the loop it shows the value that is least sure, so the runs go there."""

import math
from collections.abc import Callable

from alhmc.inputs.swept import SweptLaw
from alhmc.learning.estimation.strata import Slice
from alhmc.learning.estimation.three_fold import SMALLEST_PF, K, ThreeFold
from alhmc.learning.knowledge import Estimates, Knowledge
from alhmc.learning.protocols import Ending
from alhmc.learning.settings import Settings
from alhmc.models.definition import Definition
from alhmc.samplers.space import Space

# With this many calls left, values that are still open are given up, so that the others can pass their probes.
_KEPT_FOR_PROBES = 20
# A run tests the values near its own too, so the range counts as this many stretches at most.
_MOST_STRETCHES = 4


class CurveKnowledge(Knowledge):
    """Its estimates are of the value in `focus`."""

    #: Why a value is open although the study has closed.
    _LEFT_OPEN = Ending.BUDGET

    def __init__(
        self, space: Space, definition: Definition, settings: Settings, seed: int, warn: Callable[[str], None]
    ) -> None:
        super().__init__(space, definition, settings, seed, warn)
        assert isinstance(definition.law, SweptLaw)
        self.parameter = definition.law.parameter
        self._by_value: dict[float, Estimates] = {}
        self.look_at(float(self.parameter.levels[0]))

    def look_at(self, value: float) -> None:
        if value not in self._by_value:
            self._by_value[value] = Estimates(Slice(self._new_integrator(), float(self.parameter.place(value))))
        self.focus, self._estimates = value, self._by_value[value]

    def quick_at(self, value: float) -> ThreeFold:
        self.look_at(value)
        return self._quick()

    def final_at(self, value: float) -> ThreeFold:
        self.look_at(value)
        return self.final_estimate()

    def notes(self) -> dict[str, float]:
        return super().notes() | {"value": self.focus}

    def ending_at(self, value: float, of_study: Ending | None) -> Ending | None:
        estimate = self.final_at(value)
        if of_study is not Ending.NO_FAILURE and self._is_negligible(estimate):
            return Ending.NEGLIGIBLE
        return self._LEFT_OPEN if of_study is Ending.CLOSED and self._is_open(estimate) else of_study

    def _all_estimates(self) -> list[Estimates]:
        return list(self._by_value.values())

    def _is_negligible(self, estimate: ThreeFold) -> bool:
        return self.has_seen_failure() and estimate.probability(K) < SMALLEST_PF

    def _gap(self, estimate: ThreeFold) -> float:
        return estimate.gap(self.design.crash_margin(estimate.samples.z) > 0)

    def _is_open(self, estimate: ThreeFold) -> bool:
        return self._gap(estimate) > self.settings.tolerance


class SweepKnowledge(CurveKnowledge):
    def __init__(
        self, space: Space, definition: Definition, settings: Settings, seed: int, warn: Callable[[str], None]
    ) -> None:
        super().__init__(space, definition, settings, seed, warn)
        self._urgency = dict.fromkeys(self.parameter.levels.tolist(), math.inf)

    def quick_estimate(self) -> ThreeFold:
        """Doubts mostly fall, so a value is looked at again only once its last one is the largest."""
        fresh: set[float] = set()
        while (value := self._most_urgent()) not in fresh or not self._is_open(self.quick_at(value)):
            if value in fresh:  # before the bounds count as closed, all must be seen to be
                value = next((other for other in self._urgency if other not in fresh), value)
            if value in fresh:
                break
            fresh.add(value)
            self._urgency[value] = self._urgency_of(self.quick_at(value))
        return self.quick_at(self._most_urgent())

    def precise_estimate(self) -> ThreeFold:
        for value in sorted(self._urgency, key=lambda value: -self._urgency[value]):
            self._urgency[value] = self._urgency_of(self.final_at(value))
            if self._urgency[value] > 1 and self._calls_left > _KEPT_FOR_PROBES:
                break
        return self.final_at(self._most_urgent())

    def _share_of(self, runs: int) -> int:
        return runs // min(len(self._urgency), _MOST_STRETCHES)

    def _urgency_of(self, estimate: ThreeFold) -> float:
        """Above 1 while the bounds are open; then by what lies beyond them; negative for a negligible Pf."""
        if self._is_negligible(estimate):
            return -1.0
        if self._is_open(estimate):  # one with no estimate yet comes after those that runs can be aimed at
            return 1 + min(self._gap(estimate), 1e6) if estimate.pf else 1 + self.settings.tolerance
        doubt = max(self._gap(estimate), estimate.outskirts() / 2)
        return doubt / (1 + doubt)

    def _most_urgent(self) -> float:
        closed = [value for value, urgency in self._urgency.items() if 0 <= urgency <= 1]
        return max(
            closed if closed and self._calls_left <= _KEPT_FOR_PROBES else self._urgency, key=self._urgency.__getitem__
        )
