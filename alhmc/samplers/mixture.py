"""A heavy-tailed mixture fitted to samples: the proposal of importance sampling and of jumps between modes."""

import numpy as np
from scipy import special
from scipy.cluster.vq import vq

from alhmc.arrays import Array

_WIDE_SHARE = 0.15
#: Above this, the samples of Markov chains cannot determine a full covariance matrix.
MANY_DIMENSIONS = 24


def farthest_points(points: Array, count: int, taken: Array) -> list[int]:
    """Indices of `count` points, each as far as possible from `taken` and from those before it."""
    norms = np.einsum("ij,ij->i", points, points)
    gaps = vq(points, taken, check_finite=False)[1] ** 2 if len(taken) else -norms
    chosen: list[int] = []
    for _ in range(min(count, len(points))):
        chosen.append(int(gaps.argmax()))
        to_new = norms + norms[chosen[-1]] - 2 * points @ points[chosen[-1]]
        gaps = np.minimum(gaps, to_new) if len(taken) or len(chosen) > 1 else to_new
    return chosen


def cluster(points: Array, count: int) -> Array:
    """k-means labels. It starts from far-apart points, so that a small isolated group gets its own label."""
    centres = points[farthest_points(points, count, points[:0])]
    for _ in range(4):
        labels = vq(points, centres, check_finite=False)[0]
        members = labels == np.unique(labels)[:, None]
        centres = members @ points / members.sum(axis=1, keepdims=True)
    return members.argmax(axis=0)


def _along_mean(points: Array, mean: Array, weights: Array) -> Array:
    """The identity, but for the points' own variance in the direction of their mean."""
    direction = mean / max(np.linalg.norm(mean), 1e-12)
    variance = max(weights @ ((points - mean) @ direction) ** 2, 0.2)
    return np.asarray(np.eye(len(mean)) + (variance - 1) * np.outer(direction, direction))


class Mixture:
    """Student-t components, each with a wider twin that keeps importance weights bounded."""

    def __init__(self, points: Array, components: int, weights: Array | None = None, unit_prior: bool = True) -> None:
        """With `unit_prior`, covariances that the points cannot determine lean on the identity."""
        dim = points.shape[1]
        weights = np.ones(len(points)) if weights is None else weights
        labels = cluster(points, components)
        members = (labels == np.arange(labels.max() + 1)[:, None]) * (weights / weights.max() + 1e-300)
        masses = members.sum(axis=1)
        members /= masses[:, None]
        self._means = members @ points
        if unit_prior and dim > MANY_DIMENSIONS:
            covariances = np.array([_along_mean(points, m, w) for m, w in zip(self._means, members, strict=True)])
        else:
            covariances = np.array(
                [(points - m).T * w @ (points - m) for m, w in zip(self._means, members, strict=True)]
            )
            counts = 1 / (members**2).sum(axis=1)[:, None, None]
            prior = (
                np.eye(dim) if unit_prior else np.tensordot(masses / masses.sum(), covariances, 1) + 1e-12 * np.eye(dim)
            )
            doubt = dim**2 / 8
            covariances = (counts * covariances + doubt * prior) / (counts + doubt)
        variances, self._axes = np.linalg.eigh(covariances)
        narrow = variances * (1 + 0.6 / dim)
        wide = np.maximum(variances * (1 + 6 / dim), 1.0 if unit_prior else 0.0)
        self._variances = np.stack([narrow, wide], axis=2)
        shares = np.sqrt(masses) / np.sqrt(masses).sum()  # minor modes get more than their due
        self._shares = np.outer(shares, [1 - _WIDE_SHARE, _WIDE_SHARE])
        self._dof = 4.0 + 2 * dim

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        dim = self._means.shape[1]
        counts = rng.multinomial(n, self._shares.ravel())
        draws = rng.standard_normal((n, dim)) * np.sqrt(self._dof / rng.chisquare(self._dof, (n, 1)))
        for index, block in enumerate(np.split(draws, np.cumsum(counts)[:-1])):
            k, twin = divmod(index, 2)
            block[:] = self._means[k] + (block * np.sqrt(self._variances[k, :, twin])) @ self._axes[k].T
        return draws[rng.permutation(n)]

    def log_density(self, z: Array) -> Array:
        dim, dof = z.shape[1], self._dof
        constant = special.gammaln((dof + dim) / 2) - special.gammaln(dof / 2) - dim / 2 * np.log(dof * np.pi)
        offsets = (np.log(self._shares) - 0.5 * np.log(self._variances).sum(axis=1)).reshape(-1, 1)
        columns = np.ascontiguousarray(z.T)  # numpy is slow along rows of a few numbers
        terms = np.vstack(
            [
                (1 / variances.T) @ (axes.T @ (columns - mean[:, None])) ** 2
                for mean, axes, variances in zip(self._means, self._axes, self._variances, strict=True)
            ]
        )
        # From squared distances to log densities, in place since the table is large.
        terms /= dof
        np.log1p(terms, out=terms)
        terms *= -(dof + dim) / 2
        terms += offsets
        top = terms.max(axis=0)
        terms -= top
        return constant + top + np.log(np.exp(terms, out=terms).sum(axis=0))
