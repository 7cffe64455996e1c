"""Limit states given by a formula."""

import math
from collections.abc import Sequence

import numpy as np

from alhmc.arrays import Array
from alhmc.inputs.marginals import Inputs
from alhmc.problems.banana import Banana

_ROOT_HALF = math.sqrt(0.5)


class Ridge:
    """level - Σx/√d plus terms c·v^p, where v is variable `first` less the next ones up to `last`."""

    def __init__(self, dim: int, level: float, terms: Sequence[tuple[float, int, int, int]] = ()) -> None:
        self.inputs, self._level = Inputs.standard_normal(dim), level
        self._slope = np.full(dim, -1 / math.sqrt(dim))
        self._terms = []
        for coefficient, power, first, last in terms:
            contrast = np.zeros(dim)
            contrast[first - 1], contrast[first:last] = 1, -1
            self._terms.append((coefficient, power, contrast))

    def g(self, x: Array) -> Array:
        return sum((c * (x @ v) ** p for c, p, v in self._terms), start=self._level + x @ self._slope)

    def gradient(self, x: Array) -> Array:
        bends = (np.outer(c * p * (x @ v) ** (p - 1), v) for c, p, v in self._terms)
        return sum(bends, start=np.tile(self._slope, (len(x), 1)))


class Parabolic:
    def __init__(self) -> None:
        self.inputs = Inputs.standard_normal(2)

    def g(self, x: Array) -> Array:
        return 6 - x[:, 1] - 0.3 * (x[:, 0] - 0.1) ** 2

    def gradient(self, x: Array) -> Array:
        return np.column_stack([-0.6 * (x[:, 0] - 0.1), np.full(len(x), -1.0)])


class Himmelblau:
    def __init__(self, level: float) -> None:
        self.inputs, self._level = Inputs.standard_normal(2), level

    @staticmethod
    def _parts(x: Array) -> tuple[Array, Array, Array, Array]:
        a, b = 0.75 * x.T - 0.5
        return a, b, (a * a + b) / 1.81 - 11, (a - 0.5 + b * b) / 1.81 - 7

    def g(self, x: Array) -> Array:
        _, _, first, second = self._parts(x)
        return first**2 + second**2 - self._level

    def gradient(self, x: Array) -> Array:
        a, b, first, second = self._parts(x)
        return 1.5 / 1.81 * np.column_stack([2 * a * first + second, first + 2 * b * second])


class FourBranch:
    """A series system of two parabolas and two planes."""

    def __init__(
        self, width: float, level: float = 3.0, bend: float = 0.1, tilt: float = 1.0, banana: bool = False
    ) -> None:
        self.inputs = Banana(0.9, (0.4, -0.4), 0.95).density() if banana else Inputs.standard_normal(2)
        self._bend = bend
        self._offsets = np.array([level, level, width * _ROOT_HALF, width * _ROOT_HALF])
        self._slopes = np.array([[-_ROOT_HALF, -_ROOT_HALF], [_ROOT_HALF, _ROOT_HALF], [tilt, -1], [-tilt, 1]])

    def responses(self, x: Array) -> Array:
        return self._offsets + x @ self._slopes.T + np.outer(self._bend * (x[:, 0] - x[:, 1]) ** 2, [1, 1, 0, 0])

    def g(self, x: Array) -> Array:
        return self.responses(x).min(axis=1)

    def gradient(self, x: Array) -> Array:
        branch = self.responses(x).argmin(axis=1)
        return self._slopes[branch] + np.outer(2 * self._bend * (x[:, 0] - x[:, 1]) * (branch < 2), [1, -1])


class Ellipse:
    """Failure outside an ellipse, under a banana-shaped density."""

    def __init__(self, radius: float) -> None:
        self.inputs, self._radius = Banana(1.15, (0.5,), 0.9).density(), radius

    def g(self, x: Array) -> Array:
        return self._radius**2 - 0.5 * (x[:, 0] + x[:, 1]) ** 2 - 2 * (x[:, 0] - x[:, 1]) ** 2

    def gradient(self, x: Array) -> Array:
        return x @ np.array([[-5.0, 3.0], [3.0, -5.0]])
