"""Finding the journal's runs again when a resumed sampler asks for the same points."""

import numpy as np

from alhmc.arrays import Array
from alhmc.models.runs import Run

# In standard deviations of the stored points. Another processor rounds otherwise, and chains carry that along.
_ROUNDING = 1e-7


class Replay:
    """The runs that a resumed study has not come to yet, each with the calls that it took."""

    def __init__(self, runs: list[tuple[Run, int]]) -> None:
        self._at_point: dict[bytes, list[tuple[Run, int]]] = {}
        for run, calls in runs:
            earlier = self._at_point.setdefault(run.x.tobytes(), [])
            earlier[:] = [*(one for one in earlier if one[0].error is None), (run, calls)]
        self.calls = sum(calls for stored in self._at_point.values() for _, calls in stored)
        if runs:
            points = np.array([stored[0][0].x for stored in self._at_point.values()])
            self._tolerances = _ROUNDING * points.std(axis=0) + 1e-14 * np.abs(points).max(axis=0) + 1e-300
            places = self._places(points)
            order = np.argsort(places)
            self._points, self._sorted_places = points[order], places[order]

    def find(self, x: Array) -> dict[int, bytes]:
        """For each row that has a stored run, the key that `take` needs."""
        found, taken = {}, dict[bytes, int]()
        for row, point in enumerate(x if self.calls else ()):
            key = point.tobytes() if point.tobytes() in self._at_point else self._beside(point)
            if taken.get(key, 0) < len(self._at_point.get(key, ())):
                found[row], taken[key] = key, taken.get(key, 0) + 1
        return found

    def take(self, key: bytes) -> Run:
        run, calls = self._at_point[key].pop(0)
        self.calls -= calls
        return run

    def take_all(self) -> list[Run]:
        runs = [run for stored in self._at_point.values() for run, _ in stored]
        self._at_point, self.calls = {}, 0
        return sorted(runs, key=lambda run: run.number or 0)

    def _places(self, points: Array) -> Array:
        """On one line, where points that are the same but for rounding lie within 1 of each other."""
        return np.asarray(points @ (np.cos(np.arange(points.shape[-1])) / self._tolerances) / points.shape[-1])

    def _beside(self, point: Array) -> bytes:
        first, last = np.searchsorted(self._sorted_places, self._places(point) + np.array([-1, 1]))
        near = self._points[first:last]
        same = near[(np.abs(near - point) <= self._tolerances).all(axis=1)]
        return bytes(same[0].tobytes()) if len(same) else b""
