"""The constraints of an optimum that need no model run. They are hard: no target is ever traded against them."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from alhmc.arrays import Array
from alhmc.models.families.designs import Design

#: A constraint counts as met down to this many of its units below 0, which allows only for rounding.
ROUNDING = 1e-9
# The unit of a constraint is this quantile of its sizes. A low one suits a constraint that spans many decades, as a
# deflection does, because only its values near 0 matter.
_UNIT_QUANTILE = 0.25


class Constraints:
    def __init__(self, functions: Sequence[Callable[[Design], float]], sample: Sequence[Design]) -> None:
        """`sample` holds designs from all over the range, from which each constraint gets its unit."""
        self._functions = functions
        self.values = functools.cache(self._values)
        sizes = np.abs([self.values(design) for design in sample]).T
        self._units = np.array([np.quantile(one[one > 0], _UNIT_QUANTILE) if one.any() else 1.0 for one in sizes])

    def _values(self, design: Design) -> Array:
        """Return the constraints in the user's units, shape (m,)."""
        return np.array([function(design) for function in self._functions])

    def slacks(self, design: Design) -> Array:
        """Return the constraints on a common scale, shape (m,). It is linear near 0 and logarithmic far from it."""
        return np.asarray(np.arcsinh(self.values(design) / self._units))

    def violation(self, design: Design) -> float:
        """Return by how much the design breaks its worst constraint, or 0 if it breaks none."""
        worst = -float(self.slacks(design).min(initial=0.0))
        return worst if worst > ROUNDING else 0.0
