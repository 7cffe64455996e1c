"""The design point of one response, searched again with longer steps until runs farther apart confirm it."""

import math
from dataclasses import replace

import numpy as np

from alhmc.arrays import Array
from alhmc.estimators.form.curvatures import has_given_slope, rises_along, span_at
from alhmc.estimators.form.design_point import ALLOWED_ERROR, DesignPoint
from alhmc.estimators.form.search import FARTHEST, Ending, linearised, nearest_point
from alhmc.estimators.form.slopes import Responses, have_crossed

_ATTEMPTS, _RUNS_ALONG_A_RAY = 4, 10
# In standard deviations: a roughness that moves β too little to be measured again at the design point, and how much
# nearer a failing run must lie to refute that point.
_SLIGHT, _NEARER = 5e-4, 0.02
# With more inputs than this, the tangents are run only if there is a reason to doubt the slope.
_MANY_INPUTS = 31


def confirmed_point(responses: Responses, response: int, start: Array, known: list[DesignPoint], side: float) -> Ending:
    """Search from `start`, where `side` is the response's sign at the origin.

    A point that could not be confirmed is returned with an infinite `error`.
    """
    for _ in range(_ATTEMPTS):
        ending = nearest_point(responses, (response,), start, known, side)
        found, step = ending.found, responses.step(response)
        if found in known or np.linalg.norm(ending.last) > FARTHEST:
            return ending
        if found is not None and side * found.beta < -ALLOWED_ERROR - 3 * found.roughness:
            # This is the far side of a band of failure. Its near side lies on the way back to the origin.
            start, ending = _first_crossing(responses, response, found.last, side), Ending(found.last)
            continue
        if found is None or not ending.has_arrived:
            # Roughness is a possible cause. If the step already suits it, the cause is a kink or a plateau.
            before = responses.roughness[response]
            responses.measure(ending.last, response)
            if responses.step(response) == step and responses.roughness[response] <= 2 * before + 1e-6:
                return ending
            start = start if found is None else ending.last
            continue
        if responses.roughness[response] > _SLIGHT or responses.is_central(response):
            value = responses.measure(found.last, response, found.slopes[0])
            found = linearised(responses, (response,), found.last, np.array([value]), found.slopes)
            assert found is not None
            if responses.step(response) > step or (responses.step(response) < step / 3):
                start = found.last
                continue
        found, nearer = _tested(responses, found, step)
        if nearer is None:
            return Ending(found.last, found, True)
        responses.lengthen(response)
        start = nearer
    return Ending(ending.last, None if ending.found is None else replace(ending.found, error=math.inf))


def _first_crossing(responses: Responses, response: int, end: Array, side: float) -> Array:
    """Return roughly the first point between the origin and `end` at which the response changes its sign."""
    points = np.outer(np.linspace(0, 1, _RUNS_ALONG_A_RAY + 1)[1:], end)
    values = np.nan_to_num(side * responses.at(points)[:-1, response], nan=np.inf)
    return np.asarray(points[max(int(values.clip(min=0).argmin()) - 1, 0)])


def _tested(responses: Responses, found: DesignPoint, step: float) -> tuple[DesignPoint, Array | None]:
    """Run points around it. Returns the point with its revised error, and a run that refutes it if there is one."""
    response, tangents, depth = found.members[0], found.axes, abs(found.beta)
    side, span = math.copysign(1, found.beta), span_at(found)
    if responses.is_central(response):
        # A long step can reach back from a plateau on which the response is 0, and so hide where that begins.
        trial = side * max(depth - _NEARER - 3 * found.roughness, 0) * found.normal
        if trial.any() and have_crossed(responses.at(trial[None])[0, response], side):
            return found, trial
    is_in_doubt = responses.is_central(response) or not found.slopes.all()
    if has_given_slope(responses, found) or not len(tangents) or (len(tangents) >= _MANY_INPUTS and not is_in_doubt):
        return found, None
    rises = rises_along(responses, found, np.vstack([tangents, -tangents]), span)
    up, down = np.split(np.where(np.isfinite(rises), rises, 0.0), 2)
    tilt = (up - down) / (2 * span) @ tangents
    if depth * (1 - 1 / math.hypot(1, *tilt)) > _NEARER:
        # The longer span shows another normal. A run in that direction settles which of the two is right.
        for share in (1.0, 0.4):
            direction = found.normal - share * tilt
            trial = side * max(depth - _NEARER - 2 * found.roughness, 0) * direction / np.linalg.norm(direction)
            if have_crossed(responses.at(trial[None])[0, response], side):
                return found, trial
    if responses.is_central(response):
        # Central differences smooth over a kink within their step, and β is then as uncertain as the kink is deep.
        sag = np.linalg.norm((side * (up + down) / 2 - 2 * found.roughness).clip(min=0)) * min(step / span, 1.0)
        found = replace(found, error=found.error + float(sag))
    return found, None
