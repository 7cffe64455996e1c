"""What kind of process is to be fitted."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from surrogates.gp.kernel import DefaultKernel, Kernel
from surrogates.gp.user_kernel import UserKernel
from surrogates.protocol import Array

Features = Callable[[Array], Array]


@dataclass(frozen=True)
class Form:
    features: Features | None = None
    #: Of a margin the sign may be all that counts. Of an output only ties at an end are censored, if it `saturates`.
    is_margin: bool = True
    saturates: bool = False
    signs_only: bool = False
    ridge: bool = False
    #: The runs are known to scatter, so the nugget is expected to be large, and nothing else to be rough.
    scatters: bool = False
    #: A GPyTorch kernel in the place of ours.
    kernel: Any = None
    #: The inputs end in this many columns that serve only the trend, and may change from fit to fit.
    guides: int = 0
    #: Maps the inputs to as many others of order 1, in which the model is expected to be simpler.
    coordinates: Features | None = None

    def rows(self, x: Array) -> Tensor:
        """What a kernel is given: the inputs, their guides and their features."""
        x = np.array(x, dtype=float)
        inputs, guides = np.hsplit(x, [x.shape[1] - self.guides])
        places = inputs if self.coordinates is None else self.coordinates(inputs)
        features = [] if self.features is None else [self.features(inputs)]
        return torch.from_numpy(np.hstack([places, guides, *features]))

    def new_kernel(self, dim: int) -> Kernel:
        return DefaultKernel(dim, self.ridge, self.scatters) if self.kernel is None else UserKernel(self.kernel, dim)
