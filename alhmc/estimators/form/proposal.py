"""The density from which importance sampling draws around design points."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from alhmc.arrays import Array
from alhmc.estimators.form.design_point import DesignPoint
from alhmc.samplers.mixture import Mixture

# The shares of the samples: fitted to the curvatures; wider, for what these do not show; and all round the centre.
_FITTED, _WIDE, _ROUND = 0.55, 0.33, 0.12
# Along the normal: how far into failure the fitted part lies, and its standard deviation.
_DEPTH, _THICKNESS = 0.25, 0.6
_WIDEST_VARIANCE = 6.0


@dataclass(frozen=True)
class _Normal:
    mean: Array
    #: Orthonormal rows, and the standard deviation along each.
    axes: Array
    stds: Array

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        return np.asarray(self.mean + (self.stds * rng.standard_normal((n, len(self.mean)))) @ self.axes)

    def log_density(self, z: Array) -> Array:
        scores = (z - self.mean) @ self.axes.T / self.stds
        return np.asarray(-0.5 * (scores**2).sum(axis=1) - np.log(math.sqrt(2 * math.pi) * self.stds).sum())


class Proposal:
    """Its wide parts keep the weights bounded where the limit state bends towards the centre, or has a further mode."""

    def __init__(self, parts: list[tuple[float, _Normal | Mixture]], nearest: float, dim: int) -> None:
        round_about = _Normal(np.zeros(dim), np.eye(dim), np.full(dim, math.sqrt(1 + max(nearest, 0.0) ** 2 / dim)))
        shares = np.array([share for share, _ in parts])
        self._shares = np.r_[(1 - _ROUND) * shares / shares.sum(), _ROUND]
        self._parts = [*(part for _, part in parts), round_about]

    @classmethod
    def around(cls, points: list[DesignPoint]) -> "Proposal":
        """For a series system. Minor modes get more than their due."""
        parts: list[tuple[float, _Normal | Mixture]] = []
        for point in points:
            share = math.exp(0.5 * special.log_ndtr(-(point.sorm_beta or point.beta)))
            parts += zip((_FITTED * share, _WIDE * share), _normals_at(point), strict=True)
        return cls(parts, min(point.beta for point in points), len(points[0].last))

    @classmethod
    def through(cls, centres: Array) -> "Proposal":
        """For any other, from samples of where the planes of its modes would make it fail."""
        return cls([(1.0, Mixture(centres, 4))], float(np.linalg.norm(centres, axis=1).min()), centres.shape[1])

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        counts = rng.multinomial(n, self._shares)
        z = np.vstack([part.sample(count, rng) for part, count in zip(self._parts, counts, strict=True)])
        return np.asarray(z[rng.permutation(n)])

    def log_density(self, z: Array) -> Array:
        return np.asarray(
            special.logsumexp([one.log_density(z) for one in self._parts], axis=0, b=self._shares[:, None])
        )


def _normals_at(point: DesignPoint) -> tuple[_Normal, _Normal]:
    tangents = point.axes
    depth, axes = max(point.beta, 0.0), np.vstack([point.normal, tangents])
    bends = 1 + depth * (np.zeros(len(tangents)) if point.curvatures is None else point.curvatures)
    variances = 1 / bends.clip(min=1 / _WIDEST_VARIANCE)
    fitted = _Normal((depth + _DEPTH) * point.normal, axes, np.sqrt(np.r_[_THICKNESS**2, variances]))
    wide = np.maximum(variances, 1.0) * (1 + 3 / len(axes))
    return fitted, _Normal(depth * point.normal, axes, np.sqrt(np.r_[1.2, wide]))
