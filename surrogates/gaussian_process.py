"""A Gaussian process for limit states: it is asked for the sign of g, and for how sure it is of it."""

from typing import Any, cast

import numpy as np

from surrogates.columns import ColumnRegression, ColumnsPosterior
from surrogates.gp.form import Features, Form
from surrogates.gp.user_kernel import checked_kernel
from surrogates.protocol import TINY, Array
from surrogates.selection import ModelSelection
from surrogates.structures.components import Component
from surrogates.structures.structure import Observations


class GaussianProcess:
    """The default surrogate. Inputs should be standardised.

    It models a sign-preserving warp of y, which the data choose, so `predict` is in warped units: see `warp`.
    Where y has saturated (pass/fail output, a plateau, infinity) only its sign is used, and so it is everywhere
    if the signs alone predict the signs better, as when g jumps at the limit state. Oblique ridges, and piecewise
    models, are modelled if that predicts new values better.
    An (n, m) y is fitted with one kernel and one factorisation for all its columns, each with a shifted
    logarithm for its warp.

    features: maps (n, d) inputs to further (n, k) terms of order 1 for the linear trend. Without them or a kernel, a
        study gives it the physical values of the inputs that are not normal.
    kernel: a GPyTorch kernel in the place of ours and of its trend. A copy is fitted, with its priors and constraints.
    """

    def __init__(self, features: Features | None = None, *, kernel: Any = None) -> None:
        self._form = Form(features, kernel=checked_kernel(kernel))
        self._labels: list[Any] = []
        self._selection, self._columns = ModelSelection(self._form), ColumnRegression(self._form)

    def fit(self, x: Array, y: Array) -> "GaussianProcess":
        """Learn from all the data. If they extend those of the last fit, its parameters are the first guess."""
        self._labels, y = list(getattr(x, "columns", ())), _rows_like(y, x)
        x, y = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
        if x.ndim != 2 or y.ndim not in (1, 2) or len(x) != len(y) or not len(x) or np.isnan(y).any():
            raise ValueError(f"fit needs (n, d) inputs and n values without NaN, got shapes {x.shape} and {y.shape}")
        if y.ndim == 2:
            self._single: ColumnsPosterior | Component | None = self._columns.fit(x, y)
        else:
            self._components = self._selection.fit(Observations(x, y))
            self._single = self._components.members[0] if len(self._components.members) == 1 else None
        self._unit = float(np.abs(y[np.isfinite(y)]).max(initial=0.0)) or 1.0
        return self

    def predict(self, x: Array) -> tuple[Array, Array]:
        """The mean and standard deviation of `warp(y)`, which has the sign of y."""
        x = self._in_order(x)
        if self._single is not None:
            return self._single.predict(x)
        members = self._components.members
        # Components have their own warps, so they meet in the units of y. μ/σ stays that of the deciding one.
        mean, std = self._components.predict(x)
        values = np.column_stack([m.unwarp(at) - m.unwarp(0 * at) for m, at in zip(members, mean.T, strict=True)])
        value = self._components.rule.value(values) / self._unit
        ratio = (mean / std)[np.arange(len(mean)), self._deciding(mean, std)]
        return value, np.abs(value) / np.abs(ratio).clip(min=TINY)

    def warp(self, y: Array) -> Array:
        """Values in the units of `predict`; one of which only the sign counts becomes infinite."""
        y = np.asarray(y, dtype=float)
        return y / self._unit if self._single is None else self._single.warp(y)

    def correlation(self, x: Array) -> Array:
        """The (n, n) correlation of the errors of `predict` at these inputs."""
        x = self._in_order(x)
        if self._single is not None:
            return self._single.correlation(x)
        members, deciding = self._components.members, self._deciding(*self._components.predict(x))
        parts = [members[k].correlation(x) * np.outer(deciding == k, deciding == k) for k in np.unique(deciding)]
        return np.asarray(np.sum(parts, axis=0))

    def _in_order(self, x: Any) -> Array:
        """Return the points as an array. A DataFrame's columns go by the labels of the one that was fitted."""
        if not hasattr(x, "columns"):
            return cast(Array, x)
        if missing := [label for label in self._labels if label not in x.columns]:
            raise ValueError(f"x has no column {missing[0]!r}, which was fitted; give an array to go by position")
        return np.asarray(x[self._labels] if self._labels else x, dtype=float)

    def _deciding(self, mean: Array, std: Array) -> Array:
        return self._components.rule.governing(mean / std)


def _rows_like(y: Any, x: Any) -> Any:
    """Put the rows of `y` in the order of those of `x`, if both are pandas objects with the same row labels."""
    are_matched = hasattr(x, "loc") and hasattr(y, "loc") and y.index.is_unique and set(x.index) == set(y.index)
    return y.loc[x.index] if are_matched else y


def form_of(process: GaussianProcess, usual: Form) -> Form:
    """A study knows a form of its own, which serves unless the user has given features or a kernel."""
    return usual if is_plain(process) else process._form


def is_plain(process: GaussianProcess) -> bool:
    return process._form == Form()


def unwarped(process: GaussianProcess, warped: Array) -> Array:
    """From the units of `predict` back to those of y."""
    return warped * process._unit if process._single is None else process._single.unwarp(warped)
