"""How far the surrogate was off at runs that it had not seen, and the widening of σ that follows from that."""

import math
from dataclasses import dataclass, field

import numpy as np

from alhmc.arrays import Array

# The number of runs over which a surprise fades.
_RECALL = 8
# A huge one is learnt by the next fit, so it must not keep the bounds open by itself.
_LARGEST = 4.0
# Counted as one surprise more, so that a surrogate is doubted until it has been borne out.
_PRESUMED = 2.0


@dataclass
class Surprises:
    #: The latest errors, in the surrogate's own standard deviations.
    surprises: list[float] = field(default_factory=list)

    def note(self, errors: Array) -> None:
        self.surprises = [*self.surprises, *errors.clip(max=_LARGEST).tolist()][-2 * _RECALL :]

    @property
    def inflation(self) -> float:
        """The root mean square of the recent ones."""
        errors = np.array(self.surprises)
        recency = np.exp(-np.arange(len(errors))[::-1] / _RECALL)
        return max(1.0, math.sqrt((_PRESUMED**2 + recency @ errors**2) / (1 + recency.sum())))
