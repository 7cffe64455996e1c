"""Following the value at which the surrogate's β meets a target."""

import itertools
from collections.abc import Callable

import numpy as np
from scipy import special

from alhmc.learning.estimation.three_fold import ThreeFold
from alhmc.learning.goals.curve import CurveKnowledge
from alhmc.learning.protocols import Ending
from alhmc.learning.settings import Settings
from alhmc.models.definition import Definition
from alhmc.samplers.space import Space

# In β: near enough to learn there, which is a few times the noise of a quick estimate.
_NEAR = 0.06
_MOST_STEPS, _SCANNED = 6, 5
# In β: how far to each side of a design its slope is taken, and how near to the target its last estimate must be.
_SLOPE_SPAN, _ON_TARGET = 0.2, 0.01
_MOST_CORRECTIONS = 3
_LOWEST_BETA, _HIGHEST_BETA = -5.0, 8.2


def beta_of(pf: float) -> float:
    return float(np.clip(-special.ndtri(pf), _LOWEST_BETA, _HIGHEST_BETA))


class TargetKnowledge(CurveKnowledge):
    """If no value meets the target, its focus is the one that comes nearest."""

    _LEFT_OPEN = Ending.ASIDE

    def __init__(
        self,
        space: Space,
        definition: Definition,
        settings: Settings,
        seed: int,
        warn: Callable[[str], None],
        beta: float,
    ) -> None:
        super().__init__(space, definition, settings, seed, warn)
        self.target = beta
        #: dβ by the place on the parameter's axis, once two values have shown it.
        self.slope: float | None = None
        self.ends = self.parameter.levels[[0, -1]].tolist()
        #: By the number of runs behind it, the answer of `settled`.
        self._settled: dict[int, tuple[float | None, list[float]]] = {}

    def quick_estimate(self) -> ThreeFold:
        misses = {self.focus: self._miss(self.focus)}
        for _ in range(_MOST_STEPS):
            nearest = min(misses, key=lambda value: abs(misses[value]))
            if abs(misses[nearest]) <= _NEAR or (value := self._next_value(misses, nearest)) is None:
                break
            misses[value] = self._miss(value)
        nearest = min(misses, key=lambda value: abs(misses[value]))
        self._by_value = {nearest: self._by_value[nearest]}
        return self.quick_at(nearest)

    def precise_estimate(self) -> ThreeFold:
        """At the very value that would be the answer, so that the study ends only if its bounds have closed."""
        value, beside = self.settled()
        return self.final_at(beside[-1] if value is None else value)

    def settled(self) -> tuple[float | None, list[float]]:
        """The value, by precise estimates, and those beside it. If there is none, the ends and the nearest value."""
        if len(self.design.z) not in self._settled:
            self._settled = {len(self.design.z): self._settle()}
        return self._settled[len(self.design.z)]

    def heed_rivals(self) -> None:
        self._settled = {}
        super().heed_rivals()

    def _settle(self) -> tuple[float | None, list[float]]:
        self.quick_estimate()
        value = self.focus
        if self.slope is None:
            self.slope = self._slope_between(*self.ends)
        beside = [self.moved(value, side * _SLOPE_SPAN) for side in (-1, 1)] if self.slope else self.ends
        self.slope = self._slope_between(*beside)
        for _ in range(_MOST_CORRECTIONS):
            miss = beta_of(self.final_at(value).pf) - self.target
            better = self.moved(value, -miss) if self.slope and abs(miss) < 1 else value
            if abs(miss) <= _ON_TARGET / 2 or better == value:
                break
            value = better
        estimate = self.final_at(value)
        is_met = abs(beta_of(estimate.pf) - self.target) <= _ON_TARGET + estimate.cov and bool(self.slope)
        return (value, beside) if is_met else (None, [*self.ends, value])

    def _slope_between(self, first: float, second: float) -> float:
        rise = beta_of(self.final_at(second).pf) - beta_of(self.final_at(first).pf)
        return rise / (float(np.diff(self.parameter.place([first, second]))[0]) or 1.0)

    def moved(self, value: float, in_beta: float) -> float:
        """Where β is higher by this much, at its slope."""
        assert self.slope is not None
        return self.parameter.value_at(float(self.parameter.place(value)) + in_beta / (self.slope or np.inf))

    def _miss(self, value: float) -> float:
        return beta_of(self.quick_at(value).pf) - self.target

    def _next_value(self, misses: dict[float, float], nearest: float) -> float | None:
        if self._bracket(misses) is None and self.slope is not None and len(misses) < _MOST_STEPS / 2:
            beyond = self.moved(nearest, -1.2 * misses[nearest])
            if beyond not in misses:
                return beyond
        places = np.linspace(self.parameter.place(self.ends[0]), self.parameter.place(self.ends[1]), _SCANNED)
        for value in [*self.ends, *map(self.parameter.value_at, places[1:-1])]:  # β need not be monotonic
            if self._bracket(misses) is None and value not in misses:
                misses[value] = self._miss(value)
        if (bracket := self._bracket(misses)) is None:
            return None
        (low, high), (at_low, at_high) = self.parameter.place(list(bracket)), (misses[value] for value in bracket)
        self.slope = (at_high - at_low) / (high - low)
        value = self.parameter.value_at(low + (high - low) * np.clip(at_low / (at_low - at_high), 0.05, 0.95))
        return None if value in misses else value

    def _bracket(self, misses: dict[float, float]) -> tuple[float, float] | None:
        pairs = [(a, b) for a, b in itertools.pairwise(sorted(misses)) if misses[a] * misses[b] < 0]
        return min(pairs, key=lambda pair: min(abs(misses[value]) for value in pair), default=None)
