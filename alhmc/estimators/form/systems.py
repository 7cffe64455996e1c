"""The design points of a system that is not in series: the nearest points at which a whole cut set has failed."""

import itertools
import math
from dataclasses import replace

import numpy as np

from alhmc.arrays import Array
from alhmc.estimators.form.design_point import DesignPoint
from alhmc.estimators.form.search import FARTHEST, nearest_beyond, nearest_point
from alhmc.estimators.form.slopes import Responses
from alhmc.models.limit_state.system import System

# So many cut sets are searched on the exact model, if they lie within this distance in β of the nearest.
_MOST_SEARCHED, _RELEVANT = 12, 2.0
_MOST_COMBINATIONS = 64


def minimal_sets(system: System, signs: Array, free: list[int], side: float) -> list[tuple[int, ...]]:
    """Return the smallest sets of the `free` responses that fail the system by failing together.

    With `side` -1 they are the sets that save it by being safe together. Other responses keep their `signs`.
    """
    codes = np.arange(2 ** len(free))
    chosen = (codes[:, None] >> np.arange(len(free))) % 2 == 1
    margins = np.tile(signs, (len(codes), 1))
    margins[:, free] = np.where(chosen, -side, side)
    decides = side * system.value(margins) < 0
    is_minimal = decides.copy()
    for bit in range(len(free)):
        is_minimal &= ~(chosen[:, bit] & decides[codes ^ (1 << bit)])
    return [tuple(itertools.compress(free, row)) for row in chosen[is_minimal] if row.any()]


def joint_points(
    responses: Responses, sets: list[tuple[int, ...]], own: list[DesignPoint], side: float
) -> tuple[list[DesignPoint], list[DesignPoint]]:
    """Return the design points of the nearest sets, and a guess for the others from their members' planes."""
    guesses = [guess for members in sets for guess in _guesses(members, own, side)]
    guesses.sort(key=lambda guess: abs(guess.beta))
    searched: list[DesignPoint] = []
    others = []
    for guess in guesses:
        reach = min((abs(point.beta) for point in searched), default=FARTHEST) + _RELEVANT
        if guess.response is not None:
            searched.append(guess)
        elif len(searched) < _MOST_SEARCHED and abs(guess.beta) < reach:
            found = nearest_point(responses, guess.members, guess.point, searched, side).found
            if found not in searched:
                searched.append(found or replace(guess, error=math.inf))
        else:
            others.append(guess)
    return searched, others


def _guesses(members: tuple[int, ...], own: list[DesignPoint], side: float) -> list[DesignPoint]:
    """Combine the members' own design points, one of each, into the joint points of their planes."""
    guesses = []
    choices = [[point for point in own if point.response == member] for member in members]
    for points in itertools.islice(itertools.product(*choices), _MOST_COMBINATIONS):
        if len(points) == 1:
            guesses.append(points[0])
            continue
        normals, distances = np.array([one.normal for one in points]), np.array([one.beta for one in points])
        solution = nearest_beyond(side * normals, side * distances)
        if solution is not None and solution[0].any():
            beta, slopes = side * float(np.linalg.norm(solution[0])), np.vstack([one.slopes for one in points])
            guesses.append(DesignPoint(members, beta, solution[0] / beta, solution[0], slopes, normals, distances))
    return guesses
