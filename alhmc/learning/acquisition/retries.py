"""Runs that find out whether the solver crashes at random or in a region."""

import numpy as np
from scipy.spatial.distance import cdist

from alhmc.arrays import Array
from alhmc.learning.data.design import SAME_PLACE
from alhmc.learning.metamodel.scatter_model import seed_axes
from alhmc.learning.protocols import Request
from alhmc.learning.state import Progress
from alhmc.learning.streams import Stream
from alhmc.study.evaluation.evaluator import RetryPolicy

# The offset of a retry from its crash, as a fraction of the distance `SAME_PLACE`.
_NUDGE = 0.2


def retries(state: Progress) -> Request | None:
    """Run a point just beside each crash, until the retries show that crashes depend on the location."""
    design = state.design
    if not len(design.crashes) or seed_axes(state.space):  # with another seed it would be another run
        return None
    crashed = design.z[~design.ran]
    policy = RetryPolicy(succeeded=len(crashed) - len(design.crashes), failed=int(_is_repeat(crashed).sum()))
    places = design.crashes[~_is_repeat(design.crashes)]
    places = places[~_at_one_place(places, state.pending).any(axis=1)]
    attempts = _at_one_place(places, design.z).sum(axis=1)
    places = places[np.argsort(attempts, kind="stable")][np.sort(attempts) < policy.ATTEMPTS]
    under_way = int(_at_one_place(state.pending, design.crashes).any(axis=1).sum())
    places = places[: max(min(policy.allowance - under_way, state.room), 0)]
    return Request("retry", _beside(places, state.rng(Stream.RETRYING))) if len(places) else None


def further_attempts(state: Progress) -> Request | None:
    """Fill a last round of retries with more attempts at the same places.

    Any other point could crash in its turn, and would then need one more round.
    """
    crashes = state.design.crashes
    if not len(places := crashes[_at_one_place(crashes, state.pending).any(axis=1)]):
        return None
    return Request("retry", _beside(np.resize(places, (state.count, places.shape[1])), state.rng(Stream.JITTER)))


def _beside(places: Array, rng: np.random.Generator) -> Array:
    nudge = rng.standard_normal(places.shape)
    return np.asarray(places + _NUDGE * SAME_PLACE * nudge / np.linalg.norm(nudge, axis=1, keepdims=True))


def _at_one_place(first: Array, second: Array) -> Array:
    return np.asarray(cdist(first, second) <= SAME_PLACE)


def _is_repeat(z: Array) -> Array:
    return np.asarray(np.tril(_at_one_place(z, z), -1).any(axis=1))
