"""A check of the surrogate in every period of a lifetime, if the model is only a formula and so costs nothing.

A formula may set one period apart, as with `(year == 17)`, of which the periods around it give the surrogate no sign.
"""

import functools

import numpy as np

from alhmc.arrays import Array
from alhmc.learning.protocols import Ending, Lead
from alhmc.learning.query import life_of
from alhmc.learning.state import State
from alhmc.learning.streams import Stream
from alhmc.models.definition import Definition
from surrogates.schedule import OUTLIER

# The formula is evaluated at this many failure samples in each period.
_POINTS = 4
# An error counts only if it also exceeds this fraction of the standard deviation of the margin over the runs.
_NOTICEABLE = 0.02


def periods_of_a_formula(definition: Definition, state: State) -> Lead | None:
    """Return a lead to the point where the formula contradicts the surrogate most, if it does so anywhere."""
    call, samples = definition.call, state.estimate.samples
    if definition.lifetime is None or call is None or not call.is_a_formula or not samples.weights.any():
        return None
    z = life_of(definition).at_every_time(samples.draw(_POINTS, state.rng(Stream.VALIDATING)))
    responses = np.vstack([call(point[None]).responses for point in state.space.to_physical(z)])
    z, responses = (part[np.isfinite(responses).all(axis=1)] for part in (z, responses))
    if not len(z):
        return None
    misses = np.abs(state.model.predicted(z) - state.system.value(responses))
    is_noticeable = misses > _NOTICEABLE * np.ma.masked_invalid(state.design.g).std()
    errors = np.where(is_noticeable, state.model.standardised_errors(z, responses) / state.model.inflation, 0.0)
    if errors.max() <= OUTLIER:
        return None
    return Lead("probe", functools.partial(_worst, z, errors), Ending.BUDGET)


def _worst(z: Array, errors: Array, count: int) -> Array:
    return np.asarray(z[np.argsort(-errors)[: min(count, int((errors > OUTLIER).sum()))]])
