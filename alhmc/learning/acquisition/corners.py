"""A search for unknown planes where g is the minimum of many planes. Each run with a gradient reveals one plane."""

from dataclasses import dataclass

import numpy as np

from alhmc.learning.checkpoint import stored
from alhmc.learning.metamodel.model_choice import envelope_of
from alhmc.learning.protocols import Request
from alhmc.learning.state import Progress
from alhmc.learning.streams import Stream


@dataclass
class CornerSearch:
    """A rule that runs corners of the envelope of the known planes, until enough runs have found no new plane.

    The rule needs no estimate of Pf, so its runs leave no record in the history.
    """

    #: The number of planes at the last proposal, and the number of runs requested since that number changed.
    planes: int = stored("planes", 0)
    fruitless: int = stored("fruitless_corners", 0)

    def propose(self, state: Progress) -> Request | None:
        if not state.settings.gradients or state.count <= 0:
            return None
        training = state.design.training(True, state.is_noisy, is_settled=False).subset(state.design.ran)
        if (envelope := envelope_of(state.space, training)) is None:
            return None
        if len(envelope.offsets) != self.planes:
            self.planes, self.fruitless = len(envelope.offsets), 0
        if self.fruitless >= envelope.searches_needed:
            return None
        self.fruitless, rng = self.fruitless + state.count, state.rng(Stream.EXPLORING)
        return Request("search", np.array([envelope.corner(rng) for _ in range(state.count)]))
