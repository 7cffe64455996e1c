"""How the structure fails, read from failure samples at no further model call."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from alhmc.arrays import Array

_SMALLEST_SHARE, _FEWEST_POINTS = 0.01, 5
_FULLY_RESOLVED_DIMENSIONS = 3


@dataclass
class Failures:
    """Equally weighted samples of the inputs, given failure."""

    x: Array
    z: Array
    #: One standardised column for each random input.
    scores: Array
    #: The log density of the latent points; None in standard normal space.
    log_density: Array | None
    #: The response that governs each sample, if the model returns several.
    responses: Array | None
    #: How many independent samples these are worth.
    effective_size: float
    to_physical: Callable[[Array], Array]
    #: The columns of x whose variables fall into classes.
    stepped: list[int] = field(default_factory=list)

    def importance(self, names: Sequence[str], random: Sequence[int]) -> dict[str, float]:
        """Each input's share of the divergence of its marginal given failure from its own marginal.

        The divergence is taken between normal fits to the scores, so it sees a shift, and also a wider spread
        (both tails fail) or a narrower one (the input acts through its square).
        """
        mean, variance = self.scores.mean(axis=0), self.scores.var(axis=0)
        if len(self.scores) < 5:
            variance = np.ones_like(variance)
        divergence = 0.5 * (mean**2 + variance - 1 - np.log(variance.clip(min=1e-6)))
        divergence = (divergence - 1 / max(self.effective_size, 1.0)).clip(min=0)  # what noise alone gives
        shares = np.zeros(len(names))
        shares[list(random)] = divergence / (divergence.sum() or 1.0)
        return dict(zip(names, shares.tolist(), strict=True))

    def modes(self, names: Sequence[str]) -> list[dict[str, Any]]:
        """Share and most likely point of each response, or else of each peak of the density; largest first."""
        labels = _peaks(*self._resolved(np.arange(len(self.z)))) if self.responses is None else self.responses
        modes = []
        for label in np.unique(labels):
            members = np.flatnonzero(labels == label)
            response = None if self.responses is None or label < 0 else int(label)
            point = dict(zip(names, self._most_likely(members).tolist(), strict=True))
            modes.append({"share": len(members) / len(labels), "response": response, "point": point})
        return sorted(modes, key=lambda mode: -mode["share"])

    def _resolved(self, members: Array) -> tuple[Array, Array]:
        """The latent points less the directions that hold only noise, and their log density."""
        z, dim = self.z[members], self.z.shape[1]
        if self.log_density is not None and dim <= _FULLY_RESOLVED_DIMENSIONS:
            return z, self.log_density[members]
        if dim > _FULLY_RESOLVED_DIMENSIONS:
            size = max(self.effective_size * len(members) / len(self.z), 1.0)
            _, singular, axes = np.linalg.svd(z / np.sqrt(len(z)), full_matrices=False)
            noise = 1.3 * (1 + np.sqrt(dim / size)) ** 2  # the edge of the Marchenko-Pastur law, with a margin
            axes = axes[: max(int((singular**2 > noise).sum()), 1)]
            z = z @ axes.T @ axes
            # Noise in the axes carries a few points towards the centre; they must not pass for the likeliest.
            squares = (z * z).sum(axis=1)
            return z, np.where(squares < np.quantile(squares, min(0.02 * dim / size, 0.1)), -np.inf, -0.5 * squares)
        return z, -0.5 * (z * z).sum(axis=1)

    def _most_likely(self, members: Array) -> Array:
        z, log_density = self._resolved(members)
        best = np.argsort(-log_density)[: max(len(z) // 100, 1)]
        close = np.linalg.norm(z[best] - z[best[0]], axis=1) < 1.0
        point = self.to_physical(z[best[close]].mean(axis=0, keepdims=True))[0].copy()
        # A mean of scores may fall out of the class that all of them are in.
        point[self.stepped] = np.quantile(self.x[members[best[close]]][:, self.stepped], 0.5, axis=0, method="lower")
        return point


def _peaks(z: Array, log_density: Array) -> Array:
    """Quick shift: each sample follows its nearest likelier one, and a long link marks another peak."""
    order = np.argsort(-log_density, kind="stable")
    z = z[order]
    distances = cdist(z, z)
    distances[np.triu_indices(len(z))] = np.inf
    parents, links = distances.argmin(axis=1), distances.min(axis=1)
    is_peak = links > np.maximum(1.0, 0.5 * np.linalg.norm(z, axis=1))
    sizes, distinct = np.ones(len(z)), (links > 1e-9).astype(int)  # a repeated sample is no evidence of a mode
    for sample in range(len(z) - 1, 0, -1):
        is_peak[sample] &= sizes[sample] >= _SMALLEST_SHARE * len(z) and distinct[sample] >= _FEWEST_POINTS
        if not is_peak[sample]:
            sizes[parents[sample]] += sizes[sample]
            distinct[parents[sample]] += distinct[sample]
    labels = np.arange(len(z))
    for sample in np.flatnonzero(~is_peak).tolist():
        labels[sample] = labels[parents[sample]]
    return labels[np.argsort(order)]
