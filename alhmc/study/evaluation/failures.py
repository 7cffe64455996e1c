"""What has been learnt of failed runs: which errors are the model's, and where it collapses."""

import re
from collections import deque

import numpy as np

from alhmc.arrays import Array

_POINTS_REMEMBERED = 500
# A collapse is no surprise unless the empty ball up to the nearest known one is this many times the volume of that up
# to the nearest run that worked.
_SURPRISING_VOLUME = 4.0
_VARYING = re.compile(r" \(kept in .*\)$|\S*[\d/\\]\S*")


def signature(error: str) -> str:
    """An error less its numbers and paths: its first line, and the last of a solver's log."""
    lines = error.splitlines() or [""]
    return " | ".join(" ".join(_VARYING.sub("", line).split()) for line in dict.fromkeys([lines[0], lines[-1]]))[:300]


class FailureHistory:
    """`spread` is the scatter of each input, and 0 for one that the model does not read."""

    def __init__(self, spread: Array) -> None:
        self._varies = spread > 0
        self._spread = spread[self._varies]
        #: Signatures of errors that came again at their point while other runs worked, and of those that passed.
        self.confirmed: set[str] = set()
        self.transient: set[str] = set()
        self._worked: deque[Array] = deque(maxlen=_POINTS_REMEMBERED)
        self._collapsed: deque[Array] = deque(maxlen=_POINTS_REMEMBERED)

    def add(self, x: Array, worked: bool) -> None:
        (self._worked if worked else self._collapsed).append(x[self._varies] / self._spread)

    def repeats_needed(self, x: Array, error: str) -> int:
        """How often a failure has to come again at its point before it is taken for the model's."""
        kind = signature(error)
        if kind in self.transient:
            return 2 if kind in self.confirmed else 4
        if kind not in self.confirmed:
            return 2
        return int(self._is_surprising(x))

    def _is_surprising(self, x: Array) -> bool:
        if not (self._worked and self._collapsed and len(self._spread)):
            return True
        place = x[self._varies] / self._spread
        to_collapse, to_success = (
            np.linalg.norm(np.array(points) - place, axis=1).min() for points in (self._collapsed, self._worked)
        )
        return bool(to_collapse > to_success * _SURPRISING_VOLUME ** (1 / len(place)))
