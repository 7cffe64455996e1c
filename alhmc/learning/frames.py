"""Frames: maps from the latent space in which a probability is integrated to the one in which the surrogate learns.

A study has one surrogate, over inputs that hold those of all its problems. A frame picks out one of these problems:
one value of a sweep, one design of an optimum, some periods of a lifetime, or the subspace in which g varies.
Points are arrays of shape (n, d). They may have further columns, such as the errors of measurements, which pass
through a frame unchanged.
"""

import functools
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy import special

from alhmc.arrays import Array
from alhmc.estimators.integration.integrator import Integrator
from alhmc.estimators.integration.margin import Margin
from alhmc.estimators.integration.samples import WeightedSamples
from alhmc.inputs.hull import Hull
from alhmc.inputs.marginals import Marginals
from alhmc.learning.domain.active_inputs import ActiveInputs

# A run counts for a design if its constants are this near on the hull's axes, and its inputs within this normal score.
_SAME_CONSTANTS, _PLAUSIBLE = 0.3, 9.0


class Frame(Protocol):
    def lift(self, u: Array) -> Array:
        """Map points of the frame to points of the study."""

    def lift_samples(self, u: Array, rng: np.random.Generator) -> Array:
        """Do the same, but draw at random any input that the frame leaves out."""

    def lower_hints(self, z: Array, rng: np.random.Generator) -> Array:
        """Map points of the study to similar points of the frame. It may drop those that have none."""


@dataclass(frozen=True)
class Pinned:
    """Holds one axis at a place, or at one of several places that are equally likely.

    In the frame that axis is standard normal. It chooses among the places, and has no effect if there is only one.
    """

    axis: int
    #: In ascending order.
    places: tuple[float, ...]

    @functools.cached_property
    def _places(self) -> Array:
        return np.array(self.places)

    def lift(self, u: Array) -> Array:
        z, count = u.copy(), len(self.places)
        if count == 1:
            z[:, self.axis] = self.places[0]
        else:
            z[:, self.axis] = self._places[(count * special.ndtr(u[:, self.axis])).astype(int).clip(max=count - 1)]
        return z

    def lift_samples(self, u: Array, rng: np.random.Generator) -> Array:
        return self.lift(u)

    def lower_hints(self, z: Array, rng: np.random.Generator) -> Array:
        u, scores = z.copy(), rng.standard_normal(len(z))
        if len(self.places) > 1:
            nearest = np.searchsorted((self._places[1:] + self._places[:-1]) / 2, z[:, self.axis])
            scores = special.ndtri((nearest + special.ndtr(scores)) / len(self.places))
        u[:, self.axis] = scores
        return u


#: The pins that take a point to the values of the constants at which a piece of evidence was gathered.
Date = tuple[Pinned, ...]


@dataclass(frozen=True)
class Subspace:
    """The active subspace, in which a thin failure domain is found far more easily than among all the inputs."""

    active: ActiveInputs

    def lift(self, u: Array) -> Array:
        return self.active.embed(u)

    def lift_samples(self, u: Array, rng: np.random.Generator) -> Array:
        return self.active.lift(u, rng)

    def lower_hints(self, z: Array, rng: np.random.Generator) -> Array:
        return self.active.project(z)


@dataclass(frozen=True, eq=False)
class DesignFrame:
    """The latent space of one design of an optimum, within the hull of the inputs of all designs."""

    design: tuple[float, ...]
    law: Marginals
    #: The design variables that are inputs of the surrogate themselves, by the names of their columns.
    further: dict[str, float]
    hull: Hull
    #: All designs have the same latent space, so they share these inputs and their test set.
    inputs: ActiveInputs
    #: The axes of that latent space that a lifetime draws anew in each period.
    renewed: tuple[int, ...] = ()

    def lift(self, u: Array) -> Array:
        dim = self.law.random_dim
        return np.hstack([self.hull.lift(self.law, self.further, u[:, :dim]), u[:, dim:]])

    def lower(self, z: Array) -> Array:
        """Invert `lift`, whatever design the points are of."""
        dim = self.hull.random_dim
        return np.hstack([self.hull.lower(self.law, z[:, :dim]), z[:, dim:]])

    def own(self, z: Array) -> Array:
        """Return those points that this design could have, in its own coordinates."""
        u = self.lower(z)
        is_near = (np.abs(self.lift(u) - z) < _SAME_CONSTANTS).all(axis=1) & (np.abs(u) < _PLAUSIBLE).all(axis=1)
        return np.asarray(u[is_near])

    def is_among(self, z: Array, u: Array) -> bool:
        """Return whether any of the study's points `z` has nearly the same inputs as this design's point `u`.

        The points are compared on the hull's axes. Their normal scores would not do, because near the bound of an
        input a slight change of design alters these scores greatly.
        """
        spreads = np.ptp(self.lift(np.vstack([np.eye(len(u)), -np.eye(len(u))])), axis=0) / 2
        near = _SAME_CONSTANTS * np.where(spreads > 0, spreads, 1.0)
        return bool((np.abs(z - self.lift(u[None])) < near).all(axis=1).any())

    def lift_samples(self, u: Array, rng: np.random.Generator) -> Array:
        return self.lift(u)

    def lower_hints(self, z: Array, rng: np.random.Generator) -> Array:
        return self.own(z)

    def log_density(self, z: Array) -> Array:
        """Return the log density of points of the study under this design's inputs, up to a constant."""
        return self.inputs.log_density(self.lower(z))


@dataclass(frozen=True)
class InFrame:
    """An `Integrator` that takes and returns points of the study, and integrates over a frame."""

    integrator: Integrator
    frame: Frame

    def forget(self) -> None:
        self.integrator.forget()

    def quick(self, margin: Margin, hints: Array, rng: np.random.Generator) -> WeightedSamples:
        own_hints = self.frame.lower_hints(hints, rng)
        return self._lifted(self.integrator.quick(margin.through(self.frame.lift), own_hints, rng), rng)

    def precise(self, margin: Margin, hints: Array, rng: np.random.Generator) -> WeightedSamples:
        own_hints = self.frame.lower_hints(hints, rng)
        return self._lifted(self.integrator.precise(margin.through(self.frame.lift), own_hints, rng), rng)

    def _lifted(self, samples: WeightedSamples, rng: np.random.Generator) -> WeightedSamples:
        return replace(samples, z=self.frame.lift_samples(samples.z, rng))
