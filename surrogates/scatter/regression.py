"""Heteroscedastic regression: both the mean and the scatter of the runs vary with the inputs.

A plain Gaussian process is fitted first, to find the kernel. The mean is then expanded in the leading eigenfunctions of
that kernel. This leaves a finite set of parameters, so that the mean, the scale of the scatter, its shape and the warp
can be fitted together. Laplace's approximation gives their joint uncertainty.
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
from surrogates.values.saturation import Saturation
from surrogates.values.units import scaled
from surrogates.values.warping import WARP_PRIORS

# An eigenfunction is kept if its eigenvalue at the runs is at least this share of the scatter's variance, up to this
# number of eigenfunctions.
_LEAST_EIGENVALUE, _MOST_FUNCTIONS = 0.02, 100
# The standard deviations of the priors: of the log scale, of its linear and its quadratic terms over all inputs
# together, and of the two parameters of the shape.
_LOG_SCALE_STD, _SLOPE_STD, _CURVATURE_STD, _SKEW_STD, _LOG_TAILS_STD = 1.0, 0.3, 0.04, 0.25, 0.1
# The scale is taken to be constant beyond this value of a coordinate.
_FARTHEST = 6.0
# Newton's method takes at most _STEPS steps, tries at most _HALVINGS lengths of each, and stops at a gain below
# _LEAST_GAIN nats. _SHAPE_STEP is the finite difference for the shared parameters, in standard deviations of their
# priors.
_STEPS, _HALVINGS, _LEAST_GAIN, _SHAPE_STEP = 40, 12, 1e-3, 1e-4


@dataclass(frozen=True)
class _Basis:
    """The basis functions of the mean and of the log scale. The weight of each has a standard normal prior."""

    process: Posterior
    #: Maps a point's covariances with the runs to the values of the k eigenfunctions there, shape (runs, k).
    projection: Array

    @torch.inference_mode()
    def at(self, x: Array) -> tuple[Array, Array, Array]:
        """Evaluate the basis functions at the points `x`, shape (n, d).

        Returns the eigenfunctions of the mean, shape (n, k), the prior variance that they leave out, shape (n,), and
        the constant, linear and quadratic terms of the log scale, shape (n, 1 + 2d).
        """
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
    """The layout of the parameter vector, or position, which is scaled to have a standard normal prior.

    The vector holds the weights of the mean, then those of the log scale, then the four shared parameters.
    """

    def __init__(self, of_mean: int, of_scale: int, log_scale: float) -> None:
        self.mean, self.scale = slice(of_mean), slice(of_mean, of_mean + of_scale)
        self.shared, self.count = slice(-len(SHARED), None), of_mean + of_scale + len(SHARED)
        self._log_scale, self._centres = log_scale, np.r_[WARP_PRIORS[0], 0.0, 0.0]
        self.spreads = np.r_[WARP_PRIORS[1], _SKEW_STD, _LOG_TAILS_STD]

    def values(self, position: Array, of_mean: Array, of_scale: Array) -> tuple[Array, Array, Array]:
        """Return the mean and the log scale at n points, each of shape (n,), and the shared parameters, shape (4,).

        `of_mean` and `of_scale` are the basis functions at those points, from `_Basis.at`.
        """
        mean = of_mean @ position[self.mean]
        log_scale = self._log_scale + of_scale @ position[self.scale]
        return mean, log_scale, self.shared_values(position)

    def shared_values(self, position: Array) -> Array:
        return np.asarray(self._centres + self.spreads * position[self.shared])


@dataclass(frozen=True)
class ScatterPosterior:
    """The fitted mean and scatter. It predicts in warped units, which keep the sign of y."""

    basis: _Basis
    parameters: _Parameters
    likelihood: Likelihood
    #: The posterior mode of the p parameters, shape (p,).
    position: Array
    #: A matrix F of shape (p, p) such that F Fᵀ is the posterior covariance of `position`.
    covariance_factor: Array

    def predict(self, x: Array, scores: Array) -> tuple[Array, Array]:
        """Predict the value of runs at the points `x`, shape (n, d), whose scatter has the normal `scores`, shape (n,).

        Returns the values and their standard deviations, each of shape (n,). The standard deviation measures the
        uncertainty of the fit, and not the scatter itself.
        """
        value, errors, left_out = self._with_errors(x, scores)
        return value, np.sqrt((errors**2).sum(axis=1) + left_out)

    def correlation(self, x: Array, scores: Array) -> Array:
        """Return the correlation of the errors of `predict` for the same arguments, shape (n, n)."""
        _, errors, left_out = self._with_errors(x, scores)
        covariance = errors @ errors.T + np.diag(left_out + TINY)
        return np.asarray(covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal())))

    def scales(self, x: Array) -> Array:
        """Return the scale of the scatter in warped units, shape (n,), at the points `x`, shape (n, d)."""
        of_mean, _, of_scale = self.basis.at(x)
        return np.exp(self.parameters.values(self.position, of_mean, of_scale)[1])

    def scores(self, x: Array, warped: Array) -> Array:
        """Return the normal scores, shape (n,), with which runs at the points `x` would give the `warped` values."""
        of_mean, _, of_scale = self.basis.at(x)
        mean, log_scale, shared = self.parameters.values(self.position, of_mean, of_scale)
        return scores_of((warped - mean) / np.exp(log_scale), shared)

    def warp(self, y: Array) -> Array:
        """Convert values to the units of `predict`."""
        units = self.basis.process.units
        assert units is not None
        return self.likelihood.warped(scaled(y, units.offset, units.unit), self._shared)[0]

    def unwarp(self, warped: Array) -> Array:
        """Convert values from the units of `predict` back to those of y.

        Interpolation in a table is accurate enough, because the result is only shown to the user.
        """
        units, steps = self.basis.process.units, np.sinh(np.linspace(-12, 12, 4001)) / 1e3
        assert units is not None
        return np.interp(warped, self.likelihood.warped(steps, self._shared)[0], steps * units.unit + units.offset)

    @property
    def _shared(self) -> Array:
        return self.parameters.shared_values(self.position)

    def _with_errors(self, x: Array, scores: Array) -> tuple[Array, Array, Array]:
        """Return the predicted values, shape (n,), and the two parts of their uncertainty.

        The first part, shape (n, p), is the linearised effect of each independent error of the parameters. The second,
        shape (n,), is the variance that the eigenfunctions leave out.
        """
        of_mean, left_out, of_scale = self.basis.at(x)
        mean, log_scale, shared = self.parameters.values(self.position, of_mean, of_scale)
        scatter = np.exp(log_scale) * shaped(scores, shared)
        steps = _SHAPE_STEP * np.diag(self.parameters.spreads)
        by_shared = [(np.exp(log_scale) * shaped(scores, shared + step) - scatter) / _SHAPE_STEP for step in steps]
        slopes = np.column_stack([of_mean, scatter[:, None] * of_scale, *by_shared])
        return mean + scatter, slopes @ self.covariance_factor, left_out


class ScatterRegression:
    """Fits the mean and the scatter of a stochastic model, repeatedly as runs are added."""

    def __init__(self, form: Form) -> None:
        self._regression = Regression(replace(form, scatters=True))

    def fit(self, x: Array, y: Array) -> ScatterPosterior:
        """Fit the inputs `x`, shape (n, d), and the values `y`, shape (n,)."""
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
        """Build the likelihood, in which a censored value lies beyond all uncensored values and beyond zero."""
        assert process.units is not None
        censored, values = Saturation.of(y).censored, scaled(y, process.units.offset, process.units.unit)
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
    """Find the posterior mode by Newton's method with step halving, starting from `position`.

    Returns the mode, shape (p,), and a factor F of shape (p, p) such that F Fᵀ is the covariance of Laplace's
    approximation.
    """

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
    """Return F such that F Fᵀ is the posterior covariance under a standard normal prior.

    `curvature` is the Hessian of the negative log likelihood. Its negative eigenvalues are taken as zero.
    """
    values, axes = linalg.eigh(np.nan_to_num(curvature))
    return np.asarray(axes / np.sqrt(1 + values.clip(min=0)))
