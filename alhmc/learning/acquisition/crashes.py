"""Runs that find out where the solver crashes."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from alhmc.arrays import Array
from alhmc.estimators.integration.samples import WeightedSamples
from alhmc.learning.checkpoint import stored
from alhmc.learning.data.design import SAME_PLACE
from alhmc.learning.metamodel.scatter_model import seed_axes
from alhmc.learning.protocols import Request
from alhmc.learning.state import Progress, State
from alhmc.learning.streams import Stream
from alhmc.study.evaluation.evaluator import RetryPolicy

# The offset of a retry from its crash, as a fraction of the distance `SAME_PLACE`.
_NUDGE = 0.2
# A crash region is not outlined if its probability is below this fraction of tolerance * Pf.
_NEGLIGIBLE_REGION = 0.25


@dataclass
class Retry:
    """A rule that runs a point just beside each crash, until the retries show that crashes depend on the location."""

    def propose(self, state: Progress) -> Request | None:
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
        nudge = state.rng(Stream.RETRYING).standard_normal(places.shape)
        points = places + _NUDGE * SAME_PLACE * nudge / np.linalg.norm(nudge, axis=1, keepdims=True)
        return Request("retry", points) if len(points) else None


def _at_one_place(first: Array, second: Array) -> Array:
    return np.asarray(cdist(first, second) <= SAME_PLACE)


def _is_repeat(z: Array) -> Array:
    return np.asarray(np.tril(_at_one_place(z, z), -1).any(axis=1))


@dataclass
class Outline:
    """A rule that spends a few runs to move the edge of a crash region away from the likely part of the safe domain."""

    spent: int = stored("outlined", 0)

    def has_runs_left(self, state: State) -> bool:
        return state.count > 0 and self.spent < state.patience

    def propose_within(self, region: WeightedSamples, state: State) -> Request | None:
        """Draw runs from the samples of the crash region, or return None if its probability is negligible."""
        if region.probability <= _NEGLIGIBLE_REGION * state.settings.tolerance * state.estimate.pf:
            return None
        points = np.unique(region.draw(state.count, state.rng(Stream.OUTLINING)), axis=0)
        self.spent += len(points)
        return Request("outline", points)
