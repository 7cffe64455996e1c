"""The point of one response's limit state that is nearest to the centre, and its curvatures there.

It is sequential quadratic programming, whose first step is that of Hasofer, Lind, Rackwitz and Fiessler. scipy's has no
way to back off from a run that failed, or to stop at the digits that a solver prints.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from alhmc.arrays import Array
from alhmc.estimators.form.slopes import Responses

_ITERATIONS, _HALVINGS = 50, 8
# In standard deviations: the longest step, the farthest point, and how far the last may lie off the limit state and
# beside its normal. The second changes β only by its square.
_LONGEST_STEP, FARTHEST, _OFF, _BESIDE = 3.0, 12.0, 2e-3, 0.03
_SUFFICIENT_FALL, _DAMPED = 1e-4, 0.2
_SHORTEST_SPAN, _LONGEST_SPAN = 0.05, 0.7


@dataclass(frozen=True)
class DesignPoint:
    response: int
    #: The last point that was run, the slope there, and the distance of the plane through it.
    last: Array
    slope: Array
    beta: float
    #: The principal curvatures, positive where the failure domain is convex, and their directions as rows.
    curvatures: Array | None = None
    tangents: Array | None = None

    @property
    def normal(self) -> Array:
        """Towards failure."""
        return np.asarray(-self.slope / np.linalg.norm(self.slope))

    @property
    def point(self) -> Array:
        return np.asarray(self.last + (self.beta - self.last @ self.normal) * self.normal)

    @property
    def is_a_saddle(self) -> bool:
        return self.curvatures is not None and bool((1 + self.beta * self.curvatures < -_BESIDE).any())

    @property
    def sorm_beta(self) -> float | None:
        """By Tvedt's three terms, or by the first, which is Breitung's formula, where they have no value."""
        if self.curvatures is None:
            return None
        side, depth = math.copysign(1, self.beta), abs(self.beta)
        factors = 1 + side * np.outer([depth, depth + 1, depth + 1j], self.curvatures)
        if (factors[0].real <= 0).any():
            return None
        first, second, third = (factors**-0.5).prod(axis=1).real
        tail = special.ndtr(-depth)
        excess = depth * tail - math.exp(-0.5 * depth**2) / math.sqrt(2 * math.pi)
        further = excess * (first - second + (depth + 1) * (first - third)) * (factors[1].real > 0).all()
        beyond = tail * first + further
        return float(-side * special.ndtri(beyond)) if 0 < beyond < 1 else None


def nearest_point(responses: Responses, response: int, start: Array, known: list[DesignPoint]) -> DesignPoint | None:
    """None if the search is stuck, or leaves the region that matters. It ends early on reaching a `known` point."""

    def g(point: Array) -> float:
        return float(responses.at(point[None])[0, response])

    point, hessian, earlier = start, np.eye(len(start)), None
    for _ in range(_ITERATIONS):
        for other in (one for one in known if one.response == response and _is_near(point, one)):
            return other
        slope = responses.slope(point, response) if math.isfinite(g(point)) else np.zeros(1)
        if not 0 < (size := float(np.linalg.norm(slope))) < math.inf:
            return None
        found = DesignPoint(response, point, slope, float(g(point) - slope @ point) / size)
        off, beside = abs(g(point)) / size, np.linalg.norm(point - slope * (slope @ point) / size**2)
        is_on_it = off < _OFF + 2 * responses.resolution
        if is_on_it and beside < _BESIDE + 2 * abs(found.beta) * responses.resolution / responses.step:
            return found
        if earlier is not None:
            hessian = _updated(hessian, point - earlier[0], earlier[2] * (slope - earlier[1]))
        by_point, by_slope = np.linalg.solve(hessian, np.column_stack([point, slope])).T
        multiplier = (g(point) - slope @ by_point) / (slope @ by_slope)
        step, penalty = -by_point - multiplier * by_slope, 1.5 * max(abs(multiplier), 1 / size)
        merit, fall = 0.5 * point @ point + penalty * abs(g(point)), penalty * abs(g(point)) - point @ step
        for share in min(_LONGEST_STEP / np.linalg.norm(step), 1.0) / 2.0 ** np.arange(_HALVINGS):
            trial = point + share * step
            if 0.5 * trial @ trial + penalty * abs(g(trial)) < merit - _SUFFICIENT_FALL * share * fall:
                break
        else:  # at a tight bend the differences are too coarse to show the normal, but no nearer point is to be had
            return found if is_on_it and fall < _OFF * max(abs(found.beta), 1.0) else None
        point, earlier = trial, (point, slope, multiplier)
        if np.linalg.norm(point) > FARTHEST:
            return None
    return None


def _is_near(point: Array, other: DesignPoint) -> bool:
    return bool(np.linalg.norm(point - other.point) < 0.1 * max(abs(other.beta), 1.0))


def _updated(hessian: Array, step: Array, of_the_limit_state: Array) -> Array:
    """By BFGS with Powell's damping, which keeps it positive definite."""
    change, expected = step + of_the_limit_state, hessian @ step
    if step @ change < _DAMPED * step @ expected:
        share = (1 - _DAMPED) * (step @ expected) / (step @ expected - step @ change)
        change = share * change + (1 - share) * expected
    return np.asarray(
        hessian + np.outer(change, change) / (step @ change) - np.outer(expected, expected) / (step @ expected)
    )


def runs_for_curvatures(responses: Responses, found: DesignPoint) -> int:
    count = len(found.last) - 1
    return count if responses.given_slope(found.last, found.response) is not None else count * (count + 3) // 2


def with_curvatures(responses: Responses, found: DesignPoint) -> DesignPoint:
    """As it was, if a run fails."""
    tangents, span = linalg.null_space(found.slope[None]).T, _SHORTEST_SPAN
    hessian = _by_slopes(responses, found, tangents, span / 10) if len(tangents) else np.empty((0, 0))
    if hessian is None:
        hessian = _by_values(
            responses, found, tangents, np.clip(5 * responses.resolution ** (1 / 3), span, _LONGEST_SPAN)
        )
    if not np.isfinite(hessian).all():
        return found
    curvatures, axes = np.linalg.eigh(hessian / np.linalg.norm(found.slope))
    return DesignPoint(found.response, found.last, found.slope, found.beta, curvatures, axes.T @ tangents)


def _by_slopes(responses: Responses, found: DesignPoint, tangents: Array, span: float) -> Array | None:
    if responses.given_slope(found.last, found.response) is None:
        return None
    responses.at(points := found.last + span * tangents)
    slopes = [slope for point in points if (slope := responses.given_slope(point, found.response)) is not None]
    if len(slopes) < len(points):
        return None
    hessian = (np.array(slopes) - found.slope) @ tangents.T / span
    return np.asarray((hessian + hessian.T) / 2)


def _by_values(responses: Responses, found: DesignPoint, tangents: Array, span: float) -> Array:
    first, second = np.triu_indices(count := len(tangents), 1)
    steps = span * np.vstack([tangents, -tangents, tangents[first] + tangents[second]])
    with np.errstate(invalid="ignore"):
        rises = (responses.at(found.last + steps) - responses.at(found.last[None]))[:, found.response]
        up, down, both = np.split(rises, [count, 2 * count])
        hessian = np.diag(up + down)
        hessian[first, second] = hessian[second, first] = both - up[first] - up[second]
    return np.asarray(hessian / span**2)
