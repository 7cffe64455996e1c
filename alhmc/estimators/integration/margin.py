"""A domain, as the points where a cheap function is not positive."""

from collections.abc import Callable

import torch
from torch import Tensor

from alhmc.arrays import Array
from alhmc.samplers.space import forward_differences

#: In σ: the k of μ - kσ <= 0 that bounds Pf if the surrogate's errors are wholly shared.
WIDEST = 2.0


class Margin:
    """A function of numpy points as a limit state for the samplers. Its gradient costs no model call."""

    has_gradient, is_costly = True, False
    _STEP = 1e-5

    def __init__(self, function: Callable[[Array], Array], k: float | None = None) -> None:
        """`k` names the domain as that of μ - kσ <= 0, so that samples of it can be kept."""
        self.function, self.k = function, k

    def __call__(self, z: Tensor) -> Tensor:
        return torch.from_numpy(self.function(z.numpy()))

    def with_gradient(self, z: Tensor) -> tuple[Tensor, Tensor]:
        return forward_differences(self, z, self._STEP)
