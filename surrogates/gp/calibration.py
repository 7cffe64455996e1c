"""Local corrections of the predictive variance, from leave-one-out errors and from censored runs."""

import numpy as np
import torch
from torch import Tensor

# The bounds of the local factor on σ.
_LEAST, _MOST = 0.15, 3.0


def local_variances(scaled: Tensor, errors: Tensor, exact: Tensor) -> Tensor | None:
    """Return a factor on the predictive variance around each run, shape (n,), from the errors of its neighbours.

    A single kink makes a stationary kernel rough everywhere. These factors reduce σ where the model is smooth and raise
    it near the kink, so that new runs go there.

    `scaled`, shape (n, d), holds the inputs divided by their length scales. `errors`, shape (n,), holds the
    standardised leave-one-out errors, and `exact`, shape (n,), marks the uncensored runs. Returns None if the runs are
    too few to form neighbourhoods, or are all censored.
    """
    count, dim = scaled.shape
    neighbours = 2 * dim + 3
    trust = min(count / (3 * neighbours) - 1, 1.0)
    if trust <= 0 or not exact.any():
        return None
    nearest = torch.cdist(scaled, scaled).topk(neighbours, largest=False).indices
    variances = torch.where(exact, errors.square(), 1.0)[nearest].mean(1)
    return variances.clamp(_LEAST**2, _MOST**2) ** trust


def interpolate(squared_distances: Tensor, variances: Tensor) -> Tensor:
    """Interpolate the runs' variance factors, shape (runs,), to n points, with weights of distance⁻⁴.

    `squared_distances` has shape (n, runs), and the result has shape (n,).
    """
    weights = squared_distances.add(1e-12).reciprocal_().square_()
    return (weights @ variances).div_(weights.sum(1))


def sign_variance_factor(squared_distances: Tensor, safe: Tensor, censored: Tensor) -> Tensor:
    """Return a factor on the predictive variance at n points, shape (n,), that falls almost to 0 at a censored run.

    The Gaussian approximation leaves the sign of a censored run uncertain even at the run itself, so without this
    factor new runs would pile up there. The factor is 1 where the nearest run is not censored.

    `squared_distances` has shape (n, runs). The masks `safe` and `censored` have shape (runs,).
    """
    squared, is_safe, factor = squared_distances.numpy(), safe.numpy(), np.ones(len(squared_distances))
    rows = np.flatnonzero(censored.numpy()[squared.argmin(axis=1)])
    by_run = np.ascontiguousarray(squared[rows].T)  # minima along the first axis are the quickest
    sides = [torch.from_numpy(by_run[side].min(axis=0)) for side in (is_safe, ~is_safe)]
    factor[rows] = (2 * (torch.minimum(*sides) / torch.maximum(*sides)).sqrt()).nan_to_num(1.0).clamp(1e-4, 1.0).numpy()
    return torch.from_numpy(factor)
