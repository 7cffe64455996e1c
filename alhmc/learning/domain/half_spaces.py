"""Far probes, for failure modes of which the surrogate has seen no sign."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy import special

from alhmc.arrays import Array, upper_quantiles
from alhmc.learning.domain.active_inputs import ActiveInputs
from alhmc.learning.domain.classes import Cell
from alhmc.learning.domain.iso_density import DEEPEST

#: A missed mode matters if it holds this share of the estimate.
RELEVANT_SHARE = 0.1
# Probes go this much deeper than the estimate, since a far run rules out more directions than a near one.
_PROBE_DEPTH = 1e-3
# A probe is worth its call if it rules out this fraction of all hypothetical modes.
_WORTHWHILE = 0.03
# A target that is met after few runs rests on the probes alone. They then go deeper by this factor, and on for longer.
_DEEPER_IF_ALONE, _WORTHWHILE_IF_ALONE = 1e-4, 0.015
# A thorough search goes on until only this fraction of them is left. It uses more directions, since its many probes
# would overfit a few.
_LEFT_UNSEEN = 0.02
_DIRECTIONS, _DIRECTIONS_IF_THOROUGH = 300, 2000
# An interval allows for this fraction of the hypothetical modes.
_CONFIDENCE = 0.95
# In standard deviations.
_FAR = 4.0


class HalfSpaces:
    """Hypothetical missed modes, each a half-space that holds a relevant share of the estimated Pf.

    Any run inside such a half-space would have revealed the mode. Each probe is therefore the point that lies in the
    most half-spaces without a run.
    """

    def __init__(
        self,
        active: ActiveInputs,
        seed: int,
        is_thorough: bool = False,
        are_alone: bool = False,
        is_run: Callable[[Array], bool] = lambda _: False,
    ) -> None:
        """`are_alone` says that hardly any other runs will be made, as when a study stops at a target that is met.

        `is_run` says whether a point has been run although the latent points of the runs do not show it.
        """
        space, self._is_thorough, self._are_alone, self._is_run = active.space, is_thorough, are_alone, is_run
        self._oblique = count = _DIRECTIONS_IF_THOROUGH if is_thorough else _DIRECTIONS
        self._active, self._space, self._test_set = active, space, active.test_set
        oblique = np.random.default_rng([seed, 4]).standard_normal((count, space.dim))
        # Real modes are often led by one variable, so the axes count for as much as all other directions.
        axes = (space.scores(np.eye(space.dim)) - space.scores(np.zeros((1, space.dim)))).T
        axes = axes[:: math.ceil(len(axes) / space.dim)]  # the points of a smooth field are much alike
        self._directions = np.vstack([oblique, axes, -axes])
        self._directions /= np.linalg.norm(self._directions, axis=1, keepdims=True)
        self._weights = np.r_[np.full(count, 0.5 / count), np.full(2 * len(axes), 0.25 / len(axes))]
        # Along a discrete input or a swept value no run can go beyond the last class, and no mode lies there.
        far = active.classes.snapped(2 * _FAR * self._directions)
        self._weights *= (far * self._directions).sum(axis=1) > _FAR

    def probes(self, pf: float, design: Array, count: int, calls: int, rng: np.random.Generator) -> Array:
        """Return up to `count` probes, shape (n, d), given the latent points of the runs in `design`.

        A thorough search is made only if it can be finished within `calls` runs.
        """
        chosen = np.empty((0, self._space.dim))
        for cell, own_pf, runs in self._cells(pf, design):
            if len(chosen) < count:
                found = self._probes_in(cell, own_pf, runs, count - len(chosen), calls)
                chosen = np.vstack([chosen, cell.lift(found)])
        return self._active.lift(chosen, rng)

    def are_searched(self, pf: float, design: Array) -> bool:
        """Return whether a thorough search is complete, allowing for a change of the estimate since the last probe."""
        shares = (self._weights @ self._unseen(own_pf, runs)[0] for _, own_pf, runs in self._cells(pf, design))
        return all(share <= 2 * _LEFT_UNSEEN for share in shares)

    def largest_unseen(self, design: Array) -> float:
        """Return the probability of a half-space just beyond the runs, as its 95 % quantile over the directions."""
        reach = (self._active.project(design) @ self._directions.T).max(axis=0)
        if self._space.is_normal:
            beyond = special.ndtr(-reach)
        else:
            z, weights, _ = self._test_set.down_to(DEEPEST)
            beyond = weights @ (z @ self._directions.T > reach)
        return float(upper_quantiles(beyond[:, None], self._weights, 1 - _CONFIDENCE)[0])

    def _cells(self, pf: float, design: Array) -> Iterator[tuple[Cell, float, Array]]:
        """Yield each cell that matters, with Pf divided by its probability and the runs in its coordinates."""
        design = self._active.project(design)
        for cell in self._active.classes.cells:
            if cell not in self._active.classes.cases and cell.probability > 2 * RELEVANT_SHARE * pf:
                yield cell, min(pf / cell.probability, 5.0), cell.lower(design[cell.holds(design)])

    def _unseen(self, pf: float, runs: Array) -> tuple[Array, Array]:
        """Return a mask of the half-spaces that contain no run, and the offset at which each half-space begins."""
        offsets = self._offsets(*self._test_set.down_to(_PROBE_DEPTH * pf)[:2], RELEVANT_SHARE * pf)
        return ~(runs @ self._directions.T >= offsets).any(axis=0), offsets

    def _can_finish(self, left: float, gain: float, calls: int) -> bool:
        """Return whether a thorough search would end in time, if each probe rules out the same fraction of the rest."""
        return self._is_thorough and left > _LEFT_UNSEEN and left * math.log(left / _LEFT_UNSEEN) < gain * calls

    def _probes_in(self, cell: Cell, pf: float, runs: Array, count: int, calls: int) -> Array:
        z, (unseen, offsets) = self._candidates(pf), self._unseen(pf, runs)
        worthwhile = _WORTHWHILE_IF_ALONE if self._are_alone else _WORTHWHILE
        chosen: list[Array] = []
        while len(chosen) < count and unseen.any():
            candidates = np.vstack([z, self._along_axes(unseen, offsets, np.linalg.norm(z, axis=1).max())])
            candidates = cell.lower(self._active.classes.snapped(cell.lift(candidates)))
            covers = candidates @ self._directions[unseen].T >= offsets[unseen]
            gains = covers @ self._weights[unseen]
            if gains.max() < worthwhile and not self._can_finish(self._weights @ unseen, gains.max(), calls):
                break
            if not self._is_run(cell.lift(candidates[[gains.argmax()]])[0]):
                chosen.append(candidates[gains.argmax()])
            unseen[unseen] = ~covers[gains.argmax()]
        return np.array(chosen).reshape(-1, self._space.dim)

    def _candidates(self, pf: float) -> Array:
        """Return the points of the test set from which probes are chosen, shape (n, d).

        Probes that stand alone may lie further out, as long as no single input is more extreme than in a usual probe.
        """
        usual = self._test_set.down_to(_PROBE_DEPTH * pf)[0]
        if not self._are_alone:
            return usual
        z = self._test_set.down_to(_DEEPER_IF_ALONE * _PROBE_DEPTH * pf)[0]
        return np.asarray(z[(np.abs(z) <= np.abs(usual).max(axis=0)).all(axis=1)])

    def _offsets(self, z: Array, weights: Array, probability: float) -> Array:
        """Return the offset along each direction at which a half-space of this probability begins."""
        if self._space.is_normal:
            return np.full(len(self._directions), -special.ndtri(probability))
        return upper_quantiles(z @ self._directions.T, weights, probability)

    def _along_axes(self, unseen: Array, offsets: Array, radius: float) -> Array:
        """Return points that are far out in several variables at once. With many inputs, the test set has none."""
        if not self._space.is_normal:
            return np.empty((0, self._space.dim))
        axes = self._directions[self._oblique :][unseen[self._oblique :]]
        groups = [axes[start : start + size] for size in range(1, 7) for start in range(len(axes) - size + 1)]
        points = np.array([np.linalg.lstsq(g, np.full(len(g), 1.05 * offsets[0]))[0] for g in groups]).reshape(
            -1, self._space.dim
        )
        return points[np.linalg.norm(points, axis=1) <= radius]
