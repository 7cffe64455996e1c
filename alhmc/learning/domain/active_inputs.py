"""The part of latent space that the model reads. Runs that differ only outside it give the same outputs."""

import functools
from collections.abc import Sequence

import numpy as np
import torch

from alhmc.arrays import Array
from alhmc.inputs.conversion import law_of_standard_normals
from alhmc.learning.domain.classes import Classes
from alhmc.learning.domain.iso_density import IsoDensitySet
from alhmc.samplers.space import NormalSpace, Space


class ActiveInputs:
    """A subset of the inputs as a latent space of its own, with its test set. It has all inputs if `names` is None."""

    def __init__(self, whole: Space, seed: int, names: Sequence[str] | None = None) -> None:
        self.space, self._seed = whole, seed
        self._basis: Array | None = None
        #: Whether this is an active subspace, outside which the integrand is taken to be constant.
        self.is_oblique = False
        if names is not None and isinstance(whole, NormalSpace) and whole.law.is_linear:
            names = [name for name in names if name in whole.law.random_names]
            if 0 < len(names) < len(whole.law.random_names):
                part, self._basis = whole.law.restricted(names)
                self.space = NormalSpace(part)
        self.classes = Classes(self.space)
        self._parts: dict[frozenset[str], ActiveInputs] = {}

    @functools.cached_property
    def test_set(self) -> IsoDensitySet:
        return IsoDensitySet(self.space, np.random.default_rng([self._seed, 3]))

    def restricted_to(self, names: Sequence[str]) -> "ActiveInputs":
        """Return the part of the whole space with these inputs, or `self` if they are all or cannot be separated."""
        if (key := frozenset(names)) not in self._parts:
            part = ActiveInputs(self.space, self._seed, names)
            self._parts[key] = self if part.is_whole else part
        return self._parts[key]

    def along(self, directions: Array, axes: Sequence[int] = ()) -> "ActiveInputs":
        """Return the active subspace of the whole standard normal space that `directions` and `axes` span.

        `directions` has orthonormal rows, shape (rank, d). They must be orthogonal to `axes`, which are those of
        parameters.
        """
        law = law_of_standard_normals(len(directions) + len(axes))
        for name, axis in zip(law.names[len(directions) :], axes, strict=True):
            if axis in self.classes.variables:
                law = law.with_marginal(name, self.classes.variables[axis])
        part = ActiveInputs(NormalSpace(law), self._seed)
        part._basis, part.is_oblique = np.vstack([directions, np.eye(self.space.dim)[list(axes)]]), True
        return part

    @property
    def is_whole(self) -> bool:
        return self._basis is None

    @property
    def whole_dim(self) -> int:
        """The number of latent axes of the whole space."""
        return self.space.dim if self._basis is None else int(self._basis.shape[1])

    def project(self, z: Array) -> Array:
        return z if self._basis is None else z @ self._basis.T

    def log_density(self, z: Array) -> Array:
        """Return the log density of the active inputs, up to a constant, at points of the whole space, shape (n, d)."""
        return self.space.log_density(torch.from_numpy(self.project(z))).numpy()

    def lift(self, u: Array, rng: np.random.Generator) -> Array:
        """Map active points, shape (n, space.dim), to the whole space, shape (n, d), drawing the other inputs."""
        if self._basis is None:
            return u
        z = rng.standard_normal((len(u), self._basis.shape[1]))
        return np.asarray(z + (u - self.project(z)) @ self._basis)

    def embed(self, u: Array) -> Array:
        """Map active points to the whole space, with the other inputs at their conditional medians."""
        return u if self._basis is None else u @ self._basis

    def without_the_rest(self, z: Array) -> Array:
        """Return points of the whole space with the inactive inputs moved to their conditional medians."""
        return self.embed(self.project(z))
