"""The physical variables as extra terms of the surrogate's trend."""

from collections.abc import Callable

import numpy as np

from alhmc.arrays import Array
from alhmc.inputs.steps import Stepped
from alhmc.inputs.swept import Parameter
from alhmc.learning.domain.classes import has_classes
from alhmc.samplers.space import NormalSpace, Space

_REACH, _POINTS = 9.0, 1801
# A variable that is this many standard deviations out at this normal score would swamp the others.
_HEAVIEST_TAIL, _TAIL = 300.0, 5.0


def physical_features(space: Space) -> Callable[[Array], Array] | None:
    """Standardised non-normal variables: many models are linear in them, and so not in the normal scores.

    They are tabulated, because scipy's quantile functions would take most of the study's time.
    """
    if not isinstance(space, NormalSpace) or not space.law.is_linear:
        return None

    def physical(scores: Array) -> Array:
        return np.asarray(transform.values(np.tile(scores[:, None], count)))

    transform, count, grid = space.law.transform, len(space.law.random), np.linspace(-_REACH, _REACH, _POINTS)
    below, median, above = physical(np.array([-1.0, 0.0, 1.0]))
    with np.errstate(all="ignore"):
        table = 2 * (physical(grid) - median) / (above - below)
        bent = np.abs(table - grid[:, None]).max(axis=0) > 1e-6
        tame = np.abs(table[np.abs(grid) <= _TAIL]).max(axis=0) < _HEAVIEST_TAIL
    is_encoded = np.array([_is_encoded(one) for one in space.law.random])
    columns = np.flatnonzero(bent & tame & ~is_encoded & np.isfinite(table).all(axis=0))
    if not len(columns):
        return None
    values, offsets = table[:, columns].T.ravel(), _POINTS * np.arange(len(columns))

    def features(z: Array) -> Array:
        scores = space.scores(z[:, : space.dim])[:, columns].clip(-_REACH, _REACH)
        place = (scores + _REACH) / (grid[1] - grid[0])
        index = np.minimum(place.astype(int), _POINTS - 2)
        low = values.take(index + offsets)
        return np.asarray(low + (place - index) * (values.take(index + offsets + 1) - low))

    return features


def _is_encoded(marginal: object) -> bool:
    """The surrogate then has its value already."""
    return isinstance(marginal, Parameter) or (isinstance(marginal, Stepped) and has_classes(marginal))
