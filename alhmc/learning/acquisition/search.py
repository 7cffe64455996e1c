"""With no failure in sight the surrogate's σ is no guide, so every other run searches the tails."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from alhmc.arrays import Array
from alhmc.learning.acquisition.space_filling import INITIAL_DEPTH, spread_out
from alhmc.learning.checkpoint import stored
from alhmc.learning.domain.iso_density import DEEPEST
from alhmc.learning.estimation.three_fold import SMALLEST_PF
from alhmc.learning.protocols import Ending, Request, Step
from alhmc.learning.state import State
from alhmc.learning.streams import Stream
from alhmc.study.imported.matching import SAME_RUN

# The search starts at the depth of the initial design, and goes deeper by this factor with each run.
_DEEPENING = 10**-0.5
# A descent goes by the gradients of so many of the lowest runs, and aims this much beyond the limit state.
_LOWEST, _OVERSHOOT = 12, 1.1


@dataclass
class TailSearch:
    spent: int = stored("searched", 0)

    def propose(self, state: State) -> Step | None:
        if state.estimate.pf >= SMALLEST_PF or state.design.has_failure or state.frame is not None:
            return None
        if self.spent >= 2 * state.patience:
            return Ending.NO_FAILURE
        if state.last_stage != "enrich" and state.reachable.any():
            return None
        self.spent += state.count
        depth = max(INITIAL_DEPTH * _DEEPENING**self.spent, DEEPEST)
        far = spread_out(state.active, state.count, state.taken, state.rng(Stream.EXPLORING), depth)
        downhill = _down_the_valley(state) if state.settings.gradients else None
        return Request("search", far if downhill is None else np.vstack([downhill, far[:-1]]))


def _down_the_valley(state: State) -> Array | None:
    """A step from the lowest run, by gradient sampling (Burke, Lewis and Overton, 2005); None if it leads nowhere new.

    Each gradient points up the steep wall of a valley, but in the shortest of their mixtures the walls cancel.
    """
    design = state.design
    rows = np.flatnonzero(np.isfinite(design.gradients).all(axis=1) & np.isfinite(design.g))
    rows = rows[np.argsort(design.g[rows])][:_LOWEST]
    if not len(rows):
        return None
    slope, fall = _shortest_mixture(design.gradients[rows]), _OVERSHOOT * design.g[rows[0]]
    if fall >= -special.ndtri(SMALLEST_PF) * np.linalg.norm(slope):
        return None
    point = design.z[rows[0]] - fall * slope / (slope @ slope)
    return point if np.linalg.norm(state.taken - point, axis=1).min() > SAME_RUN else None


def _shortest_mixture(vectors: Array) -> Array:
    """With weights that are not negative and add up to 1."""
    scaled = vectors / (np.linalg.norm(vectors, axis=1).min() or 1.0)
    weights = optimize.nnls(np.vstack([scaled.T, np.ones(len(vectors))]), np.r_[np.zeros(vectors.shape[1]), 1.0])[0]
    return np.asarray(weights @ vectors / weights.sum())
