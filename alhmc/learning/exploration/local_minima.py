"""Probes at local minima of the surrogate that it predicts to be safe.

A smooth fit can hide a small island of failure between the runs around it, or a steep mode that only a run or two have
touched. Both leave a local minimum.
"""

import numpy as np
import torch
from scipy.cluster.vq import vq

from alhmc.arrays import Array
from alhmc.estimators.integration.margin import Margin
from alhmc.learning.protocols import Lead
from alhmc.learning.state import State
from alhmc.learning.stopping.bounds import CLOSED_STREAK
from alhmc.learning.streams import Stream
from alhmc.samplers.mixture import MANY_DIMENSIONS
from surrogates.protocol import TINY

# The descent stays within a region outside which the probability is only this fraction of Pf.
_NEGLIGIBLE_SHARE = 0.1
_MOST_STARTS, _STEPS, _FIRST_STEP, _SETTLED_STEP = 60, 30, 0.6, 0.1
#: A point counts as tested if a run lies within this many standard deviations of it.
NEAR = 0.3
# The margin at a minimum must be below this fraction of the median margin in the bulk of the inputs.
_DEEP_ENOUGH = 0.7
# Any long valley ends on the region's rim, which lies beyond `_RIM` times its radius. A minimum there suggests a mode
# only if μ/σ is below `_SURE_ON_THE_RIM`.
_RIM, _SURE_ON_THE_RIM = 0.99, 10.0


def local_minima(state: State) -> Lead | None:
    """Return a lead to the untested minima, once the bounds have closed or a verification is about to begin."""
    is_due = state.closed_streak >= CLOSED_STREAK or state.verifies_next
    if not is_due or state.estimate.verdict is False:
        return None
    if state.active.space.dim > MANY_DIMENSIONS or state.frame is not None:
        return None
    return Lead("probe", lambda count: _unvisited_minima(state)[:count], is_open_ended=True)


def _unvisited_minima(state: State) -> Array:
    """Descend from the safe runs, and return the minima that have no run nearby, shape (n, d), lowest first."""
    active, pf, runs = state.active, state.estimate.joint, state.taken
    metamodel = state.model.of_mode(state.estimate.query.mode)
    margin = Margin(lambda z: metamodel.margin(z, 0.0))
    region = active.test_set.down_to(_NEGLIGIBLE_SHARE * pf)[0]
    least_density = active.space.log_density(torch.from_numpy(region)).min()
    radius = np.linalg.norm(region, axis=1).max()

    def within(z: Array) -> Array:
        if active.space.is_normal:
            return np.asarray(z * np.minimum(radius / np.linalg.norm(z, axis=1, keepdims=True).clip(min=1e-9), 1))
        return z

    z = within(active.without_the_rest(state.design.completed))
    values = margin.function(z)
    z, values = z[values > 0][-_MOST_STARTS:], values[values > 0][-_MOST_STARTS:]
    steps = np.full(len(z), _FIRST_STEP)
    for _ in range(_STEPS):
        if not len(z):
            return z
        slopes = active.without_the_rest(margin.with_gradient(torch.from_numpy(z))[1].numpy())
        trial = within(z - steps[:, None] * slopes / np.linalg.norm(slopes, axis=1, keepdims=True).clip(min=TINY))
        found = margin.function(trial)
        is_likely = (active.space.log_density(torch.from_numpy(active.project(trial))) >= least_density - 1e-6).numpy()
        # Under a joint density the descent cannot slide along the rim, so one that reaches it is given up.
        found = np.where(is_likely | (found >= values), found, 0.0)
        is_lower = (found < values) & (np.linalg.norm(trial - z, axis=1) > _SETTLED_STEP * steps)
        z, values = np.where(is_lower[:, None], trial, z), np.where(is_lower, found, values)
        steps = np.where(is_lower, steps, steps / 2)
        z, values, steps = z[values > 0], values[values > 0], steps[values > 0]
    bulk = active.lift(active.test_set.down_to(1.0)[0], state.rng(Stream.BULK))
    in_bulk = np.median(margin.function(active.without_the_rest(bulk)))
    is_minimum = (steps < _SETTLED_STEP) & (values < _DEEP_ENOUGH * in_bulk) & (state.design.crash_margin(z) > 0)
    if active.space.is_normal and len(z):
        is_on_the_rim = np.linalg.norm(z, axis=1) > _RIM * radius
        is_minimum &= ~is_on_the_rim | (metamodel.u_function(z)[0] < _SURE_ON_THE_RIM)
    taken = active.without_the_rest(runs)
    for bottom in z[is_minimum][np.argsort(values[is_minimum])]:
        if vq(bottom[None], taken)[1][0] > NEAR:
            taken = np.vstack([taken, bottom])
    return taken[len(runs) :]
