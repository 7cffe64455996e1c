"""The iso-density test set: subset simulation with the log density in the place of g."""

import math

import numpy as np
import torch
from torch import Tensor

from alhmc.arrays import Array
from alhmc.estimators.levels import SubsetSimulation
from alhmc.samplers.kernel import bind
from alhmc.samplers.rejection import RSHMC
from alhmc.samplers.space import Space, normal_like

DEEPEST = 1e-16
_POINTS_PER_SHELL = 400


class _LogDensity:
    has_gradient, is_costly = True, False

    def __init__(self, space: Space) -> None:
        self._space = space

    def __call__(self, z: Tensor) -> Tensor:
        return self._space.log_density(z)

    def with_gradient(self, z: Tensor) -> tuple[Tensor, Tensor]:
        return self._space.log_density_and_gradient(z)


class IsoDensitySet:
    """Samples of the shells between density contours, each with a tenth of the probability of the one before.

    The set needs no model run. It reaches rare tails in every direction, so it can reveal failure modes whatever the
    shape of g.
    """

    def __init__(self, space: Space, rng: np.random.Generator) -> None:
        self._space, self._rng = space, rng
        density = _LogDensity(space)
        # Thin arms of a density die out of a small population, and nothing leads back to them.
        samples = 1000 if space.is_normal else 5000
        transition = bind(RSHMC(learn_mass=False), space, density)
        self._levels = SubsetSimulation(space, density, transition, rng, samples).levels(target=-math.inf)
        self._level = next(self._levels)
        self._shells: list[tuple[Array, float, float]] = []

    def down_to(self, depth: float) -> tuple[Array, Array, Array]:
        """Return the points, shape (n, d), of the shells out to a tail probability of about `depth`.

        Two arrays of shape (n,) follow: the probability that each point stands for, and the probability of its shell
        and all beyond it.
        """
        depth = max(depth, DEEPEST)
        while self._level.mass > depth / 2 and self._add_shell():
            pass
        shells = [shell for shell in self._shells if shell[2] > depth / 2]
        weights = np.concatenate([np.full(len(z), mass / len(z)) for z, mass, _ in shells])
        return np.vstack([z for z, _, _ in shells]), weights, np.concatenate([np.full(len(z), d) for z, _, d in shells])

    def _add_shell(self) -> bool:
        level = self._level
        following = next((other for other in self._levels if other is not level), None)  # on a tie it comes again
        if following is None and self._shells:
            return False
        within = np.flatnonzero(level.g > (-math.inf if following is None else following.threshold))
        z = level.z[self._rng.permutation(within)[:_POINTS_PER_SHELL]]
        if self._space.is_normal:  # by symmetry any direction is as likely, and new ones cover better than chains
            direction = normal_like(z, self._rng)
            z = direction * (
                torch.linalg.norm(z, dim=1, keepdim=True) / torch.linalg.norm(direction, dim=1, keepdim=True)
            )
        self._shells.append((z.numpy(), level.mass * len(within) / len(level.g), level.mass))
        self._level = following or level
        return following is not None
