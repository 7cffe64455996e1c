"""Fast Bayesian fits of a plane, with a little curvature and noise, to any subset of the runs.

The hyperparameters are chosen from a small grid by the log marginal likelihood, which is called the evidence.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy import special

from surrogates.gp.hyperparameters import CONSTANT
from surrogates.protocol import Array
from surrogates.structures.components import DEGREES

# The grid: the weights of the quadratic kernel, the noise variances, and the scales of a plane relative to the root
# mean square of all values.
_CURVATURES = (1e-5, 3e-2)
_SCATTERS = np.logspace(-7, -1.5, 8)[:, None]
_SCALES = np.logspace(-2.5, 1.5, 9)[:, None]
# The noise variance for a plane that is fitted to labels of ±1. It is large because no plane fits them closely.
_SCATTER_OF_SIGNS = 0.5


class Plane(NamedTuple):
    """A plane that was fitted to some of the n runs, and its predictions of all of them.

    The plane's own runs are predicted by leave-one-out. Each array has shape (n,).
    """

    #: The log marginal likelihood of the plane's own runs.
    evidence: float
    #: The log predictive density of each run's value, under Student's t.
    density: Array
    #: The probability that the plane lies below each run's value.
    below: Array
    #: Each run's value less the prediction, in predictive standard deviations.
    residuals: Array


class Planes:
    """Fits planes to subsets of the runs with inputs `x`, shape (n, d), and `features`, shape (n, k)."""

    def __init__(self, x: Array, features: Array) -> None:
        linear = x @ x.T / x.shape[1]
        # A nearly flat kernel is linear in either the coordinates or the features. The kernel with more curvature is
        # linear in both.
        bases = [linear, features @ features.T / x.shape[1]] if features.shape[1] else [linear]
        flat = [base + _CURVATURES[0] * linear**2 for base in bases]
        self._kernels = CONSTANT + np.array([*flat, sum(bases) + _CURVATURES[1] * linear**2])
        self._spectra: dict[bytes, tuple[Array, Array]] = {}

    def evidence(self, members: Array, columns: Array) -> Array:
        """Return the best evidence on the grid for each of k columns of values, shape (k,).

        The mask `members`, shape (n,), selects m runs, and `columns`, shape (m, k), holds the values at those runs.
        """
        values, axes = self._spectrum(members)
        return np.asarray(_evidences(values, axes.transpose(0, 2, 1) @ columns).max(axis=(0, 1, 2)))

    def fit(self, members: Array, all_y: Array) -> Plane:
        """Fit a plane to the runs in the mask `members`, and predict all values `all_y`. Both have shape (n,)."""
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
        """Return how strongly the other runs classify each run as a member, as a normal score, shape (n,).

        The scores come from the leave-one-out predictions of a plane that is fitted to labels of ±1.
        """
        signs, inverse = np.where(is_member, 1.0, -1.0), self._inverse_for_signs
        errors = inverse @ signs / inverse.diagonal()
        return np.asarray((signs - errors) / max(float(np.mean(errors**2)), 0.01))

    @functools.cached_property
    def _inverse_for_signs(self) -> Array:
        return np.asarray(np.linalg.inv(self._kernels[-1] + _SCATTER_OF_SIGNS * np.eye(self._kernels.shape[1])))

    def _spectrum(self, members: Array) -> tuple[Array, Array]:
        """Return the eigenvalues and the eigenvectors of each kernel's matrix at the runs in the mask `members`."""
        if (key := members.tobytes()) not in self._spectra:
            self._spectra[key] = np.linalg.eigh(self._kernels[:, members][:, :, members])
        return self._spectra[key]


def _evidences(values: Array, along: Array) -> Array:
    """Return the log marginal likelihoods on the grid, shape (kernels, scales, noise variances, columns).

    `values`, shape (kernels, m), holds the eigenvalues of each kernel's matrix. `along`, shape (kernels, m, columns),
    holds the columns of data in the basis of its eigenvectors.
    """
    variances, scales = values.clip(min=0)[:, None] + _SCATTERS, _SCALES[:, None]
    misfit = ((1 / variances) @ along**2)[:, None]
    log_volume = np.log(variances).sum(axis=2)[:, None, :, None]
    return np.asarray(-0.5 * (misfit / scales**2 + log_volume + values.shape[1] * np.log(2 * np.pi * scales**2)))
