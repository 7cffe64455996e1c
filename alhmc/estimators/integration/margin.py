"""A domain, as the points where a cheap function is not positive."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from alhmc.arrays import Array
from alhmc.samplers.space import forward_differences

#: In σ: the k of μ - kσ <= 0 that bounds Pf if the surrogate's errors are wholly shared.
WIDEST = 2.0
Function = Callable[[Array], Array]


@dataclass(eq=False)
class Margin:
    """A function of numpy points as a limit state for the samplers. Its gradient costs no model call."""

    function: Function
    #: It names the domain as that of μ - kσ <= 0, so that samples of it can be kept.
    k: float | None = None
    #: A cheaper function that has the same sign, if there is one.
    screen: Function | None = None

    has_gradient, is_costly = True, False
    _STEP = 1e-5

    @classmethod
    def of_all(cls, parts: Sequence[Function]) -> "Margin":
        """Return the intersection of several domains. A point is screened by each only if those before it hold."""

        def screen(z: Array) -> Array:
            values = parts[0](z).copy()
            for part in parts[1:]:
                if (rows := np.flatnonzero(values <= 0)).size:
                    values[rows] = part(z[rows])
            return values

        return cls(lambda z: functools.reduce(np.maximum, [part(z) for part in parts]), screen=screen)

    def signs(self, z: Array) -> Array:
        """Return values, shape (n,), that are not positive exactly where the points lie in the domain."""
        return (self.screen or self.function)(z)

    def through(self, lift: Function) -> "Margin":
        """Return the same domain in the coordinates that `lift` maps to ours."""
        return Margin(lambda u: self.function(lift(u)), self.k, lambda u: self.signs(lift(u)))

    def __call__(self, z: Tensor) -> Tensor:
        return torch.from_numpy(self.function(z.numpy()))

    def with_gradient(self, z: Tensor) -> tuple[Tensor, Tensor]:
        return forward_differences(self, z, self._STEP)
