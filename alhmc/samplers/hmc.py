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
    """Draw a (samples, dim) array from the inputs by Hamiltonian Monte Carlo.

    Hundreds of chains run side by side with an adapted mass matrix, and every `thinning`-th state is kept.
    A density's own sampler is not used. With marginals the flow is exact and the draws are independent.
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
