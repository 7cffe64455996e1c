"""The Gaussian mixture from which inverse importance sampling draws."""

import warnings
from typing import Any

import numpy as np
from scipy import special, stats

from alhmc.arrays import Array

_FULL_UP_TO = 6
_MOST_AXES, _MOST_COMPONENTS = 12, 10


def informed_axes(z: Array, pulls: Array, independent: float) -> Array:
    """An orthonormal basis of the directions in which the likelihood changes the standard normal density.

    They are spanned by the likelihood's gradients `pulls`. In all others the density itself is the best
    proposal, and fitting it to few samples would only add noise that grows with the dimension.
    """
    dim = z.shape[1]
    if dim <= _FULL_UP_TO:
        return np.eye(dim)
    mean = pulls.mean(axis=0)
    _, singular, axes = np.linalg.svd(pulls / np.sqrt(len(pulls)), full_matrices=False)
    count = int(np.clip((singular**2 > 0.15).sum(), 1, min(_MOST_AXES, max(independent / 8, 2))))
    basis = axes[:count]
    rest = mean - basis.T @ (basis @ mean)  # for a normal density the mean pull is the mean shift
    if np.linalg.norm(rest) > 0.1:
        basis = np.vstack([basis, rest / np.linalg.norm(rest)])
    return np.asarray(basis.T)


class Proposal:
    """A scikit-learn Gaussian mixture along `axes`, and standard normal across them.

    Each component has a wider twin, and one broad component spans them all, which bounds the weights.
    With `heavy_tails` the twins are wider still, for a density that may fall more slowly than a normal one.
    """

    def __init__(self, z: Array, axes: Array, independent: float, rng: np.random.Generator, heavy_tails: bool) -> None:
        self._axes = axes
        points = z @ axes
        rank = points.shape[1]
        mixture = _best_mixture(points, independent, rng)
        sizes = np.maximum(mixture.weights_ * independent, 1.0)[:, None]
        variances, turns = np.linalg.eigh(mixture.covariances_)
        variances = variances * (1.1 + np.minimum(rank / sizes, 1.0))
        wide = np.maximum(variances * (1.5 + (16 if heavy_tails else 5) / rank), 0.5 if rank <= 2 else 0.0)
        broad, broad_turn = np.linalg.eigh(np.atleast_2d(np.cov(points.T)) * (1 + 4 / rank) + np.eye(rank))
        self._means = np.vstack([mixture.means_, mixture.means_, points.mean(axis=0)])
        self._variances, self._turns = np.vstack([variances, wide, broad]), np.vstack([turns, turns, broad_turn[None]])
        wide_share, broad_share = (0.25, 0.1) if heavy_tails else (0.12, 0.04)
        self._shares = np.r_[
            np.outer([1 - wide_share - broad_share, wide_share], mixture.weights_).ravel(), broad_share
        ]

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        dim, rank = self._axes.shape
        picks = rng.choice(len(self._shares), n, p=self._shares / self._shares.sum())
        local = rng.standard_normal((n, rank)) * np.sqrt(self._variances[picks])
        along = self._means[picks] + np.einsum("nij,nj->ni", self._turns[picks], local)
        z = rng.standard_normal((n, dim))
        return np.asarray(z + (along - z @ self._axes) @ self._axes.T)

    def log_density(self, z: Array) -> Array:
        dim, rank = self._axes.shape
        along = z @ self._axes
        local = np.einsum("kij,kni->knj", self._turns, along - self._means[:, None])
        terms = stats.norm.logpdf(local, scale=np.sqrt(self._variances)[:, None]).sum(axis=2)
        across = (z * z).sum(axis=1) - (along * along).sum(axis=1) + (dim - rank) * np.log(2 * np.pi)
        return np.asarray(special.logsumexp(terms + np.log(self._shares)[:, None], axis=0) - 0.5 * across)


def _best_mixture(points: Array, independent: float, rng: np.random.Generator) -> Any:
    """The number of components by the Bayesian information criterion, on the independent samples' worth."""
    from sklearn.mixture import GaussianMixture

    rank = points.shape[1]
    floor = 1e-3 * max(np.linalg.eigvalsh(np.atleast_2d(np.cov(points.T)))[0], 1e-9)
    distinct = len(np.unique(points, axis=0))
    best: list[tuple[float, int, Any]] = []
    for components in (1, 2, 3, 4, 6, 8, _MOST_COMPONENTS):
        if components > 1 and (
            components * 2 * (rank + 1) > distinct or (len(best) > 2 and min(best[-2:])[0] > min(best)[0])
        ):
            break
        mixture = GaussianMixture(
            components, reg_covar=floor, init_params="k-means++", tol=1e-2, random_state=int(rng.integers(2**31))
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a mixture that has not converged is still a valid proposal
            mixture.fit(points)
        parameters = components * (1 + rank + rank * (rank + 1) / 2)
        best.append(
            (parameters * np.log(max(independent, 3)) - 2 * independent * mixture.score(points), components, mixture)
        )
    return min(best)[2]
