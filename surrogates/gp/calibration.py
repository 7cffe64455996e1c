"""Where the model is smoother or rougher than the kernel's average, by leave-one-out errors."""

import torch
from torch import Tensor

_LEAST, _MOST = 0.15, 3.0


def local_variances(scaled: Tensor, errors: Tensor, exact: Tensor) -> Tensor | None:
    """For each run, the factor on the variance that the standardised errors around it ask for.

    A kink makes a stationary kernel rough everywhere. This lets it be sure where the model is smooth, so that
    calls go to the kink. None while the runs are too few to have neighbourhoods.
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
    weights = squared_distances.add(1e-12).reciprocal_().square_()
    return (weights @ variances).div_(weights.sum(1))


def sign_variance_factor(squared_distances: Tensor, safe: Tensor, censored: Tensor) -> Tensor:
    """A factor on the variance, which falls to zero at a censored run.

    The normal approximation leaves that sign in doubt even at the run itself, and calls would pile up there.
    """
    nearest, index = squared_distances.min(1)
    opposite = torch.maximum(*(squared_distances[:, side].amin(1) for side in (safe, ~safe)))
    return torch.where(censored[index], (2 * (nearest / opposite).sqrt()).nan_to_num(1.0).clamp(1e-4, 1.0), 1.0)
