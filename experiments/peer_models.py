"""The problems of the benchmark in plain numpy, so that every library's environment can import the same code.

Each has independent normal inputs: their means and standard deviations, and g of an (n, d) array.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

_ROOT2 = 2**0.5


def _four_branch(width: float) -> Callable[[Any], Any]:
    def g(x: Any) -> Any:
        apart = np.abs(x[:, 0] - x[:, 1])
        return np.minimum(3 + 0.1 * apart**2 - np.abs(x[:, 0] + x[:, 1]) / _ROOT2, width / _ROOT2 - apart)

    return g


def _oscillator(x: Any) -> Any:
    stiffness = x[:, 1] + x[:, 2]
    return 3 * x[:, 3] - np.abs(2 * x[:, 4] / stiffness * np.sin(np.sqrt(stiffness / x[:, 0]) * x[:, 5] / 2))


MODELS: dict[str, tuple[list[tuple[float, float]], Callable[[Any], Any]]] = {
    "four-branch-6": ([(0, 1)] * 2, _four_branch(6)),
    "four-branch-7": ([(0, 1)] * 2, _four_branch(7)),
    "nonlinear-oscillator": ([(1, 0.05), (1, 0.1), (0.1, 0.01), (0.5, 0.05), (1, 0.2), (1, 0.2)], _oscillator),
    "linear-d100-b4": ([(0, 1)] * 100, lambda x: 4 - x.sum(axis=1) / 10),
    "linear-d100-b6": ([(0, 1)] * 100, lambda x: 6 - x.sum(axis=1) / 10),
    "convex": ([(0, 1)] * 2, lambda x: 4 - (x[:, 0] + x[:, 1]) / _ROOT2 + 2.5 * (x[:, 0] - x[:, 1]) ** 2),
    "parabolic": ([(0, 1)] * 2, lambda x: 6 - x[:, 1] - 0.3 * (x[:, 0] - 0.1) ** 2),
}
