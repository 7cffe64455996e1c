"""The runs so far, and the regions in which the solver crashes."""

import numpy as np
from scipy.cluster.vq import vq
from scipy.spatial.distance import cdist

from alhmc.arrays import Array
from alhmc.study.evaluator import RetryPolicy

#: Runs this close in latent space are at one place: a crash there is cleared by a success.
_SAME_PLACE = 0.02
_SAME_RUN = 1e-4


class Design:
    """Points in latent and physical units with their responses; a row of NaN is a crash."""

    def __init__(self, latent_dim: int, dim: int) -> None:
        self.z, self.x, self.responses = np.empty((0, latent_dim)), np.empty((0, dim)), np.empty((0, 1))
        self.completed = self.crashes = self.z

    def add(self, z: Array, x: Array, responses: Array) -> None:
        if not len(z):
            return
        # Until a run succeeds, the number of responses is unknown.
        width = max(self.responses.shape[1], responses.shape[1])
        parts = [np.broadcast_to(part, (len(part), width)) for part in (self.responses, responses)]
        self.z, self.x, self.responses = np.vstack([self.z, z]), np.vstack([self.x, x]), np.vstack(parts)
        self.completed, crashed = self.z[self.ran], self.z[~self.ran]
        if len(crashed) and len(self.completed):
            crashed = crashed[vq(crashed, self.completed)[1] > _SAME_PLACE]
        self.crashes = crashed

    @property
    def ran(self) -> Array:
        return np.asarray(~np.isnan(self.responses[:, 0]))

    def crash_margin(self, z: Array) -> Array:
        """Negative where the nearest run crashed, so that nothing is known of the model."""
        if not len(self.crashes) or not len(z):
            return np.ones(len(z))
        to_crash, to_run = (vq(z, runs, check_finite=False)[1] for runs in (self.crashes, self.completed))
        return np.asarray(to_crash - to_run)

    def retries(self, most: int, rng: np.random.Generator) -> Array:
        """A point just beside each crash, until crashes have shown themselves to belong to their place."""
        if not len(self.crashes):
            return self.crashes
        crashed = self.z[~self.ran]
        policy = RetryPolicy(succeeded=len(crashed) - len(self.crashes), failed=int(_is_repeat(crashed).sum()))
        places = self.crashes[~_is_repeat(self.crashes)]
        attempts = (cdist(places, self.z) <= _SAME_PLACE).sum(axis=1)
        places = places[np.argsort(attempts, kind="stable")][np.sort(attempts) < policy.ATTEMPTS]
        places = places[: min(policy.allowance, most)]
        nudge = rng.standard_normal(places.shape)
        return np.asarray(places + 0.2 * _SAME_PLACE * nudge / np.linalg.norm(nudge, axis=1, keepdims=True))

    def holds(self, z: Array, responses: Array) -> Array:
        """Which of these runs are here already, but for rounding. A crash may come again with a result."""
        if not len(self.z) or not len(z):
            return np.zeros(len(z), dtype=bool)
        nearest, distance = vq(z, self.z)
        return np.asarray((distance < _SAME_RUN) & (self.ran[nearest] | np.isnan(responses).any(axis=1)))


def _is_repeat(z: Array) -> Array:
    return np.asarray(np.tril(cdist(z, z) <= _SAME_PLACE, -1).any(axis=1))
