"""The runs so far, and the regions in which the solver crashes."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.cluster.vq import vq
from scipy.spatial.distance import cdist

from alhmc.arrays import Array
from alhmc.learning.domain.active_inputs import ActiveInputs
from alhmc.models.limit_state.system import System, mode_gradients
from alhmc.models.runs import Outputs, Run
from alhmc.samplers.space import Space
from alhmc.study.evaluation.evaluator import RetryPolicy
from alhmc.study.imported.matching import SAME_RUN

#: Runs this close in latent space are at one place: a crash there is cleared by a success.
_SAME_PLACE = 0.02


class ExperimentalDesign:
    """Points in latent and physical units with their responses; a row of NaN is a crash."""

    def __init__(self, space: Space, dim: int, active: ActiveInputs, system: System) -> None:
        self.z, self.x, self.responses = np.empty((0, space.dim)), np.empty((0, dim)), np.empty((0, 1))
        self.runs: list[Run] = []
        self.completed = self.crashes = self.gradients = self.z
        self._space, self._system = space, system
        # A solver crashes whatever the inputs are that it does not read.
        self._place: Callable[[Array], Array] = active.project

    def add(self, z: Array, runs: Sequence[Run], responses: Array) -> None:
        if not len(z):
            return
        # Until a run succeeds, the number of responses is unknown.
        width = max(self.responses.shape[1], responses.shape[1])
        parts = [np.broadcast_to(part, (len(part), width)) for part in (self.responses, responses)]
        self.z, self.responses = np.vstack([self.z, z]), np.vstack(parts)
        x = np.array([run.x for run in runs])
        slopes = np.array([self._gradient_of(run) for run in runs])
        slopes = self._space.pull_back(z, x, slopes) if np.isfinite(slopes).any() else np.full(z.shape, np.nan)
        self.x, self.gradients = np.vstack([self.x, x]), np.vstack([self.gradients, slopes])
        self.runs += runs
        if any(run.error is not None and run.outputs is not None for run in runs):  # the limit state is what failed
            self._place = np.asarray
        self.completed, crashed = self.z[self.ran], self.z[~self.ran]
        if len(crashed) and len(self.completed):
            crashed = crashed[vq(self._place(crashed), self._place(self.completed))[1] > _SAME_PLACE]
        self.crashes = crashed

    def _gradient_of(self, run: Run) -> Array:
        if run.gradient is None or run.g is None:
            return np.full(len(run.x), np.nan)
        return mode_gradients(run.gradient[None], self._system.governing(run.g[None]))[0]

    @property
    def outputs(self) -> list[Outputs | None]:
        return [run.outputs for run in self.runs]

    @property
    def ran(self) -> Array:
        return np.asarray(~np.isnan(self.responses[:, 0]))

    def crash_margin(self, z: Array) -> Array:
        """Negative where the nearest run crashed, so that nothing is known of the model."""
        if not len(self.crashes) or not len(z):
            return np.ones(len(z))
        to_crash, to_run = (
            vq(self._place(z), self._place(runs), check_finite=False)[1] for runs in (self.crashes, self.completed)
        )
        return np.asarray(to_crash - to_run)

    def retries(self, most: int, pending: Array, rng: np.random.Generator) -> Array:
        """A point just beside each crash, until crashes have shown themselves to belong to their place."""
        if not len(self.crashes):
            return self.crashes
        crashed = self.z[~self.ran]
        policy = RetryPolicy(succeeded=len(crashed) - len(self.crashes), failed=int(_is_repeat(crashed).sum()))
        places = self.crashes[~_is_repeat(self.crashes)]
        places = places[~(cdist(places, pending) <= _SAME_PLACE).any(axis=1)]
        attempts = (cdist(places, self.z) <= _SAME_PLACE).sum(axis=1)
        places = places[np.argsort(attempts, kind="stable")][np.sort(attempts) < policy.ATTEMPTS]
        places = places[: max(min(policy.allowance - len(self._retries_among(pending)), most), 0)]
        nudge = rng.standard_normal(places.shape)
        return np.asarray(places + 0.2 * _SAME_PLACE * nudge / np.linalg.norm(nudge, axis=1, keepdims=True))

    def _retries_among(self, z: Array) -> Array:
        return np.asarray(z[(cdist(z, self.crashes) <= _SAME_PLACE).any(axis=1)])

    def rows_at(self, z: Array, failed: Array) -> Array:
        """The row of each of these runs, or -1 for a new one. A crash may come again with a result."""
        rows = np.full(len(z), -1)
        for candidates, wanted in ((np.flatnonzero(~self.ran), failed), (np.flatnonzero(self.ran), True)):
            if len(candidates):
                nearest, distance = vq(z, self.z[candidates])
                rows = np.where((distance < SAME_RUN) & wanted, candidates[nearest], rows)
        return rows


def _is_repeat(z: Array) -> Array:
    return np.asarray(np.tril(cdist(z, z) <= _SAME_PLACE, -1).any(axis=1))
