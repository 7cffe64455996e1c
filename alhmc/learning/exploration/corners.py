"""A search for unknown planes where g is the minimum of many planes. Each run with a gradient reveals one plane."""

import functools
from dataclasses import dataclass

import numpy as np

from alhmc.arrays import Array
from alhmc.learning.checkpoint import stored
from alhmc.learning.metamodel.model_choice import envelope_of
from alhmc.learning.protocols import Lead
from alhmc.learning.state import Progress
from alhmc.learning.streams import Stream
from surrogates.structures.envelope import Envelope


@dataclass
class CornerSearch:
    """A search that runs corners of the envelope of the known planes, until enough runs have found no new plane.

    It needs no estimate of Pf, so its runs leave no record in the history.
    """

    #: The number of planes at the last proposal, and the number of runs requested since that number changed.
    planes: int = stored("planes", 0)
    fruitless: int = stored("fruitless_corners", 0)

    def lead(self, state: Progress) -> Lead | None:
        if not state.settings.gradients:
            return None
        training = state.design.training(True, state.is_noisy, is_settled=False).subset(state.design.ran)
        if (envelope := envelope_of(state.space, training)) is None:
            return None
        if len(envelope.offsets) != self.planes:
            self.planes, self.fruitless = len(envelope.offsets), 0
        if self.fruitless >= envelope.searches_needed:
            return None
        return Lead("search", functools.partial(self._corners, envelope, state.rng(Stream.EXPLORING)))

    def _corners(self, envelope: Envelope, rng: np.random.Generator, count: int) -> Array:
        self.fruitless += count
        return np.array([envelope.corner(rng) for _ in range(count)])
