"""The specification of a Gaussian process before it is fitted."""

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
    """The options that say which kernel a process has, what its trend contains, and which values are censored."""

    #: Maps the inputs, shape (n, d), to further regressors of the linear trend, shape (n, k).
    features: Features | None = None
    #: Whether the values are a margin, of which sometimes only the sign is used. Otherwise they are an output.
    is_margin: bool = True
    #: Whether an output has ties at an end of its range. These are then censored, and no other value of an output is.
    saturates: bool = False
    #: Whether all values are treated as censored, so that only their signs are fitted.
    signs_only: bool = False
    #: Whether the kernel has a further part on a fitted projection of the inputs.
    ridge: bool = False
    #: Whether the runs are known to scatter. The priors then expect a large nugget and almost no rough part.
    scatters: bool = False
    #: A GPyTorch kernel that replaces the default one.
    kernel: Any = None
    #: The number of guides, which are the last columns of x. A guide is a prediction from another source, such as a
    #: low-fidelity model. It enters only the linear trend, and may change from one fit to the next.
    guides: int = 0
    #: Maps the inputs to the same number of coordinates of order 1, in which the model is expected to be simpler.
    coordinates: Features | None = None

    def rows(self, x: Array) -> Tensor:
        """Convert points, shape (n, d + guides), to the rows that a kernel takes, shape (n, d + guides + k).

        A row holds the point's coordinates, then its guides, then its k features.
        """
        x = np.array(x, dtype=float)
        inputs, guides = np.hsplit(x, [x.shape[1] - self.guides])
        places = inputs if self.coordinates is None else self.coordinates(inputs)
        features = [] if self.features is None else [self.features(inputs)]
        return torch.from_numpy(np.hstack([places, guides, *features]))

    def new_kernel(self, dim: int) -> Kernel:
        """Return a new kernel for `dim` inputs, not counting guides."""
        return DefaultKernel(dim, self.ridge, self.scatters) if self.kernel is None else UserKernel(self.kernel, dim)
