"""An input from which the model draws its own ground motion, waves or traffic."""

from typing import Any

import numpy as np

from alhmc.arrays import Array
from alhmc.inputs.foreign.adapters import Adapter

# Solvers take a signed 32-bit number, and to some of them 0 means the clock.
_LARGEST = 2**31 - 1


class Seed(Adapter):
    """Each whole number stands at the middle of its probability."""

    name = "seed"

    def ppf(self, below: Any) -> Array:
        return np.asarray(np.ceil(np.asarray(below) * _LARGEST).clip(1, _LARGEST))

    def isf(self, above: Any) -> Array:
        return np.asarray(_LARGEST + 1 - self.ppf(above))

    def cdf(self, x: Any) -> Array:
        return np.asarray(((np.asarray(x) - 0.5) / _LARGEST).clip(0, 1))

    def sf(self, x: Any) -> Array:
        return self.cdf(_LARGEST + 1 - np.asarray(x))

    def logpdf(self, x: Any) -> Array:
        return np.full(np.shape(x), -np.log(_LARGEST))

    def __repr__(self) -> str:
        return "alhmc.seed()"


def seed() -> Any:
    """Create an input from which the model draws its own randomness, such as a ground motion or a sea state.

    The model receives a fresh whole number from 1 to 2³¹ - 1 at each run. The scatter that it causes is part of Pf. A
    seed cannot be correlated with another input, and `form`, `importance_sampling` and `astpa` refuse it.

    Returns
    -------
    distribution
        A marginal for `Inputs`.

    Examples
    --------
    >>> import alhmc
    >>> inputs = alhmc.Inputs({"strength": alhmc.lognormal(mean=300, cov=0.1), "motion": alhmc.seed()})
    >>> strength, motion = inputs.sample(1, rng=1)[0]
    >>> motion.is_integer()
    True
    """
    return Seed()


def seeds_of(law: Any) -> list[str]:
    """The names of such inputs."""
    pairs = zip(getattr(law, "random_names", ()), getattr(law, "random", ()), strict=True)
    return [name for name, marginal in pairs if isinstance(marginal, Seed)]
