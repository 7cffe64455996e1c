"""Conversion between the model's values and the warped units of order 1 in which a process predicts."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from surrogates.protocol import Array
from surrogates.values.censoring import as_signs
from surrogates.values.warping import Warp

_LARGEST = 1e100


def scaled(y: Array, offset: float, unit: Array) -> Array:
    """Return (y - offset) / unit, clipped so that even an infinite value becomes finite."""
    return np.asarray(((y - offset) / unit).clip(-_LARGEST, _LARGEST))


@dataclass(frozen=True)
class Units:
    """The conversion of one fit: subtract `offset`, divide by `unit`, apply `function`, and divide by `scale`."""

    #: The value at which failure begins. It is 0 unless the output is rounded.
    offset: float
    unit: Array
    function: Warp
    #: The root mean square of the uncensored values after `function`.
    scale: Tensor
    #: The values that are censored, such as those of a plateau. None means that all values are.
    saturated: Array | None

    def warp(self, y: Array) -> Array:
        """Convert values to warped units. A censored value becomes +inf if it is safe and -inf if it fails."""
        warped = (self.function.forward(torch.from_numpy(scaled(y, self.offset, self.unit)))[0] / self.scale).numpy()
        censored = True if self.saturated is None else np.isin(y, self.saturated) | np.isinf(y)
        return np.where(censored, as_signs(y), warped)

    def unwarp(self, warped: Array) -> Array:
        """Convert values from warped units back to those of the model."""
        return np.asarray(self.function.inverse(warped * float(self.scale)) * self.unit + self.offset)
