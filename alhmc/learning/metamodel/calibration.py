"""Calibration of the predictive σ by the surrogate's errors at runs that it had not yet seen."""

import enum
import math
from dataclasses import dataclass

import numpy as np

from alhmc.arrays import Array
from alhmc.learning.checkpoint import stored
from surrogates.schedule import OUTLIER

# The weight of an error falls by a factor of e over this many runs.
_RECALL = 8
# One prior error of this size is counted, so that a surrogate is not trusted until runs have confirmed it.
_PRESUMED = 2.0
# An error is noticeable if it exceeds this fraction of the margin's size.
_NOTICEABLE_MISS = 0.05


class Miss(enum.IntEnum):
    """How badly the surrogate predicted the latest runs."""

    NONE = 0
    NOTICEABLE = 1
    #: The error was noticeable, and far larger than the predictive σ.
    UNFORESEEN = 2


@dataclass
class Calibration:
    #: The latest standardised errors, in the surrogate's own σ.
    errors: list[float] = stored("surprises", [])
    #: How the latest runs came out, as the value of a `Miss`.
    last_miss: int = stored("missed", 0)

    def note(self, errors: Array, stds: Array) -> None:
        """Record the standardised errors of new runs and their predictive σ, both of shape (n,).

        Outliers are clipped. The next fit learns them, so they must not keep the bounds open by themselves.
        """
        noticeable = errors[errors * stds > _NOTICEABLE_MISS]
        is_unforeseen = (noticeable > OUTLIER * self.inflation).any()
        self.last_miss = (Miss.UNFORESEEN if is_unforeseen else Miss.NOTICEABLE if len(noticeable) else Miss.NONE).value
        self.errors = [*self.errors, *errors.clip(max=OUTLIER).tolist()][-2 * _RECALL :]

    @property
    def inflation(self) -> float:
        """The factor on the predictive σ, which is the root mean square of the recent errors, and at least 1."""
        errors = np.array(self.errors)
        recency = np.exp(-np.arange(len(errors))[::-1] / _RECALL)
        return max(1.0, math.sqrt((_PRESUMED**2 + recency @ errors**2) / (1 + recency.sum())))
