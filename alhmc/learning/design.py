"""The runs so far, and the regions in which the solver crashes."""

import numpy as np
from scipy.cluster.vq import vq

from alhmc.arrays import Array

#: Runs this close in latent space are at one place: a crash there is cleared by a success.
SAME_PLACE = 0.02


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
            crashed = crashed[vq(crashed, self.completed)[1] > SAME_PLACE]
        self.crashes = crashed

    @property
    def ran(self) -> Array:
        return np.asarray(~np.isnan(self.responses[:, 0]))

    def crash_margin(self, z: Array, reach: float = 1.0) -> Array:
        """Negative where nothing is known: a crash is nearer than `reach` times the nearest completed run."""
        if not len(self.crashes) or not len(z):
            return np.ones(len(z))
        to_crash, to_run = (vq(z, runs, check_finite=False)[1] for runs in (self.crashes, self.completed))
        return np.asarray(to_crash - reach * to_run)

    def attempts_at(self, z: Array) -> Array:
        return np.asarray((np.linalg.norm(z[:, None] - self.z, axis=2) <= SAME_PLACE).sum(axis=1))
