"""The problems of the benchmark in plain numpy, so that every library's environment can import the same code.

Each has independent normal inputs: their means and standard deviations, and g of an (n, d) array.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

_ROOT2 = 2**0.5


def _beam() -> tuple[list[tuple[float, float]], Callable[[Any], Any], float]:
    """The sag of a simply supported beam, in the normal scores of its lognormal width, depth, span, modulus and load.

    It is from Pystra's manual, after Marelli and Sudret (2018), and had no part in the design of alhmc.
    """
    means, covs = np.array([0.15, 0.3, 5, 30_000, 0.01]), np.array([0.05, 0.05, 0.01, 0.15, 0.2])
    powers, stds = np.array([-1, -3, 4, -1, 1]), np.sqrt(np.log1p(covs**2))
    centres, limit, factor = np.log(means) - stds**2 / 2, 0.015, 5 / 32
    beta = (math.log(limit / factor) - powers @ centres) / np.linalg.norm(powers * stds)
    return [(0, 1)] * 5, lambda u: limit - factor * np.exp((centres + stds * u) @ powers), math.erfc(beta / _ROOT2) / 2


BEAM_MOMENTS, BEAM, BEAM_PF = _beam()
MODELS: dict[str, tuple[list[tuple[float, float]], Callable[[Any], Any]]] = {
    "beam": (BEAM_MOMENTS, BEAM),
    "linear-d100-b4": ([(0, 1)] * 100, lambda x: 4 - x.sum(axis=1) / 10),
    "linear-d100-b6": ([(0, 1)] * 100, lambda x: 6 - x.sum(axis=1) / 10),
    "convex": ([(0, 1)] * 2, lambda x: 4 - (x[:, 0] + x[:, 1]) / _ROOT2 + 2.5 * (x[:, 0] - x[:, 1]) ** 2),
    "parabolic": ([(0, 1)] * 2, lambda x: 6 - x[:, 1] - 0.3 * (x[:, 0] - 0.1) ** 2),
}
