"""The banana-shaped density of Wang, Broccardo and Song (2019), and equal mixtures of it."""

import functools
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
        # Each component is normal in x, and in y - rho·x/a² - b·(x²/a² + a²).
        a, rho = self._a, self._rho
        first, second = x.unbind(1)
        square = first * first
        straight = second.sub(first, alpha=rho / a**2)
        parts = [
            (straight.sub(square, alpha=b / a**2) - b * a**2).square() * (-0.5 * a**2 / (1 - rho**2))
            for b in self._bends
        ]
        mixed = functools.reduce(lambda one, other: one.logaddexp(other), parts)
        return mixed.sub(square, alpha=0.5 / a**2) - math.log(2 * math.pi * math.sqrt(1 - rho**2) * len(parts))

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        u1, noise = rng.standard_normal((2, n))
        u2 = self._rho * u1 + math.sqrt(1 - self._rho**2) * noise
        return np.column_stack([self._a * u1, u2 / self._a + rng.choice(self._bends, n) * (u1**2 + self._a**2)])
