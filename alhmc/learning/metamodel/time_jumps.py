"""Whether the limit state of a lifetime jumps from one period to the next, as it does with `(year == 17)`.

A surrogate of the margins would smooth over such a period, since the periods around it show no sign of it. The outputs
must then be learnt, so that the limit state is applied exactly.
"""

import numpy as np
from scipy import ndimage

from alhmc.arrays import Array
from alhmc.learning.data.training import Training
from alhmc.learning.query import life_of
from alhmc.models.definition import Definition
from alhmc.models.runs import stacked_outputs
from alhmc.samplers.space import Space

# A second difference in time counts if it exceeds this share of the margin's usual change in one period, and this
# share of the margin's size, which stands for rounding.
_NOTICEABLE, _ROUNDING = 0.2, 1e-9
# The usual change is the median over this many periods around, since a margin may grow by orders of magnitude.
_NEARBY = 7
# The first or the last period is set apart if the second difference beside it is this many times the next one.
_SUDDEN = 5.0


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
        periods, z = len(life.places), life.at_every_time(training.z[rows])
        values = dict(zip(names, self._space.to_physical(z).T, strict=True))
        values |= {name: np.repeat(own, periods, axis=0) for name, own in outputs.items()}
        with np.errstate(all="ignore"):
            margins = question.margins(values, len(z), lenient=True)[0].reshape(len(rows), periods, -1)
        self.are_found = has_a_jump(np.moveaxis(margins, 1, 0))


def has_a_jump(margins: Array) -> bool:
    """Return whether any of these margins, shape (periods, ...), has a step or a spike in time.

    A step or a spike gives second differences of both signs, which ordinary ageing does not. In the first or the last
    period it gives only one second difference, which is then far larger than the next.
    """
    if len(margins) < 4:
        return False
    margins = margins.clip(-1e150, 1e150)
    bends = np.diff(margins, n=2, axis=0)
    changes = ndimage.median_filter(np.abs(np.diff(margins, axis=0)), _NEARBY, mode="mirror", axes=0)
    least = np.maximum(_NOTICEABLE * np.maximum(changes[1:], changes[:-1]), _ROUNDING * np.abs(margins[1:-1]))
    bends_both_ways = (bends > least).any(axis=0) & (bends < -least).any(axis=0)
    is_sudden = np.abs(bends[[0, -1]]) > np.maximum(least[[0, -1]], _SUDDEN * np.abs(bends[[1, -2]]))
    return bool(bends_both_ways.any() or is_sudden.any())
