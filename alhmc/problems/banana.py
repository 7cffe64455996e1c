"""The banana-shaped density of Wang, Broccardo and Song (2019), and equal mixtures of it."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from alhmc.arrays import Array
from alhmc.inputs.density import JointDensity


class Banana:
    """x = a·u1 and y = u2/a + b·(u1² + a²), for unit normals u1, u2 with correlation rho; one b is picked."""

    def __init__(self, a: float, bends: Sequence[float], rho: float) -> None:
        self._a, self._bends, self._rho = a, list(bends), rho

    def density(self) -> JointDensity:
        return JointDensity(self.log_prob, 2, sample=self.sample, names=["x", "y"])

    def log_prob(self, x: Any) -> Any:
        a, rho = self._a, self._rho
        u1, y = x.unbind(1)
        u1 = u1 / a
        square = u1 * u1
        straight, bend = a * y - rho * u1, a * (square + a * a)
        parts = [(straight - b * bend).square() * (-0.5 / (1 - rho**2)) for b in self._bends]
        mixed = parts[0] if len(parts) == 1 else parts[0].logaddexp(parts[1])
        return mixed - 0.5 * square - math.log(2 * math.pi * math.sqrt(1 - rho**2) * len(parts))

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        u1, noise = rng.standard_normal((2, n))
        u2 = self._rho * u1 + math.sqrt(1 - self._rho**2) * noise
        return np.column_stack([self._a * u1, u2 / self._a + rng.choice(self._bends, n) * (u1**2 + self._a**2)])
