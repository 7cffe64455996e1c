"""The runs that teach while the bounds are open."""

from dataclasses import dataclass

import numpy as np

from alhmc.learning.acquisition.exploration import spread_out
from alhmc.learning.acquisition.learning_functions import enrich
from alhmc.learning.domain.iso_density import DEEPEST
from alhmc.learning.protocols import Ending, Request, Step, Turn
from alhmc.learning.streams import Stream

_NEGLIGIBLE_PF = 1e-14
# The search starts this deep in the tails, and goes deeper by this factor with each run.
_FIRST_DEPTH, _DEEPENING = 1e-6, 10**-0.5
_DEPTH_OF_LAST_RESORT = 1e-8


@dataclass
class Search:
    """With no failure in sight the surrogate's doubts are no guide, so every other run searches the tails."""

    searched: int = 0

    def step(self, turn: Turn) -> Step | None:
        known, estimate = turn.known, turn.estimate
        if estimate.pf >= _NEGLIGIBLE_PF or known.has_seen_failure():
            return None
        if self.searched >= 2 * turn.patience:
            return Ending.NO_FAILURE
        if turn.last_stage != "enrich" and (known.design.crash_margin(estimate.samples.z) > 0).any():
            return None
        self.searched += turn.count
        depth = max(_FIRST_DEPTH * _DEEPENING**self.searched, DEEPEST)
        return Request("search", spread_out(known.active, turn.count, turn.taken, known.rng(Stream.EXPLORING), depth))


@dataclass
class Enrich:
    """The samples that teach most. This reason always has some."""

    def step(self, turn: Turn) -> Step:
        known, estimate, count = turn.known, turn.estimate, turn.count
        allowed = known.design.crash_margin(estimate.samples.z) > 0
        points, value = enrich(
            known.settings.criterion,
            estimate,
            known.design,
            turn.pending,
            known.metamodel,
            count,
            known.rng(Stream.ENRICHING),
        )
        if not len(points):  # no doubt is left to go by, so the limit state itself is put to the test
            points = estimate.samples.z[allowed][np.argsort(np.abs(estimate.u[allowed]))[:count]]
        if not len(points):
            points = spread_out(known.active, count, turn.taken, known.rng(Stream.EXPLORING), _DEPTH_OF_LAST_RESORT)
        return Request("enrich", points, value)
