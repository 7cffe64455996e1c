"""Several responses on the exact model: putting them on one scale, and remembering what each gave."""

from typing import NamedTuple

import numpy as np

from alhmc.arrays import Array

#: A batch of this many runs shows the scatter of each response.
FEWEST_TO_SCALE = 10


def scales_of(responses: Array) -> Array:
    """The scatter of each response against the median one's.

    Divided by it, a linear margin is its β less a standard normal variable, so the likeliest mode leads the way down
    whatever its units.
    """
    spreads = spreads_of(responses)
    return np.asarray(spreads / np.sort(spreads)[len(spreads) // 2])


def spreads_of(responses: Array) -> Array:
    return np.array([_spread(column[np.isfinite(column)]) for column in responses.T])


def _spread(values: Array) -> float:
    if not len(values):
        return 1.0
    low, high = np.quantile(values, [0.16, 0.84])
    return float((high - low) / 2 or np.ptp(values) / 2 or np.abs(values).max() or 1.0)


class Slopes:
    """A plane through each response, which guides the chains where the problem's gradient is another mode's."""

    def __init__(self, z: Array, responses: Array) -> None:
        ran = np.isfinite(responses).all(axis=1)
        terms = np.column_stack([z[ran], np.ones(ran.sum())])
        self.by_mode = np.linalg.lstsq(terms, responses[ran])[0][:-1].T


class Seen(NamedTuple):
    #: The system's value in the user's units, the response that governs, and which responses fail.
    g: Array
    governing: Array
    fails: Array


class ResponseLog:
    """Chains carry only the system's scaled value, so the rest is looked up by the point."""

    def __init__(self, dim: int, modes: int) -> None:
        self._multipliers = np.random.default_rng(0).integers(2**63, size=dim, dtype=np.uint64) * 2 + 1
        self._modes = modes
        self._parts: list[tuple[Array, ...]] = []
        self.add(np.zeros((1, dim)), Seen(np.full(1, np.inf), np.full(1, -1), np.zeros((1, modes), dtype=bool)))

    def add(self, z: Array, seen: Seen) -> None:
        self._parts.append((self._keys(z), seen.g, seen.governing, np.packbits(seen.fails, axis=1)))

    def at(self, z: Array) -> Seen:
        """A point that was never added is safe."""
        self._parts = [tuple(np.concatenate(column) for column in zip(*self._parts, strict=True))]
        keys, g, governing, fails = self._parts[0]
        order, wanted = np.argsort(keys, kind="stable"), self._keys(z)
        rows = order[np.searchsorted(keys[order], wanted, side="right") - 1]
        rows = np.where(keys[rows] == wanted, rows, 0)
        return Seen(g[rows], governing[rows], np.unpackbits(fails[rows], axis=1, count=self._modes).astype(bool))

    def _keys(self, z: Array) -> Array:
        bits = np.ascontiguousarray(z).view(np.uint64)
        return np.asarray(((bits ^ (bits >> np.uint64(32))) * self._multipliers).sum(axis=1))
