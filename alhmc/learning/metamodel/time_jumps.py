"""Whether the limit state of a lifetime jumps from one period to the next, as it does with `(year == 17)`.

A surrogate of the margins would smooth over such a period, since the periods around it show no sign of it. The outputs
must then be learnt, so that the limit state is applied exactly.
"""

import numpy as np

from alhmc.learning.data.training import Training
from alhmc.learning.query import life_of
from alhmc.models.definition import Definition
from alhmc.models.runs import stacked_outputs
from alhmc.samplers.space import Space

# A margin jumps if it lies this many of its standard deviations over the runs from the mean of the periods beside it.
_NOTICEABLE = 0.02


class TimeJumps:
    """Applies the limit state to the outputs of each new run at the time of every period, until it finds a jump."""

    def __init__(self, definition: Definition, space: Space) -> None:
        self._definition, self._space, self._examined = definition, space, 0
        self.are_found = False

    def examine(self, training: Training) -> None:
        question, lifetime = self._definition.question, self._definition.lifetime
        if self.are_found or question is None or lifetime is None or not question.takes(lifetime.time):
            return
        rows = [row for row in range(self._examined, len(training.z)) if training.outputs[row]]
        names, outputs = self._definition.law.names, stacked_outputs([training.outputs[row] for row in rows])
        self._examined = len(training.z)
        if not rows or not question.can_answer([*names, *outputs]):
            return
        life = life_of(self._definition)
        periods = len(life.places)
        z = np.repeat(training.z[rows], periods, axis=0)
        z[:, life.axis] = np.tile(life.places, len(rows))
        values = dict(zip(names, self._space.to_physical(z).T, strict=True))
        values |= {name: np.repeat(own, periods, axis=0) for name, own in outputs.items()}
        with np.errstate(all="ignore"):
            margins = question.margins(values, len(z), lenient=True)[0].reshape(len(rows), periods, -1)
            jumps = np.abs(np.diff(margins, n=2, axis=1)) / 2
        spreads = np.ma.masked_invalid(training.responses).std(axis=0).filled(0.0)
        self.are_found = bool((jumps > _NOTICEABLE * spreads).any())
