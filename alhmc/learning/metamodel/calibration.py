"""How far the surrogate was off at runs that it had not seen, and the widening of σ that follows from that."""

import enum
import math
from dataclasses import dataclass

import numpy as np

from alhmc.arrays import Array
from alhmc.learning.checkpoint import stored
from surrogates.schedule import OUTLIER

# The number of runs over which an error fades.
_RECALL = 8
# Counted as one error more, so that a surrogate is not trusted until it has been borne out.
_PRESUMED = 2.0
# As a share of the margin's size.
_NOTICEABLE_MISS = 0.05


class Miss(enum.IntEnum):
    NONE = 0
    NOTICEABLE = 1
    #: And far beyond the σ that was claimed.
    UNFORESEEN = 2


@dataclass
class Calibration:
    #: The latest standardised errors, in the surrogate's own σ.
    errors: list[float] = stored("surprises", [])
    #: How the latest runs came out, as the value of a `Miss`.
    last_miss: int = stored("missed", 0)

    def note(self, errors: Array, stds: Array) -> None:
        """An outlier is learnt by the next fit, so it must not keep the bounds open by itself."""
        noticeable = errors[errors * stds > _NOTICEABLE_MISS]
        is_unforeseen = (noticeable > OUTLIER * self.inflation).any()
        self.last_miss = (Miss.UNFORESEEN if is_unforeseen else Miss.NOTICEABLE if len(noticeable) else Miss.NONE).value
        self.errors = [*self.errors, *errors.clip(max=OUTLIER).tolist()][-2 * _RECALL :]

    @property
    def inflation(self) -> float:
        """The root mean square of the recent ones."""
        errors = np.array(self.errors)
        recency = np.exp(-np.arange(len(errors))[::-1] / _RECALL)
        return max(1.0, math.sqrt((_PRESUMED**2 + recency @ errors**2) / (1 + recency.sum())))
