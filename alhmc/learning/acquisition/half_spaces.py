"""Far probes, for failure modes of which the surrogate has seen no sign."""

import math

import numpy as np
from scipy import special

from alhmc.arrays import Array, upper_quantiles
from alhmc.learning.domain.active_inputs import ActiveInputs
from alhmc.learning.domain.classes import Cell

#: A missed mode matters if it holds this share of the estimate.
RELEVANT_SHARE = 0.1
# Probes go this much deeper than the estimate, since a far run rules out more directions than a near one.
_PROBE_DEPTH = 1e-3
# A probe is worth its call if it rules out this share of all the modes that could be imagined.
_WORTHWHILE = 0.03
_DIRECTIONS = 300


class HalfSpaces:
    """A missed mode is imagined as a half-space that holds a relevant share of the estimate.

    Any run inside it would have shown it, so each probe is the point that lies in the most that have no run yet.
    """

    def __init__(self, active: ActiveInputs, rng: np.random.Generator) -> None:
        space = active.space
        self._active, self._space, self._test_set = active, space, active.test_set
        oblique = rng.standard_normal((_DIRECTIONS, space.dim))
        # Real modes are often led by one variable, so the axes count for as much as all other directions.
        axes = (space.scores(np.eye(space.dim)) - space.scores(np.zeros((1, space.dim)))).T
        axes = axes[:: math.ceil(len(axes) / space.dim)]  # the points of a smooth field are much alike
        self._directions = np.vstack([oblique, axes, -axes])
        self._directions /= np.linalg.norm(self._directions, axis=1, keepdims=True)
        self._weights = np.r_[np.full(_DIRECTIONS, 0.5 / _DIRECTIONS), np.full(2 * len(axes), 0.25 / len(axes))]

    def probes(self, pf: float, design: Array, count: int, rng: np.random.Generator) -> Array:
        design, chosen = self._active.project(design), np.empty((0, self._space.dim))
        for cell in self._active.classes.cells:
            if len(chosen) < count and cell.probability > 2 * RELEVANT_SHARE * pf:
                runs = cell.lower(design[cell.holds(design)])
                found = self._probes_in(cell, min(pf / cell.probability, 5.0), runs, count - len(chosen))
                chosen = np.vstack([chosen, cell.lift(found)])
        return self._active.lift(chosen, rng)

    def _probes_in(self, cell: Cell, pf: float, runs: Array, count: int) -> Array:
        """In the cell's own coordinates and probabilities."""
        z, weights, _ = self._test_set.down_to(_PROBE_DEPTH * pf)
        offsets = self._offsets(z, weights, RELEVANT_SHARE * pf)
        unseen = ~(runs @ self._directions.T >= offsets).any(axis=0)
        chosen: list[Array] = []
        while len(chosen) < count and unseen.any():
            candidates = np.vstack([z, self._along_axes(unseen, offsets, np.linalg.norm(z, axis=1).max())])
            candidates = cell.lower(self._active.classes.snapped(cell.lift(candidates)))
            covers = candidates @ self._directions[unseen].T >= offsets[unseen]
            gains = covers @ self._weights[unseen]
            if gains.max() < _WORTHWHILE:
                break
            chosen.append(candidates[gains.argmax()])
            unseen[unseen] = ~covers[gains.argmax()]
        return np.array(chosen).reshape(-1, self._space.dim)

    def _offsets(self, z: Array, weights: Array, probability: float) -> Array:
        """How far out along each direction a half-space of this probability begins."""
        if self._space.is_normal:
            return np.full(len(self._directions), -special.ndtri(probability))
        return upper_quantiles(z @ self._directions.T, weights, probability)

    def _along_axes(self, unseen: Array, offsets: Array, radius: float) -> Array:
        """Points that are far out in several variables at once; among many inputs the test set has none."""
        if not self._space.is_normal:
            return np.empty((0, self._space.dim))
        axes = self._directions[_DIRECTIONS:][unseen[_DIRECTIONS:]]
        groups = [axes[start : start + size] for size in range(1, 7) for start in range(len(axes) - size + 1)]
        points = np.array([np.linalg.lstsq(g, np.full(len(g), 1.05 * offsets[0]))[0] for g in groups]).reshape(
            -1, self._space.dim
        )
        return points[np.linalg.norm(points, axis=1) <= radius]
