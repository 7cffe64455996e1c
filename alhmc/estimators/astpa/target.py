"""The sampling target: the input density times a logistic stand-in for the indicator of failure."""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import logsigmoid

from alhmc.estimators.exact import CRASHED
from alhmc.samplers.space import LimitState, Space

# The likelihood is 0.1 on the limit state.
_SHIFT = math.log(9)
_LOGISTIC = math.sqrt(3) / math.pi
# In units of the scaled g, whose value at the centre is about 4.
_SOFTEN_ABOVE = 8.0


class Points(NamedTuple):
    """Latent points with all that has been paid for there, so that a change of σ costs no call."""

    z: Tensor
    g: Tensor
    slope: Tensor

    def take(self, rows: Tensor | slice) -> "Points":
        return Points(self.z[rows], self.g[rows], self.slope[rows])

    def where(self, keep: Tensor, other: "Points") -> "Points":
        column = keep[:, None]
        return Points(
            torch.where(column, self.z, other.z),
            torch.where(keep, self.g, other.g),
            torch.where(column, self.slope, other.slope),
        )

    @classmethod
    def joined(cls, parts: "list[Points]") -> "Points":
        return cls(*(torch.cat(part) for part in zip(*parts, strict=True)))


def scaling_constant(g_centre: float) -> float:
    """Brings g at the centre of the inputs to 4, unless it is between 2 and 7 already."""
    return 1.0 if 2 <= g_centre <= 7 else abs(g_centre) / 4


class Target:
    def __init__(self, space: Space, limit_state: LimitState) -> None:
        self.space, self._limit_state = space, limit_state
        self.scale, self.sigma = 1.0, 1.0
        #: Rises from 0 to 1 in the burn-in, as the likelihood's median moves into the failure domain.
        self.shift = 0.0

    def evaluate(self, z: Tensor) -> Points:
        """One call at each point; a diverged trajectory is refused without one."""
        sane = z.abs().amax(1) < (30 if self.space.is_normal else 1e4)
        if sane.all():
            return Points(z, *self._limit_state.with_gradient(z))
        g, slope = torch.full((len(z),), math.inf, dtype=z.dtype), torch.zeros_like(z)
        if sane.any():
            g[sane], slope[sane] = self._limit_state.with_gradient(z[sane])
        return Points(z.nan_to_num(0.0).clamp(-1e4, 1e4), g, slope)

    def log_likelihood(self, g: Tensor) -> tuple[Tensor, Tensor]:
        """log ℓ and its derivative by g.

        Far on the safe side g is replaced by its logarithm. The target has no mass there, but a chain that
        starts on a steep wall can then come down.
        """
        scaled = (g / self.scale).clamp(-1e100, 1e100)
        excess = (scaled / _SOFTEN_ABOVE).clamp(min=1.0)
        softened = scaled.clamp(max=_SOFTEN_ABOVE) + _SOFTEN_ABOVE * excess.log()
        width = _LOGISTIC * self.sigma
        argument = softened / width + self.shift * _SHIFT
        value = torch.where(g == CRASHED, -self.shift * _SHIFT, logsigmoid(-argument))
        return value, torch.sigmoid(argument) / (-width * self.scale * excess)

    def log_density(self, points: Points) -> tuple[Tensor, Tensor]:
        value, by_g = self.log_likelihood(points.g)
        prior, prior_gradient = self.space.log_density_and_gradient(points.z)
        return value + prior, torch.addcmul(prior_gradient, by_g[:, None], points.slope)
