"""Points that have been asked for, and matching results to them."""

import numpy as np
from scipy.cluster.vq import vq

from alhmc.arrays import Array
from alhmc.samplers.space import Space

# A point that comes back rounded by a spreadsheet or a solver's input format is still the one asked for.
_ROUNDING = 0.05
# The normal score of a value that has been rounded onto a bound of its variable.
AT_BOUND = 8.3


def latent(space: Space, x: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.nan_to_num(space.to_latent(x), posinf=AT_BOUND, neginf=-AT_BOUND)


def impossible_values(space: Space, x: Array) -> Array:
    """Which entries lie outside the support or contradict a constant."""
    scale = np.ptp(space.to_physical(np.outer([-1.0, 1.0], np.ones(space.dim))), axis=0)
    return np.asarray(np.abs(space.to_physical(latent(space, x)) - x) > 1e-3 * scale + 1e-5 * np.abs(x))


def checked_latent(label: str, space: Space, x: Array, names: tuple[str, ...]) -> Array:
    """For points from the user."""
    off = impossible_values(space, x)
    if off.any():
        row, column = np.argwhere(off)[0]
        raise ValueError(
            f"{label}: {names[column]!r} cannot be {x[row, column]:g} under these inputs (point {row + 1})"
        )
    return latent(space, x)


class Requests:
    def __init__(self, space: Space, x: Array) -> None:
        self.x, self._z = x, latent(space, x)
        self._is_open = np.ones(len(x), dtype=bool)
        #: The system's value at each point; NaN until it is known, and for a failed run.
        self.answers = np.full(len(x), np.nan)

    @property
    def open(self) -> Array:
        return np.asarray(self.x[self._is_open])

    def tick_off(self, z: Array, g: Array) -> None:
        for point, value in zip(z, g, strict=True):
            rows = np.flatnonzero(self._is_open)
            if len(rows):
                (nearest,), (distance,) = vq(point[None], self._z[rows])
                if distance <= _ROUNDING * np.sqrt(len(point)):
                    self._is_open[rows[nearest]], self.answers[rows[nearest]] = False, value
