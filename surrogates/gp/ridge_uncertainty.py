"""The doubt about a ridge's directions, by Laplace's approximation (Garnett, Osborne and Hennig, 2014).

They are many numbers, and taken as known they would make a fit to few runs far too sure. To first order, turning them
adds a linear trend in the derivatives of the mean by them, of which the runs have ruled out a part.
"""

import torch
from torch import Tensor

from surrogates.gp.fast_kernel import Embedding, FastKernel
from surrogates.gp.hyperparameters import projection_spread


class RidgeUncertainty:
    def __init__(self, kernel: FastKernel, rows: Tensor, whitener: Tensor, weights: Tensor) -> None:
        """Of the process that has been conditioned on the runs at these `rows`, with its directions taken as known."""
        runs = kernel.embed(rows)
        assert runs[2] is not None
        self._kernel, self._dim, self._projected_runs = kernel, runs[0].shape[1], runs[2]
        self._moments = torch.cat([weights, weights * runs[2]], dim=1)
        self._at_runs = whitener.T @ self._derivatives(rows, runs)
        precision = self._at_runs.T @ self._at_runs
        values, axes = torch.linalg.eigh(precision)
        self._root = axes * (1 + values.clamp(min=0)).rsqrt()

    def factor(self, rows: Tensor, embedded: Embedding, explained: Tensor) -> Tensor:
        """Times its transpose, the covariance that it adds. `explained` is the whitened covariance with the runs."""
        return self._derivatives(rows, embedded).addmm_(explained, self._at_runs, alpha=-1) @ self._root

    def _derivatives(self, rows: Tensor, embedded: Embedding) -> Tensor:
        """Of the mean by each entry of the projection, in standard deviations of its prior."""
        projected = embedded[2]
        assert projected is not None
        sums = self._kernel.ridge_slopes(projected, self._projected_runs) @ self._moments
        slopes = (projected * sums[:, :1] - sums[:, 1:]).mul_(2 * projection_spread(self._dim))
        return (rows[:, : self._dim, None] * slopes[:, None]).flatten(1)
