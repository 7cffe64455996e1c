"""Gradients of the exact model: supplied and checked, or by finite differences."""

import numpy as np
import torch
from torch import Tensor

from alhmc.samplers.space import LimitState, forward_differences

# In standard deviations. Wide enough for a solver that prints seven digits.
_STEP, _CHECK_STEP = 1e-3, 1e-4
_CHECK_TOLERANCE = 0.05
CHECK_CALLS = 9


class FiniteDifferences:
    """Forward differences, at one more call for each input."""

    has_gradient = is_costly = True

    def __init__(self, limit_state: LimitState) -> None:
        self._limit_state = limit_state

    def __call__(self, z: Tensor) -> Tensor:
        return self._limit_state(z)

    def with_gradient(self, z: Tensor) -> tuple[Tensor, Tensor]:
        return forward_differences(self, z, _STEP)


def gradient_mismatch(limit_state: LimitState, z: Tensor, rng: np.random.Generator) -> str | None:
    """Compare the gradient at the (1, d) point `z` with a central difference along one direction.

    A mismatch is tried twice more, elsewhere and over wider steps, so that a kink or printed digits are not blamed.
    """
    mismatch = None
    for step in (_CHECK_STEP, 30 * _CHECK_STEP, 300 * _CHECK_STEP):
        point = z + 0.3 * torch.from_numpy(rng.standard_normal(z.shape))
        g, gradient = limit_state.with_gradient(point)
        # Half along the gradient, to test its size; half at random, to test its direction.
        direction = torch.from_numpy(rng.standard_normal(z.shape))
        direction = direction / direction.norm() + 0.5 * gradient / gradient.norm().clamp(min=1e-300)
        ends = limit_state(torch.cat([point + step * direction, point - step * direction]))
        if not torch.cat([g, ends]).abs().max() < 1e300:
            continue
        claimed, found = float((gradient * direction).sum()), float(ends[0] - ends[1]) / (2 * step)
        if abs(claimed - found) <= _CHECK_TOLERANCE * max(abs(claimed), abs(found)):
            return None
        mismatch = f"along a test direction it gives a slope of {claimed:.4g}, where differences of g give {found:.4g}"
    return mismatch
