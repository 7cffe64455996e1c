"""This module bounds a fragility curve between and beyond the values of a sweep.

The curve is taken as the normal score of Pf against the value, or against its logarithm if that is straighter. The
bounds rest on two assumptions.

1. Every feature of the curve leaves a trace at the values. It has a point of inflection only where the bends between
   its chords change sign, and a peak or a valley only where their slopes do. In each gap it is then enclosed by three
   straight lines: the gap's own chord, and the extensions of the two neighbouring chords. This covers a kink or a
   step anywhere in the gap.
2. Beyond an end of the sweep the curve does not turn, unless its last bend is sharp enough to have turned it already.

Where a bend is unknown, as with two values or beside a Pf of 0 or 1, only the direction of the curve is used.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import interpolate, special

from alhmc.arrays import Array
from alhmc.records.result import Result

#: The normal score that stands for a Pf of 0 or 1.
FARTHEST = 8.0
# A slope that stands for a step, in normal scores per length of the whole sweep.
_STEP = 1e9
# An end gap has a neighbour on one side only. Its bend on the other side is taken as this multiple of the known one.
_UNSEEN_BEND = 2.0
# The logarithmic axis is straight within this share of the smallest value, so that it takes 0 and negative values too.
_STRAIGHT_SHARE = 1e-3


@dataclass(frozen=True)
class Envelope:
    """An envelope holds the normal scores of Pf and of the ends of its interval, at values in ascending order.

    All its arrays have shape (n,).
    """

    values: Array
    scores: Array
    low: Array
    high: Array
    is_logarithmic: bool = False

    @classmethod
    def of(cls, values: Sequence[float], results: Sequence[Result]) -> Self:
        """Read a sweep, on the axis along which its curve bends less."""
        ordered, rows = np.unique(np.asarray(values, dtype=float), return_index=True)
        table = special.ndtri([[results[row].pf, *results[row].interval] for row in rows])
        linear = cls(ordered, *table.clip(-FARTHEST, FARTHEST).T)
        if len(ordered) < 2:
            return linear
        logarithmic = replace(linear, is_logarithmic=True)
        if linear.is_graded.sum() < 3:
            return logarithmic if ordered[0] > 0 else linear
        return min(linear, logarithmic, key=lambda one: one._total_bend())

    @property
    def is_graded(self) -> Array:
        """Return whether Pf is neither 0 nor 1 at each value, so that its score is known."""
        return np.asarray(np.abs(self.scores) < FARTHEST)

    def place(self, x: Array) -> Array:
        """Return the positions of the values `x` on the curve's axis, on which the sweep has the length 1."""
        x = np.r_[self.values[[0, -1]], np.clip(x, -1e100, 1e100)]
        if self.is_logarithmic:
            x = np.arcsinh(x / (_STRAIGHT_SHARE * np.abs(self.values[self.values != 0]).min()))
        return np.asarray((x[2:] - x[0]) / ((x[1] - x[0]) or 1.0))

    def at(self, x: Array) -> tuple[Array, Array, Array]:
        """Return the estimate of Pf at the values `x`, and its lower and upper bounds."""
        most = self._ceiling(x)
        least = -replace(self, scores=-self.scores, low=-self.high, high=-self.low)._ceiling(x)
        if len(self.values) == 2:  # two modes of a series system can leave a valley, which two values cannot show
            least[:] = -np.inf
        for value, low, high in zip(self.values, self.low, self.high, strict=True):
            is_swept = np.isclose(x, value, rtol=1e-12, atol=0)  # as the values of a discrete hazard may be
            least[is_swept], most[is_swept] = low, high
        scores = np.array([self._estimate(x).clip(least, most), least, most])
        estimate, lower, upper = special.ndtr(np.where(scores <= -FARTHEST, -np.inf, scores))
        return estimate, lower, upper

    def _estimate(self, x: Array) -> Array:
        """Interpolate without overshooting, and go on beyond each end with the slope of the last chord."""
        if len(self.values) < 2:
            return np.full(len(x), self.scores[0])
        places, at = self.place(self.values), self.place(x)
        inside, slopes = at.clip(0, 1), np.diff(self.scores) / np.diff(places)
        beyond = (at - inside) * np.where(at < 0, slopes[0], slopes[-1])
        return np.asarray(interpolate.PchipInterpolator(places, self.scores)(inside) + beyond)

    def _total_bend(self) -> float:
        """Return by how much the scores miss the chords through their neighbours, in all."""
        places, scores = self.place(self.values[self.is_graded]), self.scores[self.is_graded]
        shares = (places[1:-1] - places[:-2]) / (places[2:] - places[:-2])
        return float(np.abs(scores[:-2] + shares * (scores[2:] - scores[:-2]) - scores[1:-1]).sum())

    def _mirrored(self) -> Self:
        """Return the same curve against the negative of the value, which swaps its two ends."""
        return replace(
            self, values=-self.values[::-1], scores=self.scores[::-1], low=self.low[::-1], high=self.high[::-1]
        )

    def _ceiling(self, x: Array) -> Array:
        """Return the highest score that the curve can have at the values `x`."""
        ceiling = np.full(len(x), np.inf)
        if len(self.values) < 2:
            return ceiling
        gaps = np.searchsorted(self.values, x) - 1
        for gap in range(len(self.values) - 1):
            ceiling[gaps == gap] = self._ceiling_in(gap, self.place(x[gaps == gap]))
        is_below, is_above = x <= self.values[0], x > self.values[-1]
        ceiling[is_below] = self._mirrored()._ceiling_above(-x[is_below])
        ceiling[is_above] = self._ceiling_above(x[is_above])
        return ceiling

    def _ceiling_in(self, gap: int, at: Array) -> Array:
        """Return the highest score at the positions `at`, which lie between the values `gap` and `gap + 1`."""
        start, end = self.place(self.values[gap : gap + 2])
        before, after = self._bend_range(gap), self._bend_range(gap + 1)
        # The extension of a neighbouring chord lies above this gap's chord if the curve bends down between the two.
        by_neighbours = max(-before[0], 0) * (at - start), max(-after[0], 0) * (end - at)
        is_concave = before[1] < 0 and after[1] < 0
        excess = np.minimum(*by_neighbours) if is_concave else np.maximum(*by_neighbours)
        ceiling = np.interp(at, [start, end], self.high[gap : gap + 2]) + excess
        if self._may_peak(gap):
            return np.asarray(ceiling)
        return np.asarray(np.minimum(ceiling, self.high[gap : gap + 2].max()))

    def _ceiling_above(self, x: Array) -> Array:
        """Return the highest score at values `x` above the sweep. There is one only if the curve was last falling."""
        last = len(self.values) - 1
        directions = [self._direction(index, last) for index in reversed(range(last))]
        if next((direction for direction in directions if direction), 1) > 0:
            return np.full(len(x), np.inf)
        return np.asarray(self.high[-1] + max(self._final_slopes()[1], 0) * (self.place(x) - 1))

    def _bend_range(self, index: int) -> tuple[float, float]:
        """Return the least and the greatest change of slope that the curve can have at one of its values."""
        last = len(self.values) - 1
        if last < 2:
            return -_STEP, _STEP
        if index in (0, last):
            size = _UNSEEN_BEND * float(np.abs(self._bends(1 if index == 0 else last - 1, self.scores)).max())
            return -size, size
        # One surrogate serves all values, so their errors are alike, and the upper ends form a curve of their own.
        bends = np.r_[self._bends(index, self.scores), self._bends(index, self.high)]
        return float(bends.min()), float(bends.max())

    def _bends(self, index: int, scores: Array) -> Array:
        """Return the change of slope of these scores at an inner value, for both readings of a Pf of 0 or 1."""
        rows = slice(index - 1, index + 2)
        # The score of a Pf of 0 or 1 is anywhere beyond the inner end of its interval.
        nearest = np.where(self.is_graded, scores, np.where(self.scores < 0, self.high, self.low))[rows]
        farthest = np.where(self.is_graded, scores, np.sign(self.scores) * _STEP)[rows]
        return np.asarray(np.diff(np.diff([nearest, farthest]) / np.diff(self.place(self.values[rows]))).ravel())

    def _final_slopes(self) -> tuple[float, float]:
        """Return the least and the greatest slope at the last value, if the last bend goes on. 0 if it is unknown."""
        if len(self.values) < 3 or not self.is_graded[-3:].all():
            return 0.0, 0.0
        before, last = np.diff(self.scores[-3:]) / np.diff(self.place(self.values[-3:]))
        bent = last + _UNSEEN_BEND * (last - before)
        return float(min(last, bent)), float(max(last, bent))

    def _direction(self, first: int, second: int) -> int:
        """Return 1 if Pf is surely larger at the second of two values, -1 if it is surely smaller, and else 0."""
        return int(self.low[second] > self.high[first]) - int(self.high[second] < self.low[first])

    def _may_peak(self, gap: int) -> bool:
        """Return whether the curve rises in this gap or the one before, and then falls in this gap or the next."""
        own = self._direction(gap, gap + 1)
        rises_before = self._direction(gap - 1, gap) > 0 if gap else self._mirrored()._final_slopes()[0] < 0
        is_last = gap + 2 == len(self.values)
        falls_after = self._final_slopes()[0] < 0 if is_last else self._direction(gap + 1, gap + 2) < 0
        return (rises_before and (own < 0 or falls_after)) or (own > 0 and falls_after)
