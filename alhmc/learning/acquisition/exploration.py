"""Runs that look where the surrogate has no reason to: the initial design, and probes for missed modes."""

import math

import numpy as np
import torch
from scipy import special
from scipy.cluster.vq import vq

from alhmc.arrays import Array, upper_quantiles
from alhmc.learning.data.design import ExperimentalDesign
from alhmc.learning.domain.active_inputs import ActiveInputs
from alhmc.learning.domain.classes import Cell
from alhmc.learning.estimation.three_fold import ThreeFold
from alhmc.learning.metamodel.metamodel import Metamodel
from alhmc.samplers.mixture import MANY_DIMENSIONS, farthest_points
from alhmc.samplers.space import Space

INITIAL_DEPTH = 1e-5
_DRAWN_IN = 0.15
# A missed mode matters if it holds this share of the estimate.
_RELEVANT_SHARE = 0.1
# Probes go this much deeper than the estimate, since a far run rules out more directions than a near one.
_PROBE_DEPTH = 1e-3
# A probe is worth its call if it rules out this share of all the modes that could be imagined.
_WORTHWHILE = 0.03
_DIRECTIONS = 300
_LIKELY = 0.9
_EVERYWHERE = Cell()


def default_initial_size(dim: int, gradients: bool) -> int:
    """Enough for a linear trend, with runs to spare that show whether it holds."""
    return 12 if gradients else max(12, min(2 * dim + 2, dim + 12))


def spread_out(
    active: ActiveInputs, count: int, taken: Array, rng: np.random.Generator, depth: float = INITIAL_DEPTH
) -> Array:
    """The most central point of the test set if nothing is taken yet, then those farthest from all before."""
    return active.lift(_far_apart(active, count, active.project(taken), depth), rng)


def initial_design(active: ActiveInputs, count: int, taken: Array, rng: np.random.Generator) -> Array:
    """With many inputs, as many points as fix the slope are drawn in to the centre, where curvature cannot blur it."""
    z = _far_apart(active, count, active.project(taken), INITIAL_DEPTH)
    dim = z.shape[1]
    if dim > MANY_DIMENSIONS and not len(taken):
        z[: min(dim + 1, count - 4)] *= _DRAWN_IN
    return active.lift(z, rng)


def within_cell(
    active: ActiveInputs, cell: Cell, count: int, taken: Array, rng: np.random.Generator, depth: float
) -> Array:
    """As `spread_out`, in one cell of the discrete inputs."""
    return active.lift(_far_apart(active, count, active.project(taken), max(depth, INITIAL_DEPTH), cell), rng)


def _far_apart(active: ActiveInputs, count: int, taken: Array, depth: float, cell: Cell = _EVERYWHERE) -> Array:
    w = active.test_set.down_to(depth)[0]
    while len(w) < 2 * count and depth > 1e-15:
        w = active.test_set.down_to(depth := depth / 10)[0]
    z = active.classes.snapped(cell.lift(w))
    return z[farthest_points(cell.lower(z), count, cell.lower(taken[cell.holds(taken)]))]


class Prober:
    """Looks for failure modes of which the surrogate has seen no sign.

    A missed mode is imagined as a half-space that holds a relevant share of the estimate. Any run inside it
    would have shown it, so each probe is the point that lies in the most half-spaces which no run is in yet.
    """

    def __init__(self, whole: Space, active: ActiveInputs, rng: np.random.Generator) -> None:
        space = active.space
        self.active, self._whole, self._space, self._test_set = active, whole, space, active.test_set
        oblique = rng.standard_normal((_DIRECTIONS, space.dim))
        # Real modes are often led by one variable, so the axes count for as much as all other directions.
        axes = (space.scores(np.eye(space.dim)) - space.scores(np.zeros((1, space.dim)))).T
        axes = axes[:: math.ceil(len(axes) / space.dim)]  # the points of a smooth field are much alike
        self._directions = np.vstack([oblique, axes, -axes])
        self._directions /= np.linalg.norm(self._directions, axis=1, keepdims=True)
        self._weights = np.r_[np.full(_DIRECTIONS, 0.5 / _DIRECTIONS), np.full(2 * len(axes), 0.25 / len(axes))]

    def probes(self, pf: float, design: Array, count: int, rng: np.random.Generator) -> Array:
        design, chosen = self.active.project(design), np.empty((0, self._space.dim))
        for cell in self.active.classes.cells:
            if len(chosen) < count and cell.probability > 2 * _RELEVANT_SHARE * pf:
                runs = cell.lower(design[cell.holds(design)])
                found = self._probes_in(cell, min(pf / cell.probability, 5.0), runs, count - len(chosen))
                chosen = np.vstack([chosen, cell.lift(found)])
        return self.active.lift(chosen, rng)

    def _probes_in(self, cell: Cell, pf: float, runs: Array, count: int) -> Array:
        """In the cell's own coordinates and probabilities."""
        z, weights, _ = self._test_set.down_to(_PROBE_DEPTH * pf)
        offsets = self._offsets(z, weights, _RELEVANT_SHARE * pf)
        unseen = ~(runs @ self._directions.T >= offsets).any(axis=0)
        chosen: list[Array] = []
        while len(chosen) < count and unseen.any():
            candidates = np.vstack([z, self._along_axes(unseen, offsets, np.linalg.norm(z, axis=1).max())])
            candidates = cell.lower(self.active.classes.snapped(cell.lift(candidates)))
            covers = candidates @ self._directions[unseen].T >= offsets[unseen]
            gains = covers @ self._weights[unseen]
            if gains.max() < _WORTHWHILE:
                break
            chosen.append(candidates[gains.argmax()])
            unseen[unseen] = ~covers[gains.argmax()]
        return np.array(chosen).reshape(-1, self._space.dim)

    def challenges(
        self,
        estimate: ThreeFold,
        metamodel: Metamodel,
        design: ExperimentalDesign,
        runs: Array,
        count: int,
        done: int,
        rng: np.random.Generator,
    ) -> Array:
        """Points where the surrogate is sure only because it trusts its own smoothness.

        They alternate between the failure domain and the safe parts of the test set that could hold a share of
        the estimate. Plain distance picks them, since the surrogate's length scales are what is in doubt.
        """
        z = self.active.lift(self._test_set.down_to(_RELEVANT_SHARE * estimate.pf)[0], rng)
        margin = metamodel.margin(z, 0.0)
        z, margin = z[margin > 0], margin[margin > 0]
        order = np.argsort(-self._whole.log_density(torch.from_numpy(estimate.samples.z)).numpy())
        likely = estimate.samples.z[
            order[np.cumsum(estimate.samples.weights[order]) <= _LIKELY * estimate.samples.probability]
        ]
        groups = [(likely, np.ones(len(likely))), (z, 1 / (0.5 + margin / np.median(margin)) if len(z) else margin)]
        groups = [(points, favour * (design.crash_margin(points) > 0)) for points, favour in groups if len(points)]
        taken = runs
        for turn in range(done, done + count if groups else done):
            points, favour = groups[turn % len(groups)]
            distances = vq(self._places(points), self._places(taken), check_finite=False)[1]
            taken = np.vstack([taken, points[(distances * favour).argmax()]])
        return taken[len(runs) :]

    def _places(self, z: Array) -> Array:
        return self.active.classes.snapped(self.active.project(z))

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
