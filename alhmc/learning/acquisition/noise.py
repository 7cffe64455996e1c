"""Telling a noisy model from one that is merely hard to learn."""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.distance import cdist

from alhmc.arrays import Array
from alhmc.learning.domain.classes import Classes
from alhmc.learning.knowledge import Knowledge
from alhmc.learning.protocols import Request, Step, Turn
from alhmc.learning.streams import Stream
from alhmc.study.imported.matching import SAME_RUN

# In standard deviations: too short for g to bend, but long enough to change a deck's digits and so its mesh.
_NUDGE = 2e-3
# A test is due if the surrogate's nugget is this share of the margin's size, or else once a study has grown this long.
_SUSPICIOUS_NUGGET, _LONG_STUDY = 3e-3, 5
_RETEST_GROWTH = 1.6
# Or when the bounds close, if the latest predictions were still off by this share of the scatter of g.
_LATEST, _NOTICEABLE = 8, 2e-3
# Of the larger of the two changes: a jump leaves the other smaller, and a slope makes them cancel better.
_BOTH_SIDES, _UNCANCELLED = 0.02, 0.1


@dataclass
class Replicate:
    """A run just beside another. If g differs by more than a slope explains, a third on the other side decides."""

    is_noisy: bool = False
    tested_at: int = 0
    #: The points of the test under way.
    neighbours: list[list[float]] = field(default_factory=list)

    def step(self, turn: Turn) -> Step | None:
        known, points = turn.known, np.array(self.neighbours)
        if len(points) and len(turn.pending) and cdist(points[-1:], turn.pending).min() < SAME_RUN:
            return None
        self.neighbours = []
        if len(points) == 3:
            self.is_noisy = known.is_noisy = _is_noise(_values(known, points))
        if turn.room <= 0 or self.is_noisy:
            return None
        if len(points) == 2 and _is_suspicious(known, points):
            return self._request(np.vstack([points, 2 * points[0] - points[1]]))
        if len(points) or not self._is_due(turn):
            return None
        self.tested_at, design = len(known.design.z), known.design
        g = known.system.value(design.responses)
        centre = design.z[np.nan_to_num(np.abs(g), nan=np.inf).argmin()]
        direction = known.active.without_the_rest(known.rng(Stream.REPLICATING).standard_normal((1, len(centre))))[0]
        direction[list(Classes(known.space).variables)] = 0.0  # a discrete input cannot be nudged
        if np.linalg.norm(direction) < 1e-9:
            return None
        return self._request(np.array([centre, centre + _NUDGE * direction / np.linalg.norm(direction)]))

    def _request(self, points: Array) -> Request:
        self.neighbours = points.tolist()
        return Request("replicate", points[-1:])

    def _is_due(self, turn: Turn) -> bool:
        known, size = turn.known, len(turn.known.design.z)
        if size < _RETEST_GROWTH * self.tested_at or not turn.history or not known.fitted().knows_covariance:
            return False
        is_long = size >= _LONG_STUDY * known.settings.expected_initial_size
        # With few runs a surrogate bends to fit the noise, and may close its bounds with no nugget at all.
        is_last_chance = not self.tested_at and turn.history[-1]["gap"] <= known.settings.tolerance
        if is_long or (is_last_chance and _keeps_missing(known)):
            return True
        return bool(np.median(known.metamodel.nuggets(known.design.completed)[0]) > _SUSPICIOUS_NUGGET)


def _keeps_missing(known: Knowledge) -> bool:
    """Whether even the better of the latest predictions were off by what could be noise that matters."""
    g = known.system.value(known.design.responses)
    errors = np.array([abs(one["predicted"] - g[int(one["row"])]) for one in known.predictions])
    errors = errors[np.isfinite(errors)][-_LATEST:]
    return bool(len(errors) == _LATEST and np.quantile(errors, 0.25) > _NOTICEABLE * g[np.isfinite(g)].std())


def _values(known: Knowledge, points: Array) -> Array:
    rows = known.design.rows_at(points, np.zeros(len(points), dtype=bool))
    g = known.system.value(known.design.responses[rows])
    return np.where((rows >= 0) & np.isfinite(g), g, np.nan)


def _is_suspicious(known: Knowledge, points: Array) -> bool:
    """Whether g changed by more than its slope towards the most central run would have it."""
    design, g = known.design, _values(known, points)
    values = known.system.value(design.responses)
    central = np.where(np.isfinite(values), np.linalg.norm(design.z, axis=1), np.inf).argmin()
    slope = abs(values[central] - g[0]) / max(float(np.linalg.norm(design.z[central] - points[0])), 1.0)
    return bool(abs(g[1] - g[0]) > 1.5 * _NUDGE * slope)


def _is_noise(g: Array) -> bool:
    changes = g[1:] - g[0]
    largest = np.abs(changes).max()
    return bool(np.abs(changes).min() > _BOTH_SIDES * largest and abs(changes.sum()) > _UNCANCELLED * largest)
