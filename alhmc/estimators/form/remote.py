"""The watch on responses that seem too remote to matter, since their slopes do not show what sets in farther out."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import linalg

from alhmc.arrays import Array
from alhmc.estimators.form.design_point import DesignPoint
from alhmc.estimators.form.search import FARTHEST
from alhmc.estimators.form.slopes import Responses

_MOST_PAIRS = 16
# A corner whose run fails is tried again at this share of its distance. This share of them may stay without a result.
_RETREAT, _MOST_UNANSWERED = 0.6, 0.25
# A run is off a response's planes if it has gone this much more of the way from the centre's value to 0 than they say.
_OFF_THE_PLANES = 0.25
# For each response, so many failing runs are followed, and so many that are only off its planes.
_MOST_FAILING, _MOST_SAFE = 8, 3
# Once so many failing runs have proved to be remote, they stand for those that are no nearer and fail no more deeply.
_ENOUGH_REMOTE = 3
# In standard deviations: how closely a crossing is bracketed, and how far beyond the reach a tangent starts a search.
_BRACKET, _SEARCHED_BEYOND = 0.1, 2.0


def corners(dim: int) -> Array:
    """Return at most 32 corners of the cube [-1, 1]^dim that reach a distance of 1 along any direction.

    For up to 16 inputs that is certain, because the mean square of a unit vector's products with the rows of a Hadamard
    matrix is 1. For more inputs the signs are drawn, and about one direction in 500 is missed, however many they are.
    """
    if dim <= _MOST_PAIRS:
        signs = linalg.hadamard(1 << (dim - 1).bit_length(), dtype=float)[:, :dim]
    else:
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (_MOST_PAIRS, dim))
    return np.vstack([signs, -signs])


@dataclass
class Watch:
    """It holds runs against the planes of one response that is safe at the centre, and follows those that are off."""

    responses: Responses
    response: int
    centre: Array
    #: Searches from a point, and returns all of the response's design points that are then known.
    search: Callable[[Array], list[DesignPoint]]
    #: Whether the runs leave it open that the response fails where it matters.
    is_in_doubt: bool = False
    #: The tangent planes that proved to be remote, each as its normal over its distance.
    _tangents: list[Array] = field(default_factory=list)
    #: The radius and the fall of each failing run that proved to be remote.
    _remote: list[tuple[float, float]] = field(default_factory=list)
    #: The runs that were followed, by whether they fail.
    _followed: dict[bool, set[bytes]] = field(default_factory=lambda: defaultdict(set))

    def probe(self, distance: float) -> None:
        """Run corners that lie in every half-space within this distance. All responses share these runs."""
        points = distance * corners(len(self.centre))
        lost = _RETREAT * points[self._are_lost(self.responses.at(points))]
        self.is_in_doubt |= bool(self._are_lost(self.responses.at(lost)).sum() > _MOST_UNANSWERED * len(points))

    def check(self, z: Array, g: Array, known: list[DesignPoint], reach: float) -> None:
        """Follow the runs that neither the `known` design points nor remote planes explain, the deepest first.

        A failure matters if it lies within `reach`.
        """
        falls = 1 - g[:, self.response] / self._at(self.centre)
        rows = np.flatnonzero(~self._are_lost(g) & (falls > _OFF_THE_PLANES))
        if len(rows) and not known and not self._tangents:
            self._tangents.append(self._tangent(self.centre))
        for row in rows[np.argsort(-falls[rows], kind="stable")]:
            fails = bool(falls[row] >= 1)
            followed = self._followed[fails]
            if self.is_in_doubt or z[row].tobytes() in followed or self._explains(z[row], falls[row], known):
                continue
            if len(followed) == (_MOST_FAILING if fails else _MOST_SAFE):
                self.is_in_doubt = fails
                return
            followed.add(z[row].tobytes())
            if not fails:
                self._follow_a_fall(z[row], reach)
                return
            known = self._follow_a_failure(z[row], falls[row], known, reach)

    def _follow_a_fall(self, z: Array, reach: float) -> None:
        tangent = self._tangent(z)
        if _distance(tangent) < reach + _SEARCHED_BEYOND:
            self.search(z if np.linalg.norm(z) < FARTHEST else tangent * _distance(tangent) ** 2)
        if _distance(tangent) >= reach:
            self._tangents.append(tangent)

    def _follow_a_failure(self, z: Array, fall: float, known: list[DesignPoint], reach: float) -> list[DesignPoint]:
        """The tangent where the way to the run crosses the limit state shows how near that limit state may come."""
        safe, failing = self.centre, z
        while np.linalg.norm(failing - safe) > _BRACKET:
            middle = (safe + failing) / 2
            safe, failing = (middle, failing) if self._at(middle) > 0 else (safe, middle)
        tangent = self._tangent(safe)
        distance, leeway = _distance(tangent), 3 * (_BRACKET + self.responses.roughness[self.response])
        is_a_jump = distance == np.inf or (1 - tangent @ safe) * distance > leeway
        if is_a_jump or distance < reach + _SEARCHED_BEYOND:
            for start in [safe] if is_a_jump else [tangent * distance**2, safe]:
                if self._explains(z, fall, known := self.search(start)):
                    return known
        if is_a_jump or distance < reach:
            self.is_in_doubt = True
        else:
            self._tangents.append(tangent)
            self._remote.append((float(np.linalg.norm(z)), fall))
        return known

    def _explains(self, z: Array, fall: float, known: list[DesignPoint]) -> bool:
        planes = [*self._tangents, *(point.normal / (point.beta or 1e-9) for point in known)]
        if min(fall, 1.0) - max([0.0, *(plane @ z for plane in planes)]) <= _OFF_THE_PLANES:
            return True
        radius = float(np.linalg.norm(z))
        return sum(radius > 0.99 * other and fall < 1.01 * deep for other, deep in self._remote) >= _ENOUGH_REMOTE

    def _tangent(self, z: Array) -> Array:
        """Return the tangent plane at a safe point as its normal over its distance, or zeros if there is no slope.

        A plane by which the origin would fail is given as one that passes close beside the origin.
        """
        slope = self.responses.slope(z, self.response)
        if not np.isfinite([*slope, self._at(z)]).all() or not slope.any():
            return np.zeros(len(z))
        return np.asarray(-slope / max(self._at(z) - slope @ z, _BRACKET * np.linalg.norm(slope)))

    def _at(self, z: Array) -> float:
        return float(self.responses.at(z[None])[0, self.response])

    def _are_lost(self, g: Array) -> Array:
        """Return which runs say nothing of this response. One that failed as a whole has no finite response."""
        return np.asarray(np.isnan(g[:, self.response]) | ~np.isfinite(g).any(axis=1))


def _distance(plane: Array) -> float:
    return float(1 / np.linalg.norm(plane)) if plane.any() else np.inf
