"""Where g is the least of many planes, each run shows one. These runs show those that are still unknown."""

from dataclasses import dataclass

import numpy as np

from alhmc.learning.checkpoint import stored
from alhmc.learning.metamodel.model_choice import envelope_of
from alhmc.learning.protocols import Request
from alhmc.learning.state import Progress
from alhmc.learning.streams import Stream


@dataclass
class CornerSearch:
    """It needs no estimate, so its runs leave no record in the history."""

    #: The number of planes when it last looked, and how many of its runs have found no more.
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
