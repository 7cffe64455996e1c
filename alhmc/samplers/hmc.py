"""Plain HMC sampling of a density."""

import copy
import warnings
from typing import Any

import numpy as np

from alhmc.arrays import Array
from alhmc.checks import whole_number
from alhmc.inputs.conversion import law_of
from alhmc.inputs.density import Density
from alhmc.samplers.density_space import DEFAULT_THINNING, space_of

_MOST_SAMPLES = 1e9


def hmc(inputs: Any, samples: int = 1000, *, thinning: int = DEFAULT_THINNING, seed: int | None = None) -> Array:
    """Draw samples of the inputs by Hamiltonian Monte Carlo.

    For a joint density, hundreds of chains run side by side with an adapted mass matrix, and the density's own sampler
    is not used. For inputs given by marginals, the flow is exact and the draws are independent.

    Parameters
    ----------
    inputs : JointDensity, Inputs, dict or list
        The distribution to sample, in any form that `Problem` takes.
    samples : int, default 1000
        The number of samples.
    thinning : int, default 5
        The number of transitions of a chain between two states that are kept.
    seed : int, optional
        The seed of the random numbers. By default every call gives other samples.

    Returns
    -------
    ndarray, shape (samples, dim)
        The samples in physical units.

    Examples
    --------
    >>> import alhmc
    >>> density = alhmc.JointDensity(lambda x: -0.5 * ((x - 3) ** 2).sum(axis=1), 2)
    >>> x = alhmc.hmc(density, 1000, seed=1)
    >>> print(x.shape, f"{x.mean():.0f}")
    (1000, 2) 3
    """
    samples, thinning = whole_number("samples", samples, maximum=_MOST_SAMPLES), whole_number("thinning", thinning)
    law, rng = law_of(inputs), np.random.default_rng(None if seed is None else whole_number("seed", seed, 0))
    if isinstance(law, Density):
        law = copy.copy(law)
        law.sample = None
    space = space_of(law, rng, thinning)
    for message in space.warnings:
        warnings.warn(message, stacklevel=2)
    return space.to_physical(space.sample(samples, rng)[0].numpy())
