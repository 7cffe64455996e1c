"""The uncertainty of a ridge's directions, by Laplace's approximation (Garnett, Osborne and Hennig, 2014).

The directions have many parameters, so treating them as known would make a fit to few runs far too confident. To first
order, an error in them adds a linear trend whose regressors are the derivatives of the posterior mean with respect to
these parameters. The runs rule out a part of that trend, and the rest adds to the predictive covariance.
"""

import torch
from torch import Tensor

from surrogates.gp.fast_kernel import Embedding, FastKernel
from surrogates.gp.hyperparameters import projection_spread


class RidgeUncertainty:
    """The covariance that the uncertain directions of a ridge add to a posterior."""

    def __init__(self, kernel: FastKernel, rows: Tensor, whitener: Tensor, weights: Tensor) -> None:
        """Take the runs' `rows`, and the `whitener` and `weights` of the `Posterior` that treats the ridge as known."""
        runs = kernel.embed(rows)
        assert runs[2] is not None
        self._kernel, self._dim, self._projected_runs = kernel, runs[0].shape[1], runs[2]
        self._moments = torch.cat([weights, weights * runs[2]], dim=1)
        self._at_runs = whitener.T @ self._derivatives(rows, runs)
        precision = self._at_runs.T @ self._at_runs
        values, axes = torch.linalg.eigh(precision)
        self._root = axes * (1 + values.clamp(min=0)).rsqrt()

    def factor(self, rows: Tensor, embedded: Embedding, explained: Tensor) -> Tensor:
        """Return F, shape (n, 2d), such that F Fᵀ is the added covariance at n points.

        `rows` and `embedded` describe the points. `explained`, shape (n, runs), is their covariance with the runs times
        the whitener.
        """
        return self._derivatives(rows, embedded).addmm_(explained, self._at_runs, alpha=-1) @ self._root

    def _derivatives(self, rows: Tensor, embedded: Embedding) -> Tensor:
        """Return the derivatives of the mean with respect to the entries of the projection, shape (n, 2d).

        Each entry is measured in standard deviations of its prior.
        """
        projected = embedded[2]
        assert projected is not None
        sums = self._kernel.ridge_slopes(projected, self._projected_runs) @ self._moments
        slopes = (projected * sums[:, :1] - sums[:, 1:]).mul_(2 * projection_spread(self._dim))
        return (rows[:, : self._dim, None] * slopes[:, None]).flatten(1)
