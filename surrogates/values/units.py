"""Between the values that a process is given, and the units of order 1 in which it predicts."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from surrogates.protocol import Array
from surrogates.values.censoring import as_signs
from surrogates.values.warping import Warp

_LARGEST = 1e100


def scaled(y: Array, offset: float, unit: Array) -> Array:
    return np.asarray(((y - offset) / unit).clip(-_LARGEST, _LARGEST))


@dataclass(frozen=True)
class Units:
    offset: float
    unit: Array
    function: Warp
    #: Of the warped values.
    scale: Tensor
    #: The values at which the model has saturated; None if all are taken as censored.
    saturated: Array | None

    def warp(self, y: Array) -> Array:
        """A censored value becomes infinite."""
        warped = (self.function.forward(torch.from_numpy(scaled(y, self.offset, self.unit)))[0] / self.scale).numpy()
        censored = True if self.saturated is None else np.isin(y, self.saturated) | np.isinf(y)
        return np.where(censored, as_signs(y), warped)

    def unwarp(self, warped: Array) -> Array:
        return np.asarray(self.function.inverse(warped * float(self.scale)) * self.unit + self.offset)
