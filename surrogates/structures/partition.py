"""Which runs belong to which component, when the model returns only the least of its margins.

Each is taken to be a plane with a little curvature and scatter. A partition is worth the evidence of each component's
own runs, and the chance that it lay above the value at all the other runs.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from surrogates.gp.hyperparameters import CONSTANT
from surrogates.protocol import TINY, Array
from surrogates.structures.components import DEGREES

_MOST_COMPONENTS = 6
_STARTS, _SWEEPS = 6, 8
# In nats: what a further component must gain, besides the choice that it gives each run.
_COST_OF_A_COMPONENT = 8.0
# The weights of the curvature, the variances of the scatter, and the scales of a component against that of all values.
_CURVATURES = (1e-4, 3e-2)
_SCATTERS = np.logspace(-7, -1.5, 8)[:, None]
_SCALES = np.logspace(-2.5, 1.5, 9)[:, None]


class _Component(NamedTuple):
    evidence: float
    #: At every run, its own left out: the log density of the value, and the log chance that the component lay above it.
    density: Array
    above: Array
    residuals: Array


class _Search:
    def __init__(self, x: Array, features: Array, y: Array, rng: np.random.Generator) -> None:
        y = y / np.abs(y).max()
        self._x, self._y, self._rng = x, y / np.sqrt(np.mean(y**2)), rng
        linear = x @ x.T / x.shape[1]
        plane = CONSTANT + linear + features @ features.T / x.shape[1]
        self._kernels = np.array([plane + curvature * linear**2 for curvature in _CURVATURES])
        self._fits: dict[bytes, _Component] = {}

    def best(self, known: Array | None) -> tuple[Array, float]:
        labels = np.zeros(len(self._y), dtype=int)
        candidates = [(self._worth(labels), labels), *([] if known is None else [self._settle(known)])]
        worth, labels = max(candidates, key=lambda candidate: candidate[0])
        while labels.max() + 1 < _MOST_COMPONENTS:
            gained, split = max(map(self._settle, self._splits(labels)), key=lambda candidate: candidate[0])
            if gained <= worth + 1e-6:
                break
            worth, labels = gained, split
        return labels, worth - candidates[0][0]

    def _splits(self, labels: Array) -> list[Array]:
        """Ways to start a new component: the runs that lie too low, or in the direction of an ill explained one."""
        rows = np.arange(len(labels))
        residuals = np.array([self._fit_of(labels == label).residuals for label in range(labels.max() + 1)])[
            labels, rows
        ]
        odds = residuals**2 + 1e-3
        centred = self._x / np.linalg.norm(self._x, axis=1, keepdims=True).clip(min=1e-9)
        groups = [residuals < -1.0]
        for seed in self._rng.choice(len(rows), _STARTS, p=odds / odds.sum()):
            alignment = np.where(labels == labels[seed], centred @ centred[seed], -2.0)
            size = self._rng.uniform(0.15, 0.6) * (labels == labels[seed]).sum()
            groups.append(np.isin(rows, np.argsort(-alignment)[: max(int(size), 1)]))
        return [np.where(group, labels.max() + 1, labels) for group in groups]

    def _settle(self, labels: Array) -> tuple[float, Array]:
        """Move runs to the component that explains them best, a few at a time since each move changes two fits."""
        labels = _without_gaps(labels)
        best = self._worth(labels), labels
        for _ in range(_SWEEPS):
            components = [self._fit_of(labels == label) for label in range(labels.max() + 1)]
            odds = np.array([component.density - component.above for component in components])
            gains = odds.max(axis=0) - odds[labels, np.arange(len(labels))]
            if not gains.any():
                break
            moving = gains >= np.median(gains[gains > 0])
            labels = _without_gaps(np.where(moving, odds.argmax(axis=0), labels))
            best = max(best, (self._worth(labels), labels), key=lambda candidate: candidate[0])
        return best

    def _worth(self, labels: Array) -> float:
        worth = 0.0
        for label in range(labels.max() + 1):
            component = self._fit_of(labels == label)
            worth += component.evidence + component.above[labels != label].sum() - _COST_OF_A_COMPONENT
        return worth

    def _fit_of(self, members: Array) -> _Component:
        key = members.tobytes()
        if key not in self._fits:
            self._fits[key] = self._fit(members)
        return self._fits[key]

    def _fit(self, members: Array) -> _Component:
        y = self._y[members]
        values, axes = np.linalg.eigh(self._kernels[:, members][:, :, members])
        evidences = _evidences(values, y @ axes)
        curvature, scale, scatter = np.unravel_index(evidences.argmax(), evidences.shape)
        evidence, kernel, values, axes = evidences.max(), self._kernels[curvature], values[curvature], axes[curvature]
        inverse = axes / (values.clip(min=0) + _SCATTERS[scatter]) @ axes.T
        weights, cross = inverse @ y, kernel[:, members]
        errors = self._y - cross @ weights
        variances = kernel.diagonal() + _SCATTERS[scatter] - ((cross @ inverse) * cross).sum(axis=1)
        errors[members], variances[members] = weights / inverse.diagonal(), 1 / inverse.diagonal()
        std = _SCALES[scale] * np.sqrt(variances.clip(min=_SCATTERS[scatter]))
        residuals = errors / std
        density = -(DEGREES + 1) / 2 * np.log1p(residuals**2 / DEGREES) - np.log(std) - 1.0
        return _Component(
            float(evidence), density, np.log(special.stdtr(DEGREES, -residuals).clip(min=TINY)), residuals
        )


def _evidences(values: Array, along: Array) -> Array:
    """By curvature, scale and scatter, from each kernel's eigenvalues and the parts of y along its axes."""
    variances = values.clip(min=0)[:, None] + _SCATTERS
    misfit = (along[:, None] ** 2 / variances).sum(axis=2)[:, None]
    log_volume = np.log(variances).sum(axis=2)[:, None]
    return np.asarray(-0.5 * (misfit / _SCALES**2 + log_volume + values.shape[1] * np.log(2 * np.pi * _SCALES**2)))


def _without_gaps(labels: Array) -> Array:
    """Renumbered from 0, since a component may have lost all its runs."""
    return np.asarray(np.cumsum(np.bincount(labels) > 0)[labels] - 1)


def partition(
    x: Array, features: Array, y: Array, known: Array | None, rng: np.random.Generator
) -> tuple[Array, float]:
    """A component's number for each run, all 0 if one will do, and the nats that this gains. `known` is tried first."""
    return _Search(x, features, y, rng).best(known)
