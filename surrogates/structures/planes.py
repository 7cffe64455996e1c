"""Quick fits of a plane, with a little curvature and scatter, to any subset of the runs."""

import functools
from typing import NamedTuple

import numpy as np
from scipy import special

from surrogates.gp.hyperparameters import CONSTANT
from surrogates.protocol import Array
from surrogates.structures.components import DEGREES

# The weights of the curvature, the variances of the scatter, and the scales of a plane against that of all values.
_CURVATURES = (1e-5, 3e-2)
_SCATTERS = np.logspace(-7, -1.5, 8)[:, None]
_SCALES = np.logspace(-2.5, 1.5, 9)[:, None]
# Signs scatter much about any plane.
_SCATTER_OF_SIGNS = 0.5


class Plane(NamedTuple):
    evidence: float
    #: At every run, its own left out: the log density of the value, and the chance that the plane lay below it.
    density: Array
    below: Array
    residuals: Array


class Planes:
    def __init__(self, x: Array, features: Array) -> None:
        linear = x @ x.T / x.shape[1]
        # It is plane in the coordinates or in the features; with curvature it may be anything between.
        bases = [linear, features @ features.T / x.shape[1]] if features.shape[1] else [linear]
        flat = [base + _CURVATURES[0] * linear**2 for base in bases]
        self._kernels = CONSTANT + np.array([*flat, sum(bases) + _CURVATURES[1] * linear**2])
        self._spectra: dict[bytes, tuple[Array, Array]] = {}

    def evidence(self, members: Array, columns: Array) -> Array:
        """Of each column, which has the values at these runs."""
        values, axes = self._spectrum(members)
        return np.asarray(_evidences(values, axes.transpose(0, 2, 1) @ columns).max(axis=(0, 1, 2)))

    def fit(self, members: Array, all_y: Array) -> Plane:
        y, (values, axes) = all_y[members], self._spectrum(members)
        evidences = _evidences(values, (y @ axes)[..., None])[..., 0]
        shape, scale, scatter = np.unravel_index(evidences.argmax(), evidences.shape)
        kernel, values, axes = self._kernels[shape], values[shape], axes[shape]
        inverse = axes / (values.clip(min=0) + _SCATTERS[scatter]) @ axes.T
        weights, cross = inverse @ y, kernel[:, members]
        errors = all_y - cross @ weights
        variances = kernel.diagonal() + _SCATTERS[scatter] - ((cross @ inverse) * cross).sum(axis=1)
        errors[members], variances[members] = weights / inverse.diagonal(), 1 / inverse.diagonal()
        std = _SCALES[scale] * np.sqrt(variances.clip(min=_SCATTERS[scatter]))
        residuals = errors / std
        density = -(DEGREES + 1) / 2 * np.log1p(residuals**2 / DEGREES) - np.log(std) - 1.0
        return Plane(float(evidences.max()), density, special.stdtr(DEGREES, residuals), residuals)

    def side_scores(self, is_member: Array) -> Array:
        """How surely the other runs put each among the members, as a normal score."""
        signs, inverse = np.where(is_member, 1.0, -1.0), self._inverse_for_signs
        errors = inverse @ signs / inverse.diagonal()
        return np.asarray((signs - errors) / max(float(np.mean(errors**2)), 0.01))

    @functools.cached_property
    def _inverse_for_signs(self) -> Array:
        return np.asarray(np.linalg.inv(self._kernels[-1] + _SCATTER_OF_SIGNS * np.eye(self._kernels.shape[1])))

    def _spectrum(self, members: Array) -> tuple[Array, Array]:
        if (key := members.tobytes()) not in self._spectra:
            self._spectra[key] = np.linalg.eigh(self._kernels[:, members][:, :, members])
        return self._spectra[key]


def _evidences(values: Array, along: Array) -> Array:
    """By kernel, scale, scatter and column, from each kernel's eigenvalues and the columns' parts along its axes."""
    variances, scales = values.clip(min=0)[:, None] + _SCATTERS, _SCALES[:, None]
    misfit = ((1 / variances) @ along**2)[:, None]
    log_volume = np.log(variances).sum(axis=2)[:, None, :, None]
    return np.asarray(-0.5 * (misfit / scales**2 + log_volume + values.shape[1] * np.log(2 * np.pi * scales**2)))
