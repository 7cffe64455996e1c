"""Runs along the tangents of a design point. They test its slope over a longer span, and give its curvatures."""

from dataclasses import replace

import numpy as np

from alhmc.arrays import Array
from alhmc.estimators.form.design_point import DesignPoint
from alhmc.estimators.form.slopes import Responses

# In standard deviations. The span for values is long enough to cross the steps of a rounded deck or result.
_SHORTEST_SPAN, _LONGEST_SPAN, _SPAN_FOR_GRADIENTS = 0.25, 1.0, 0.005
# The span in a workdir of that version, and the roughness up to which it is long enough.
_SPAN_OF_VERSION_0_1, _SMOOTH = 0.05, 3e-6


def has_given_slope(responses: Responses, found: DesignPoint) -> bool:
    return responses.given_slope(found.last, found.members[0]) is not None


def span_at(found: DesignPoint) -> float:
    return float(np.clip(4 * found.roughness ** (1 / 3), _SHORTEST_SPAN, _LONGEST_SPAN))


def rises_along(responses: Responses, found: DesignPoint, directions: Array, span: float) -> Array:
    """Return how far the limit state lies beyond the tangent plane, one span along each of the directions."""
    points = found.last + span * directions
    values = responses.at(points)[:, found.members[0]] / np.linalg.norm(found.slopes)
    return np.asarray(values - (found.beta - points @ found.normal))


def runs_for_curvatures(responses: Responses, found: DesignPoint) -> int:
    count = len(found.last) - 1
    return count if has_given_slope(responses, found) else count * (count + 3) // 2


def with_curvatures(responses: Responses, found: DesignPoint) -> DesignPoint:
    """Return the design point with its principal curvatures, or unchanged if one of the runs fails."""
    hessian = _by_gradients(responses, found) if len(found.axes) else np.empty((0, 0))
    if hessian is None:
        hessian = _by_values(responses, found)
    if not np.isfinite(hessian).all():
        return found
    curvatures, axes = np.linalg.eigh(hessian)
    return replace(found, curvatures=curvatures, tangents=axes.T @ found.axes)


def _by_gradients(responses: Responses, found: DesignPoint) -> Array | None:
    if not has_given_slope(responses, found):
        return None
    responses.at(points := found.last + _SPAN_FOR_GRADIENTS * found.axes)
    slopes = [slope for point in points if (slope := responses.given_slope(point, found.members[0])) is not None]
    if len(slopes) < len(points):
        return None
    hessian = (np.array(slopes) - found.slopes) @ found.axes.T / (_SPAN_FOR_GRADIENTS * np.linalg.norm(found.slopes))
    return np.asarray((hessian + hessian.T) / 2)


def _by_values(responses: Responses, found: DesignPoint) -> Array:
    tangents = found.axes
    first, second = np.triu_indices(count := len(tangents), 1)
    directions = np.vstack([tangents, -tangents, tangents[first] + tangents[second]])
    if responses.began_in_version_0_1 and found.roughness < _SMOOTH:
        # Equal curvatures leave their axes to the rounding, so the stored samples need that version's very arithmetic.
        span, size = _SPAN_OF_VERSION_0_1, np.linalg.norm(found.slopes[0])
        values = responses.at(np.vstack([found.last, found.last + span * directions]))[:, found.members[0]]
        rises = values[1:] - values[0]
    else:
        span, size = span_at(found), np.float64(1)
        rises = rises_along(responses, found, directions, span)
    up, down, both = np.split(rises, [count, 2 * count])
    with np.errstate(invalid="ignore"):
        hessian = np.diag(up + down)
        hessian[first, second] = hessian[second, first] = both - up[first] - up[second]
    return np.asarray(hessian / span**2 / size)
