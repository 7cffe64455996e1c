"""What the burn-in of HMC learns: a step size for each chain, and a quasi-Newton mass matrix."""

import numpy as np
from scipy import linalg

from alhmc.arrays import Array


class DualAveraging:
    """Steers each chain's acceptance rate to `target` (Hoffman and Gelman, 2014)."""

    _SHRINKAGE, _OFFSET, _DECAY = 0.15, 5, 0.75

    def __init__(self, steps: Array, target: float, largest: float) -> None:
        self._anchor, self._target, self._largest = np.log(steps), target, np.log(largest)
        self._shortfall, self._count = np.zeros(len(steps)), 0
        self._log_step = self._log_average = self._anchor

    @property
    def current(self) -> Array:
        return np.asarray(np.exp(self._log_step))

    @property
    def final(self) -> Array:
        return np.asarray(np.exp(self._log_average))

    def update(self, acceptance: Array) -> None:
        self._count += 1
        self._shortfall += (self._target - acceptance - self._shortfall) / (self._count + self._OFFSET)
        self._log_step = np.minimum(
            self._anchor - np.sqrt(self._count) / self._SHRINKAGE * self._shortfall, self._largest
        )
        weight = self._count**-self._DECAY
        self._log_average = weight * self._log_step + (1 - weight) * self._log_average


class InverseHessian:
    """The BFGS estimate W of the inverse Hessian of the potential, from the steps that the chains take."""

    def __init__(self, start: Array) -> None:
        self._matrix = np.asfortranarray(start)

    def update(self, steps: Array, changes: Array) -> None:
        """Rows of steps s, and of the changes y of the potential's gradient over them."""
        for s, y in zip(steps, changes, strict=True):
            curvature = s @ y
            # Where the potential is concave or flat the update would not be positive definite, or not finite.
            if not (0.3 * (s @ s) < curvature < np.inf and curvature > 1e-4 * np.sqrt((s @ s) * (y @ y))):
                continue
            pulled = linalg.blas.dsymv(1.0, self._matrix, y, lower=1)
            other = (0.5 * (1 + y @ pulled / curvature) * s - pulled) / curvature
            self._matrix = linalg.blas.dsyr2(1.0, s, other, a=self._matrix, lower=1, overwrite_a=1)

    def factor(self, widest: float) -> Array:
        """A with A·Aᵀ = W, where W is cut to variances of at most `widest`."""
        variances, axes = np.linalg.eigh(self._matrix)
        variances = variances.clip(1e-10, widest)
        self._matrix = np.asfortranarray(axes * variances @ axes.T)
        return np.asarray(axes * np.sqrt(variances))
