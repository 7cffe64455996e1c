"""An OpenTURNS distribution of all the variables, with any copula. OpenTURNS itself is not imported."""

import functools
from typing import Any

import numpy as np
from scipy import special

from alhmc.arrays import Array
from alhmc.inputs.foreign.own_samples import check_joint_of_openturns
from alhmc.inputs.marginals import Marginals

# Conditional probabilities nearer to 1 than this score are lost to rounding.
_LARGEST_SCORE = 7.5
_STEP = 1e-5


def law_of_openturns(distribution: Any) -> Marginals:
    law = _law_of(distribution)
    if law.dim > 1 and not law.stepped and law.random_dim == law.dim:
        check_joint_of_openturns(distribution, law)
    return law


def _law_of(distribution: Any) -> Marginals:
    """Under a normal copula it is a Nataf model like any other, which is faster and reaches further into the tails."""
    dim, names = distribution.getDimension(), list(distribution.getDescription())
    if len(set(names)) != dim or not all(names):
        names = [f"x{index + 1}" for index in range(dim)]
    marginals = {name: distribution.getMarginal(index) for index, name in enumerate(names)}
    if dim == 1 or distribution.hasIndependentCopula():
        return Marginals(marginals)
    copula = distribution.getCopula()
    if copula.getImplementation().getClassName() == "NormalCopula":
        return Marginals(marginals, np.array(copula.getShapeMatrix()), "normal")
    if not distribution.isContinuous():
        raise ValueError("inputs: an OpenTURNS distribution with discrete variables needs a normal copula, or none")
    return Conditional(marginals, distribution)


class Conditional(Marginals):
    """Rosenblatt's transformation: each variable in turn, given those before it."""

    is_linear = False

    def __init__(self, marginals: dict[str, Any], distribution: Any) -> None:
        super().__init__(marginals)
        self._distribution = distribution

    def to_physical(self, u: Array) -> Array:
        x, below = np.empty(u.shape), special.ndtr(u.clip(-_LARGEST_SCORE, _LARGEST_SCORE))
        x[:, 0] = self.random[0].ppf(below[:, 0])
        for column in range(1, self.dim if len(u) else 0):
            x[:, column] = self._distribution.computeConditionalQuantile(below[:, column].copy(), x[:, :column].copy())
        # Some copulas round to 1 sooner, and then give infinity.
        lost = ~np.isfinite(x).all(axis=1) & (np.abs(u).max(axis=1, initial=0.0) > 1)
        if lost.any():
            x[lost] = self.to_physical(0.95 * u[lost].clip(-_LARGEST_SCORE, _LARGEST_SCORE))
        return x

    def to_standard(self, x: Array) -> Array:
        below = np.empty(x.shape)
        below[:, 0] = self.random[0].cdf(x[:, 0])
        for column in range(1, self.dim if len(x) else 0):
            below[:, column] = self._distribution.computeConditionalCDF(x[:, column].copy(), x[:, :column].copy())
        return np.asarray(special.ndtri(below))

    def scores(self, u: Array) -> Array:
        return self.transform.scores(self.to_physical(u)).clip(-_LARGEST_SCORE, _LARGEST_SCORE)

    def pull_back(self, u: Array, x: Array, gradient: Array) -> Array:
        changes = [self.to_physical(u + step) - self.to_physical(u - step) for step in _STEP * np.eye(self.dim)]
        return np.column_stack([(change * gradient).sum(axis=1) for change in changes]) / (2 * _STEP)

    def by_scores(self, u: Array, gradient: Array) -> Array:
        changes = [self.scores(u + step) - self.scores(u - step) for step in _STEP * np.eye(self.dim)]
        return np.asarray((np.linalg.pinv(np.stack(changes, axis=1) / (2 * _STEP)) @ gradient[..., None])[..., 0])

    def log_density_slopes(self, u: Array) -> Array:
        def log_density(scores: Array) -> Array:
            x = self.transform.values(scores)
            return np.asarray(
                np.ravel(self._distribution.computeLogPDF(x)) + np.log(self.transform.slopes(scores, x)).sum(1)
            )

        scores = self.scores(u)
        changes = [log_density(scores + step) - log_density(scores - step) for step in _STEP * np.eye(self.dim)]
        return np.column_stack(changes) / (2 * _STEP)

    @functools.cached_property
    def description(self) -> dict[str, Any]:
        copula = self._distribution.getCopula().getImplementation().getClassName()
        return {**super().description, "copula": str(copula)}

    @functools.cached_property
    def tails(self) -> dict[str, list[float]]:
        points = 3 * np.sin(np.outer(np.arange(1, 6), np.arange(1, self.dim + 1)))
        return super().tails | {"the copula": self.to_physical(points).ravel().tolist()}
