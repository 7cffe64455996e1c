"""A warning for a sweep, a design or an optimum whose variable also changes the periods that have been survived."""

from collections.abc import Sequence

import numpy as np

from alhmc.arrays import Array
from alhmc.learning.estimation.three_fold import REACH
from alhmc.learning.query import Query
from alhmc.learning.state import Fitted

_POINTS = 200
# The past differs if the scaled margins differ by this much, beyond the surrogate's error, at this share of the points.
_DIFFERENCE, _SHARE = 0.01, 0.1
_MOVES = (
    "What this study varies also acts on the {survived} periods that were survived, so the structure is taken to have "
    "survived them at each value. That credits a raised load with a proof that it never gave. If the change is made "
    "only now, let it act from then on, as in 'load * (1 + (factor - 1) * ({time} > {survived}))'."
)


def warnings_of_a_moving_past(state: Fitted, query: Query, others: Sequence[Query], time: str) -> list[str]:
    """Return the warning if the margin in the periods survived differs between this query and any of the `others`."""
    if query.life is None or not (survived := query.life.survived):
        return []

    def band(one: Query, period: int) -> tuple[Array, Array]:
        z = one.in_period(period).draw(_POINTS, state.space.dim, np.random.default_rng(0))
        return state.model.margin(z, REACH), state.model.margin(z, -REACH)

    for period in {0, survived - 1}:
        low, high = band(query, period)
        for other_low, other_high in (band(other, period) for other in others):
            if np.mean(np.maximum(low - other_high, other_low - high) > _DIFFERENCE) > _SHARE:
                return [_MOVES.format(survived=survived, time=time)]
    return []
