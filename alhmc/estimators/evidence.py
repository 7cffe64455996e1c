"""The exact model within the evidence, for the samplers. Their points end in a score for each measurement."""

import math

import numpy as np
import torch
from torch import Tensor

from alhmc.arrays import Array
from alhmc.diagnosis.updating import IMPOSSIBLE, Posterior
from alhmc.estimators.exact import ExactLimitState
from alhmc.estimators.levels import SubsetSimulation
from alhmc.estimators.responses import Seen, spreads_of
from alhmc.models.limit_state.evidence import Conditions
from alhmc.models.runs import Runs
from alhmc.samplers.kernel import Kernel, bind
from alhmc.samplers.widened_space import widened
from alhmc.study.study import Study

_RAREST, _MOST_KEPT = 1e-13, 20_000
UNKNOWN_AT_FAILED_RUNS = (
    "a failed run does not show whether it agrees with the evidence",
    "pf leaves the failed runs out, and the interval does not. Use active_learning, which bridges them.",
)


class WithinEvidence(ExactLimitState):
    """g where the evidence holds, and infinity elsewhere. A point that fails the evidence on inputs costs no run."""

    def __init__(self, study: Study) -> None:
        super().__init__(study, retry=False, remember_safe=True)
        assert study.definition.evidence is not None
        self._evidence, self._names, self._dim = study.definition.evidence, study.inputs.names, study.space.dim
        self.space, self.has_gradient = widened(study.space, self._evidence.measurements), False
        #: The runs that gave no outputs to hold the evidence against.
        self.undecided = 0
        self._spreads: dict[int, Array] = {}
        #: g and the residuals at points within the evidence, for as long as the first level is being drawn.
        self._known: dict[bytes, tuple[float, Array]] = {}
        self._kept: list[Array] = []

    def __call__(self, z: Tensor) -> Tensor:
        known = [self._known.get(point.tobytes()) for point in z.numpy()]
        g, is_new = np.array([one[0] if one else math.inf for one in known]), np.array([not one for one in known])
        if is_new.any():
            g[is_new] = self._judge(z.numpy()[is_new])[1]
        return torch.from_numpy(g)

    def seen_at(self, z: Array) -> Seen | None:
        return super().seen_at(z[:, : self._dim])

    def governing(self, z: Array) -> Array | None:
        return super().governing(z[:, : self._dim])

    def accepted(self, z: Array) -> tuple[Array, Array]:
        """Those of these samples that lie within the evidence, and g there."""
        distances, g, residuals = self._judge(z)
        self._keep(z[distances <= 0], residuals[distances <= 0])
        return z[distances <= 0], g[distances <= 0]

    def draw(self, kernel: Kernel, samples: int, p0: float, rng: np.random.Generator) -> tuple[Tensor, Array]:
        """By a subset simulation of its own (Straub and Papaioannou, 2015); with each sample's ancestor."""
        self._known, distance = {}, _Distance(self)
        simulation = SubsetSimulation(self.space, distance, bind(kernel, self.space, distance), rng, samples, p0)
        if (level := simulation.samples_within(_RAREST)) is None:
            raise ValueError(IMPOSSIBLE)
        self._keep(level.z.numpy(), np.array([self._known[point.tobytes()][1] for point in level.z.numpy()]))
        return level.z, level.ancestors

    def distances(self, z: Array) -> Array:
        distances, g, residuals = self._judge(z)
        self._known |= {z[row].tobytes(): (g[row], residuals[row]) for row in np.flatnonzero(distances <= 0)}
        return distances

    def posterior(self) -> Posterior | None:
        if not sum(map(len, self._kept)):
            return None
        kept, conditions = np.vstack(self._kept), sum(len(group.is_measured) for group in self._evidence.groups)
        return Posterior(kept[:, : self._dim], kept[:, self.space.dim :], conditions)

    def _keep(self, z: Array, residuals: Array) -> None:
        self._kept += [np.hstack([z, residuals])] * (sum(map(len, self._kept)) < _MOST_KEPT)

    def _note(self, runs: Runs) -> None:
        self._outputs = runs.outputs

    def _judge(self, z: Array) -> tuple[Array, Array, Array]:
        """How far each point is from the evidence, g, and the residuals. Evidence on inputs is to be met first."""
        own, scores, x = z[:, : self._dim], z[:, self._dim :], self._space.to_physical(z[:, : self._dim])
        distances, g, residuals = np.zeros(len(z)), np.full(len(z), math.inf), np.zeros(scores.shape)
        if (group := self._evidence.on_inputs) is not None:
            distances = self._beyond(group, group.values(self._names, x, {}), scores, residuals)
        rows, distances = np.flatnonzero(distances <= 0), np.where(distances > 0, 1 + distances, 0.0)
        if len(rows):
            g[rows] = super().__call__(torch.from_numpy(own[rows])).numpy()
        if len(rows) and (group := self._evidence.on_outputs) is not None:
            values, own_residuals = np.full((len(rows), len(group.is_measured)), np.nan), residuals[rows]
            values = values if self._outputs is None else group.values(self._names, x[rows], self._outputs)
            self.undecided += int(np.isnan(values).any(axis=1).sum())
            beyond = self._beyond(group, values, scores[rows], own_residuals)
            distances[rows], residuals[rows] = np.nan_to_num(beyond / (1 + np.abs(beyond)), nan=1.0), own_residuals
        return distances, np.where(distances <= 0, g, math.inf), residuals

    def _beyond(self, group: Conditions, values: Array, scores: Array, residuals: Array) -> Array:
        """The largest margin, each by its scatter in the first batch. It fills in the group's `residuals`."""
        self._evidence.scores_of(group, residuals)[:] = values[:, np.array(group.is_measured)]
        spreads = self._spreads.setdefault(id(group), spreads_of(values))
        margins = group.margins(values, self._evidence.scores_of(group, scores))
        return np.asarray(np.where(margins > 0, np.maximum(margins / spreads, 1e-300), 0.0 * margins).max(axis=1))


class _Distance:
    has_gradient, is_costly = False, True

    def __init__(self, within: WithinEvidence) -> None:
        self._within = within

    def __call__(self, z: Tensor) -> Tensor:
        return torch.from_numpy(self._within.distances(z.numpy()))

    def with_gradient(self, z: Tensor) -> tuple[Tensor, Tensor]:
        raise AssertionError("no kernel that takes evidence asks for it")
