"""The surrogate's view of the inputs: their logarithms are its coordinates, and their values enter its trend.

Most engineering formulas are products of powers, which are linear in the logarithms. Most others are sums, which are
linear in the values. Neither kind is linear in the normal scores.
"""

from dataclasses import dataclass

import numpy as np

from alhmc.arrays import Array
from alhmc.inputs.steps import Stepped
from alhmc.inputs.swept import Parameter
from alhmc.learning.domain.classes import has_classes
from alhmc.samplers.space import NormalSpace, Space
from surrogates.gp.form import Form

_SCORES = np.linspace(-9.0, 9.0, 1801)
_MEDIAN, _ONE_SIGMA = len(_SCORES) // 2, np.searchsorted(_SCORES, 1 - 1e-9) - len(_SCORES) // 2
# A variable that is `_HEAVIEST_TAIL` standard deviations out at the normal score `_TAIL` would swamp the others.
_HEAVIEST_TAIL, _TAIL = 300.0, 5.0
# A variable has a logarithm if it keeps this share of its median out to this normal score. Beyond it the curve goes on
# straight.
_LEAST_SIZE, _SIGN_KEPT = 0.02, 3.5


def form_over(space: Space) -> Form:
    """Return the coordinates and the trend features for a surrogate over this space.

    The variables are tabulated, because scipy's quantile functions would take most of the study's time.
    """
    if not isinstance(space, NormalSpace) or not space.law.is_linear:
        return Form()
    with np.errstate(all="ignore"):
        values = np.asarray(space.law.transform.values(np.tile(_SCORES[:, None], len(space.law.random))))
        plain, logs = _standardised(values), _standardised(_logarithms(values))
    is_free = np.array([not is_encoded(one) for one in space.law.random])
    has_value = is_free & _is_tame(plain)
    # A field has fewer latent variables than points, so no point can stand in for one.
    has_log = is_free & _is_tame(logs) & _is_bent(logs) & (len(is_free) == space.dim)
    has_feature = has_value if has_log.any() or _is_bent(plain)[has_value].any() else np.zeros_like(has_value)
    return Form(
        features=_Lookup(space, plain, np.flatnonzero(has_feature)) if has_feature.any() else None,
        coordinates=_Coordinates(_Lookup(space, logs, np.flatnonzero(has_log))) if has_log.any() else None,
    )


@dataclass(frozen=True, eq=False)
class _Lookup:
    space: Space
    #: A row for each of `_SCORES`, and a column for each variable.
    table: Array
    columns: Array

    def __call__(self, z: Array) -> Array:
        return self.at(self.space.scores(z[:, : self.space.dim]))

    def at(self, scores: Array) -> Array:
        place = (scores[:, self.columns].clip(_SCORES[0], _SCORES[-1]) - _SCORES[0]) / (_SCORES[1] - _SCORES[0])
        row = np.minimum(place.astype(int), len(_SCORES) - 2)
        entry = row * self.table.shape[1] + self.columns
        low = self.table.take(entry)
        return np.asarray(low + (place - row) * (self.table.take(entry + self.table.shape[1]) - low))


@dataclass(frozen=True, eq=False)
class _Coordinates:
    logs: _Lookup

    def __call__(self, z: Array) -> Array:
        space, x = self.logs.space, z.copy()
        x[:, : space.dim] = scores = space.scores(z[:, : space.dim])
        x[:, self.logs.columns] = self.logs.at(scores)
        return x


def _logarithms(values: Array) -> Array:
    """Return the logarithms of the absolute values, signed to rise with the values. A column that nears zero is NaN."""
    sign = np.sign(values[_MEDIAN])
    sizes = sign * values
    least = sizes[np.abs(_SCORES) <= _SIGN_KEPT].min(axis=0)
    floor = np.where(sizes.min(axis=0) > 0, sizes.min(axis=0), least / 2)
    logs = np.log(np.maximum(sizes, floor)) + np.minimum(sizes / floor - 1, 0)
    return np.where(least > _LEAST_SIZE * sizes[_MEDIAN], sign * logs, np.nan)


def _standardised(table: Array) -> Array:
    spread = (table[_MEDIAN + _ONE_SIGMA] - table[_MEDIAN - _ONE_SIGMA]) / 2
    return np.ascontiguousarray((table - table[_MEDIAN]) / spread)


def _is_tame(table: Array) -> Array:
    return np.asarray(
        np.isfinite(table).all(axis=0) & (np.abs(table[np.abs(_SCORES) <= _TAIL]) < _HEAVIEST_TAIL).all(axis=0)
    )


def _is_bent(table: Array) -> Array:
    return np.asarray(np.abs(table - _SCORES[:, None]).max(axis=0) > 1e-6)


def is_encoded(marginal: object) -> bool:
    """Return whether the surrogate already receives this variable's value, as a parameter or from `Classes.encode`."""
    return isinstance(marginal, Parameter) or (isinstance(marginal, Stepped) and has_classes(marginal))
