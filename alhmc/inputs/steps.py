"""Variables that fall into classes: discrete ones, and loads that are mostly absent."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from alhmc.arrays import Array

# A value that has been through a spreadsheet is still its class's.
_ROUNDED = 1e-9
# The share of a class's width by which points keep off its edges, so that rounding cannot move them out of it.
_OFF_THE_EDGE = 1e-12
_WIDEST, _FAR_OUT = 40.0, 1e-12


class Stepped:
    """Each class takes one stretch of the normal score, and has either one value or a continuous distribution."""

    def __init__(
        self, values: Array, probabilities: Array, spreads: Mapping[int, Any], described: dict[str, Any], is_count: bool
    ) -> None:
        """`values` rise. `spreads` has a one-column transform for each continuous class, whose value is its median."""
        self.levels, self.probabilities = values, probabilities / probabilities.sum()
        self.spreads, self.described = spreads, described
        #: Whether neighbouring values may be expected to act alike, which those of a table need not.
        self.is_count = is_count
        self._below = np.r_[0.0, np.cumsum(self.probabilities)]
        self._above = np.r_[np.cumsum(self.probabilities[::-1])[::-1], 0.0]
        self._edges = _score(self._below, self._above).clip(-_WIDEST, _WIDEST)
        self._is_atom = ~np.isin(np.arange(len(values)), list(spreads))

    @property
    def hardest_to_reach(self) -> float:
        """The least chance of coming upon a class: from its neighbours for a count, and else from nowhere."""
        if not self.is_count:
            return float(self.probabilities.min())
        tails = [tail[tail > _FAR_OUT] for tail in (self._above[:-1], self._below[:0:-1])]
        return float(min((tail[1:] / tail[:-1]).min(initial=1.0) for tail in tails))

    def classes(self, u: Array) -> Array:
        return np.searchsorted(self._edges[1:-1], u)

    def lift(self, w: Array, classes: Array | int) -> Array:
        """The score of the point of a class that has the score `w` within it."""
        share, (low, high) = self.probabilities[classes], (self._edges[classes], self._edges[classes + 1])
        u = _score(self._below[classes] + share * special.ndtr(w), self._above[classes + 1] + share * special.ndtr(-w))
        rim = _OFF_THE_EDGE * np.minimum(high - low, 1.0)
        return np.asarray(np.clip(u, low + rim, high - rim))

    def within(self, u: Array) -> Array:
        """The score within its class; 0 where that makes no difference."""
        classes = self.classes(u)
        below = _mass(self._edges[classes], u) / self.probabilities[classes]
        above = _mass(u, self._edges[classes + 1]) / self.probabilities[classes]
        return np.where(self._is_atom[classes], 0.0, _score(below, above).clip(-8, _WIDEST))

    def snapped(self, u: Array) -> Array:
        """The one score that stands for each value."""
        classes = self.classes(u)
        return np.where(self._is_atom[classes], self.lift(np.zeros(u.shape), classes), u)

    def values(self, u: Array) -> Array:
        classes = self.classes(u)
        values = self.levels[classes]
        for index, spread in self.spreads.items():
            members = classes == index
            values[members] = spread.values(self.within(u[members])[:, None])[:, 0]
        return np.asarray(values)

    def scores(self, x: Array) -> Array:
        """A value that the variable cannot have gets the score of the nearest class."""
        atoms = np.flatnonzero(self._is_atom)
        levels = self.levels[atoms]
        nearest = atoms[np.searchsorted((levels[1:] + levels[:-1]) / 2, x)]
        u, is_open = self.lift(np.zeros(x.shape), nearest), ~np.isclose(x, self.levels[nearest], _ROUNDED, 0)
        for index, spread in self.spreads.items():
            w = spread.scores(x.reshape(-1, 1)).reshape(x.shape)
            u = np.where(is_open & np.isfinite(w), self.lift(np.nan_to_num(w), index), u)
        return u

    def slopes(self, u: Array, x: Array) -> Array:
        return np.zeros(u.shape)


def _score(below: Array, above: Array) -> Array:
    """From whichever tail is the more precise."""
    return np.where(below < above, special.ndtri(below.clip(0, 1)), -special.ndtri(above.clip(0, 1)))


def _mass(low: Array, high: Array) -> Array:
    return np.where(low + high < 0, special.ndtr(high) - special.ndtr(low), special.ndtr(-low) - special.ndtr(-high))
