"""A mean and a scatter that both change with the inputs, and the doubt about both by Laplace's approximation.

A plain process finds the kernel. Its leading eigenfunctions then carry the mean, so that the mean, the scatter, its
shape and the warp can be fitted, and doubted, together.
"""

from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy import linalg

from surrogates.gp.form import Form
from surrogates.gp.posterior import Posterior
from surrogates.gp.regression import Regression
from surrogates.protocol import TINY, Array
from surrogates.scatter.likelihood import SHARED, Likelihood, scores_of, shaped
from surrogates.values.censoring import is_censored
from surrogates.values.units import scaled
from surrogates.values.warping import WARP_PRIORS

# An eigenfunction is kept if the runs see this share of the scatter's variance in it.
_LEAST_EIGENVALUE, _MOST_FUNCTIONS = 0.02, 100
# The priors' standard deviations: of the log scale, of its slope and its bend over all inputs, and of the shape.
_LOG_SCALE_STD, _SLOPE_STD, _CURVATURE_STD, _SKEW_STD, _LOG_TAILS_STD = 1.0, 0.3, 0.04, 0.25, 0.1
# Beyond this the scale is taken to change no further.
_FARTHEST = 6.0
_STEPS, _HALVINGS, _LEAST_GAIN, _SHAPE_STEP = 40, 12, 1e-3, 1e-4


@dataclass(frozen=True)
class _Basis:
    process: Posterior
    #: From covariances with the runs to the eigenfunctions, each of which has a standard normal weight.
    projection: Array

    @torch.inference_mode()
    def at(self, x: Array) -> tuple[Array, Array, Array]:
        """The terms of the mean, the variance that they leave out, and the terms of the log scale."""
        kernel, rows = self.process.kernel, self.process.form.rows(x)
        embedded = kernel.embed(rows)
        of_mean = kernel.between(embedded, self.process.runs).numpy() @ self.projection
        left_out = (kernel.variance(embedded).numpy() - (of_mean**2).sum(axis=1)).clip(min=0)
        coordinates, share = rows.numpy()[:, : x.shape[1]].clip(-_FARTHEST, _FARTHEST), x.shape[1] ** -0.5
        of_scale = np.column_stack(
            [np.full(len(x), _LOG_SCALE_STD), _SLOPE_STD * share * coordinates, _CURVATURE_STD * share * coordinates**2]
        )
        return of_mean, left_out, of_scale


class _Parameters:
    """One vector with a standard normal prior: the weights of the mean, those of the log scale, and what is shared."""

    def __init__(self, of_mean: int, of_scale: int, log_scale: float) -> None:
        self.mean, self.scale = slice(of_mean), slice(of_mean, of_mean + of_scale)
        self.shared, self.count = slice(-len(SHARED), None), of_mean + of_scale + len(SHARED)
        self._log_scale, self._centres = log_scale, np.r_[WARP_PRIORS[0], 0.0, 0.0]
        self.spreads = np.r_[WARP_PRIORS[1], _SKEW_STD, _LOG_TAILS_STD]

    def values(self, position: Array, of_mean: Array, of_scale: Array) -> tuple[Array, Array, Array]:
        """The mean and the log scale at each point, and what is shared."""
        mean = of_mean @ position[self.mean]
        log_scale = self._log_scale + of_scale @ position[self.scale]
        return mean, log_scale, self.shared_values(position)

    def shared_values(self, position: Array) -> Array:
        return np.asarray(self._centres + self.spreads * position[self.shared])


@dataclass(frozen=True)
class ScatterPosterior:
    """Its units keep the sign of y."""

    basis: _Basis
    parameters: _Parameters
    likelihood: Likelihood
    position: Array
    #: Times its transpose, the covariance of `position`.
    covariance_factor: Array

    def predict(self, x: Array, scores: Array) -> tuple[Array, Array]:
        """The value of a run whose scatter has these normal scores, and the σ with which that value is known."""
        value, errors, left_out = self._with_errors(x, scores)
        return value, np.sqrt((errors**2).sum(axis=1) + left_out)

    def correlation(self, x: Array, scores: Array) -> Array:
        _, errors, left_out = self._with_errors(x, scores)
        covariance = errors @ errors.T + np.diag(left_out + TINY)
        return np.asarray(covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal())))

    def scales(self, x: Array) -> Array:
        of_mean, _, of_scale = self.basis.at(x)
        return np.exp(self.parameters.values(self.position, of_mean, of_scale)[1])

    def scores(self, x: Array, warped: Array) -> Array:
        """The normal score of the scatter that gives these values."""
        of_mean, _, of_scale = self.basis.at(x)
        mean, log_scale, shared = self.parameters.values(self.position, of_mean, of_scale)
        return scores_of((warped - mean) / np.exp(log_scale), shared)

    def warp(self, y: Array) -> Array:
        units = self.basis.process.units
        assert units is not None
        return self.likelihood.warped(scaled(y, units.offset, units.unit), self._shared)[0]

    def unwarp(self, warped: Array) -> Array:
        """By a table, since it serves only what is shown to the user."""
        units, steps = self.basis.process.units, np.sinh(np.linspace(-12, 12, 4001)) / 1e3
        assert units is not None
        return np.interp(warped, self.likelihood.warped(steps, self._shared)[0], steps * units.unit + units.offset)

    @property
    def _shared(self) -> Array:
        return self.parameters.shared_values(self.position)

    def _with_errors(self, x: Array, scores: Array) -> tuple[Array, Array, Array]:
        """Also the effect of each independent error on the value, and the variance that is not among them."""
        of_mean, left_out, of_scale = self.basis.at(x)
        mean, log_scale, shared = self.parameters.values(self.position, of_mean, of_scale)
        scatter = np.exp(log_scale) * shaped(scores, shared)
        steps = _SHAPE_STEP * np.diag(self.parameters.spreads)
        by_shared = [(np.exp(log_scale) * shaped(scores, shared + step) - scatter) / _SHAPE_STEP for step in steps]
        slopes = np.column_stack([of_mean, scatter[:, None] * of_scale, *by_shared])
        return mean + scatter, slopes @ self.covariance_factor, left_out


class ScatterRegression:
    def __init__(self, form: Form) -> None:
        self._regression = Regression(replace(form, scatters=True))

    def fit(self, x: Array, y: Array) -> ScatterPosterior:
        process = self._regression.fit(x, y, is_noisy=True)
        basis, likelihood = _basis_of(process), self._likelihood(process, x, y)
        of_mean, _, of_scale = basis.at(x)
        parameters = _Parameters(of_mean.shape[1], of_scale.shape[1], float(np.log(process.nugget)))
        start, warp = np.zeros(parameters.count), self._regression.search.warp
        start[parameters.mean] = np.linalg.lstsq(of_mean, process.predict(x)[0])[0]
        start[parameters.shared][:2] = (np.array([warp.log_knee, warp.asymmetry]) - WARP_PRIORS[0]) / WARP_PRIORS[1]
        with np.errstate(all="ignore"):
            position, covariance_factor = _posterior_mode(likelihood, parameters, of_mean, of_scale, start)
        return ScatterPosterior(basis, parameters, likelihood, position, covariance_factor)

    def _likelihood(self, process: Posterior, x: Array, y: Array) -> Likelihood:
        """A censored value lies beyond all graded ones, and beyond zero."""
        assert process.units is not None
        censored, values = is_censored(y), scaled(y, process.units.offset, process.units.unit)
        limits = np.where(y > 0, values[~censored].max(initial=0.0), values[~censored].min(initial=0.0))
        sides = np.where(y > 0, 1.0, -1.0) * censored
        return Likelihood(
            np.where(censored, limits, values), sides, self._regression.search.least_knee, process.predict(x)[1]
        )


def _basis_of(process: Posterior) -> _Basis:
    values, axes = np.linalg.eigh(process.kernel.between(process.runs, process.runs).numpy())
    kept = np.flatnonzero(values >= min(_LEAST_EIGENVALUE * process.noise, values[-1]))[-_MOST_FUNCTIONS:]
    return _Basis(process, axes[:, kept] / np.sqrt(values[kept]))


def _posterior_mode(
    likelihood: Likelihood, parameters: _Parameters, of_mean: Array, of_scale: Array, position: Array
) -> tuple[Array, Array]:
    """By Newton's method; with a factor of the inverse curvature there."""

    def loss(at: Array) -> float:
        total = 0.5 * at @ at - likelihood.log_densities(*parameters.values(at, of_mean, of_scale)).sum()
        return float(np.nan_to_num(total, nan=np.inf))

    terms = [of_mean, of_scale, *(np.full((len(of_mean), 1), spread) for spread in parameters.spreads)]
    for _ in range(_STEPS):
        slopes, curvatures = likelihood.derivatives(*parameters.values(position, of_mean, of_scale))
        gradient = position - np.concatenate([one.T @ slope for one, slope in zip(terms, slopes, strict=True)])
        blocks = [[-a.T * curvatures[i, j] @ b for j, b in enumerate(terms)] for i, a in enumerate(terms)]
        values, axes = linalg.eigh(np.nan_to_num(np.block(blocks)))
        covariance_factor = axes / np.sqrt(1 + np.abs(values))
        step, before = covariance_factor @ (covariance_factor.T @ gradient), loss(position)
        trials = (position - step / 2**halving for halving in range(_HALVINGS))
        position = next((trial for trial in trials if loss(trial) < before), position)
        if before - loss(position) < _LEAST_GAIN:
            break
        likelihood = replace(likelihood, mean_stds=np.linalg.norm(of_mean @ _inverse_factor(blocks[0][0]), axis=1))
    return position, _inverse_factor(np.block(blocks))


def _inverse_factor(curvature: Array) -> Array:
    """Times its transpose, the covariance that this curvature of the likelihood leaves of a standard normal prior."""
    values, axes = linalg.eigh(np.nan_to_num(curvature))
    return np.asarray(axes / np.sqrt(1 + values.clip(min=0)))
