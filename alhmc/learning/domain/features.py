"""The physical variables as extra terms of the surrogate's trend."""

from collections.abc import Callable

import numpy as np

from alhmc.arrays import Array
from alhmc.inputs.steps import Stepped
from alhmc.inputs.swept import Parameter
from alhmc.learning.domain.classes import has_classes
from alhmc.samplers.space import NormalSpace, Space

_REACH, _POINTS = 9.0, 1801
_HEAVIEST_TAIL = 300.0


def physical_features(space: Space) -> Callable[[Array], Array] | None:
    """Standardised non-normal variables: many models are linear in them, and so not in the normal scores.

    They are tabulated, because scipy's quantile functions would take most of the study's time.
    """
    if not isinstance(space, NormalSpace) or not space.law.is_linear:
        return None
    grid = np.linspace(-_REACH, _REACH, _POINTS)
    table = space.law.transform.values(np.tile(grid[:, None], len(space.law.random)))
    at = np.searchsorted(grid, [-1 - 1e-9, -1e-9, 1 - 1e-9, 5])
    with np.errstate(all="ignore"):
        table = 2 * (table - table[at[1]]) / (table[at[2]] - table[at[0]])
        bent = np.abs(table - grid[:, None]).max(axis=0) > 1e-6
        tame = np.maximum(table[at[3]], -table[-at[3]]) < _HEAVIEST_TAIL
    is_encoded = np.array([_is_encoded(one) for one in space.law.random])
    columns = np.flatnonzero(bent & tame & ~is_encoded & np.isfinite(table).all(axis=0))
    if not len(columns):
        return None
    values, offsets = table[:, columns].T.ravel(), _POINTS * np.arange(len(columns))

    def features(z: Array) -> Array:
        place = ((space.scores(z[:, : space.dim])[:, columns] + _REACH) * ((_POINTS - 1) / (2 * _REACH))).clip(
            0, _POINTS - 1.001
        )
        index = place.astype(int)
        low = values.take(index + offsets)
        return np.asarray(low + (place - index) * (values.take(index + offsets + 1) - low))

    return features


def _is_encoded(marginal: object) -> bool:
    """The surrogate then has its value already."""
    return isinstance(marginal, Parameter) or (isinstance(marginal, Stepped) and has_classes(marginal))
