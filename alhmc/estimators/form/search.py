"""The search for the point nearest to the origin on one limit state, or where several have all failed.

It is sequential quadratic programming, whose first step is that of Hasofer, Lind, Rackwitz and Fiessler. scipy's has no
way to back off from a run that failed, or to stop at the roughness of a solver's results.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize

from alhmc.arrays import Array
from alhmc.estimators.form.design_point import DesignPoint
from alhmc.estimators.form.slopes import Responses

_ITERATIONS, _HALVINGS = 30, 8
# A search has stalled if so many steps have not lowered the upper bound on β that its points give.
_PATIENCE = 5
# In standard deviations: the longest step, the farthest point, and how far the last may lie off the limit state and
# beside its normal. The second changes β only by its square.
_LONGEST_STEP, FARTHEST, _OFF, _BESIDE = 3.0, 12.0, 2e-3, 0.03
# A search that stalls within this distance of the limit state still gives an approximate point.
_NEARLY_ON_IT = 0.2
_SUFFICIENT_FALL, _DAMPED = 1e-4, 0.2


class Ending(NamedTuple):
    #: Where the search ended, and the design point, which is None if it did not reach the limit state.
    last: Array
    found: DesignPoint | None = None
    has_arrived: bool = False


def nearest_point(
    responses: Responses, members: tuple[int, ...], start: Array, known: list[DesignPoint], side: float = 1.0
) -> Ending:
    """Search from `start`, and end early on reaching a `known` point.

    `side` 1 seeks the nearest point where all of the members fail, and -1 where all of them are safe.
    """

    def g(point: Array) -> Array:
        return np.asarray(side * responses.at(point[None])[0, list(members)])

    def excess(point: Array) -> Array:
        """Return by how much each member misses its condition. One member alone must be exactly 0."""
        return np.abs(g(point)) if len(members) == 1 else g(point).clip(min=0)

    point, hessian, earlier, found = start, np.eye(len(start)), None, None
    bounds: list[float] = []
    for _ in range(_ITERATIONS):
        for other in known:
            if other.members == members and other.is_near(point):
                return Ending(point, other, True)
        if not np.isfinite(g(point)).all():
            return Ending(point)
        slopes = side * np.array([responses.slope(point, member) for member in members])
        sizes = np.linalg.norm(slopes, axis=1)
        if not (np.isfinite(sizes).all() and sizes.all()):
            return Ending(point)
        if (found := linearised(responses, members, point, side * g(point), side * slopes, side)) is None:
            return Ending(point)
        turn = max(responses.slope_error(member) for member in members)
        off, beside = (excess(point) / sizes).max(), _beside(found)
        is_on_it = off < _OFF + 3 * found.roughness
        is_level = len(members) == 1 or abs(point @ found.normal - found.beta) < _BESIDE + 3 * found.roughness
        if is_on_it and is_level and beside < _BESIDE + 1.2 * abs(found.beta) * turn:
            return Ending(point, found, True)
        bounds.append(float(np.linalg.norm(point) + 2 * off) if off < _NEARLY_ON_IT else math.inf)
        if min(bounds[-_PATIENCE:]) > min(bounds[:-_PATIENCE], default=math.inf) - _OFF / 2:
            break
        if earlier is not None and np.linalg.norm(point - earlier[0]) > 3 * abs(found.beta) * turn:
            hessian = _updated(hessian, point - earlier[0], earlier[2] @ (slopes - earlier[1]))
        if (solution := _quadratic_step(hessian, point, g(point), slopes)) is None:
            return Ending(point)
        step, multipliers = solution
        penalties = 1.5 * np.maximum(np.abs(multipliers), 1 / sizes)
        merit, fall = 0.5 * point @ point + penalties @ excess(point), penalties @ excess(point) - point @ step
        leeway = found.roughness * penalties @ sizes
        for share in min(_LONGEST_STEP / np.linalg.norm(step), 1.0) / 2.0 ** np.arange(_HALVINGS):
            trial = point + share * step
            if 0.5 * trial @ trial + penalties @ excess(trial) < merit - _SUFFICIENT_FALL * share * fall + leeway:
                break
        else:
            # At a tight bend the differences are too coarse to show the normal, but no nearer point is to be had.
            if is_on_it and fall < _OFF * max(abs(found.beta), 1.0) and beside < 0.1 * max(abs(found.beta), 1.0):
                return Ending(point, found, True)
            break
        point, earlier = trial, (point, slopes, multipliers)
        if np.linalg.norm(point) > FARTHEST:
            return Ending(point)
    assert found is not None
    return Ending(found.last, _approximate(found, side) if off < _NEARLY_ON_IT + 3 * found.roughness else None)


def linearised(
    responses: Responses, members: tuple[int, ...], point: Array, values: Array, slopes: Array, side: float = 1.0
) -> DesignPoint | None:
    """Return the design point of the members' tangent planes at `point`, or None if the planes leave no such point."""
    sizes = np.linalg.norm(slopes, axis=1)
    normals, distances = -slopes / sizes[:, None], (values - slopes @ point) / sizes
    roughnesses = np.array([responses.roughness[member] for member in members])
    if len(members) == 1:
        beta, normal, error = float(distances[0]), normals[0], float(roughnesses[0])
    else:
        solution = nearest_beyond(side * normals, side * distances)
        if solution is None or not solution[0].any():
            return None
        beta = side * float(np.linalg.norm(solution[0]))
        # A plane that is moved moves β by its multiplier over β, and rounding moves it by up to √3 roughnesses.
        normal, error = solution[0] / beta, math.sqrt(3) * float(solution[1] @ roughnesses) / abs(beta)
    found = DesignPoint(members, beta, normal, point, slopes, normals, distances, roughness=float(roughnesses.max()))
    turn = max(responses.slope_error(member) for member in members)
    return replace(found, error=error + (_beside(found) ** 2 + (beta * turn) ** 2) / (2 * max(abs(beta), 1.0)))


def nearest_beyond(normals: Array, distances: Array) -> tuple[Array, Array] | None:
    """Return the shortest z with `normals @ z >= distances`, and the multipliers. Returns None if there is no such z.

    This is Lawson and Hanson's reduction of the least distance to non-negative least squares.
    """
    target = np.r_[np.zeros(normals.shape[1]), 1.0]
    weights = optimize.nnls(np.vstack([normals.T, distances]), target, maxiter=100 * len(normals))[0]
    rest = 1 - distances @ weights
    return None if rest < 1e-9 else (weights @ normals / rest, weights / rest)


def _beside(found: DesignPoint) -> float:
    return float(np.linalg.norm(found.last - found.normal * (found.normal @ found.last)))


def _approximate(found: DesignPoint, side: float) -> DesignPoint:
    """At a kink, where a search stalls, the slope is that of one side only. Use the point's own direction."""
    if found.response is None or not found.last.any():
        return replace(found, error=math.inf)
    beta = side * float(np.linalg.norm(found.last))
    normal = found.last / beta
    return replace(found, beta=beta, normal=normal, normals=normal[None], distances=np.array([beta]), error=math.inf)


def _quadratic_step(hessian: Array, point: Array, values: Array, slopes: Array) -> tuple[Array, Array] | None:
    """Return the step to the least of the quadratic model on the tangent planes, and the planes' multipliers."""
    by_point, by_slopes = np.linalg.solve(hessian, point), np.linalg.solve(hessian, slopes.T)
    needed = values - slopes @ by_point
    if len(values) == 1:
        multipliers = needed / (slopes @ by_slopes)[0]
    else:
        rows = np.linalg.solve(np.linalg.cholesky(hessian), slopes.T).T
        sizes = np.linalg.norm(rows, axis=1)
        if (solution := nearest_beyond(-rows / sizes[:, None], needed / sizes)) is None:
            return None
        multipliers = solution[1] / sizes
    return -by_point - by_slopes @ multipliers, multipliers


def _updated(hessian: Array, step: Array, of_the_limit_state: Array) -> Array:
    """Update the Hessian by BFGS with Powell's damping, which keeps it positive definite."""
    change, expected = step + of_the_limit_state, hessian @ step
    if step @ change < _DAMPED * step @ expected:
        share = (1 - _DAMPED) * (step @ expected) / (step @ expected - step @ change)
        change = share * change + (1 - share) * expected
    updated = hessian + np.outer(change, change) / (step @ change) - np.outer(expected, expected) / (step @ expected)
    # At a kink or a jump the updates grow without bound, until rounding destroys them.
    return np.asarray(updated) if np.isfinite(updated).all() and np.linalg.cond(updated) < 1e10 else hessian
