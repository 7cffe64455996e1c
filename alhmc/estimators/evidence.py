"""The exact model within the evidence, for the samplers.

Their points end in a score for the measurements on inputs, and one for those on outputs, where there are any. It
accepts a point with a chance in proportion to the likelihood of them all.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from scipy import special

from alhmc.arrays import Array, effective_size
from alhmc.diagnosis.updating import Posterior
from alhmc.estimators.exact import ExactLimitState
from alhmc.estimators.responses import Seen, spreads_of
from alhmc.inputs.law import constants_of
from alhmc.models.definition import Definition
from alhmc.models.limit_state.evidence import Conditions, accepted_misfit
from alhmc.models.runs import Runs
from alhmc.samplers.widened_space import widened
from alhmc.study.study import Study

_MOST_KEPT, _FARTHEST = 20_000, 1e100
UNKNOWN_AT_FAILED_RUNS = (
    "a failed run does not show whether it agrees with the evidence",
    "pf leaves the failed runs out, and the interval does not. Use active_learning, which bridges them.",
)


class _Judged(NamedTuple):
    #: From the evidence; not positive within it.
    distances: Array
    g: Array
    #: Of each measurement, in its σ.
    residuals: Array


def check_dates(method: str, definition: Definition) -> None:
    """Refuse evidence on outputs at another date than the problem's, which one run of a sample does not give."""
    conditions = None if definition.evidence is None else definition.evidence.on_outputs
    own = constants_of(definition.law)
    for date in () if conditions is None else conditions.dates:
        if any(value != own[name] and name in definition.reads for name, value in date):
            raise ValueError(
                f"{method} does not go with evidence on outputs at another date than the problem's: it runs each "
                "sample once, at one date. Use active_learning"
            )


class WithinEvidence(ExactLimitState):
    """g where the evidence holds, and infinity elsewhere. A point that fails the evidence on inputs costs no run."""

    def __init__(self, study: Study) -> None:
        super().__init__(study, retry=False, remember_safe=True)
        assert study.definition.evidence is not None
        self._evidence, self._names, self._dim = study.definition.evidence, study.inputs.names, study.space.dim
        self._measured = [group for group in self._evidence.groups if any(group.is_measured)]
        self.space, self.has_gradient = widened(study.space, len(self._measured)), False
        #: The runs that gave no outputs to hold the evidence against.
        self.undecided = 0
        self._spreads: dict[int, Array] = {}
        #: g and the residuals where chains have been within the evidence, by the point without its scores.
        self._visited: dict[bytes, tuple[float, Array]] = {}
        #: Samples given the evidence with their residuals, and how many independent ones they are worth.
        self._kept: list[Array] = []
        self._kept_size = 0.0

    def values(self, z: Array) -> Array:
        return self._visit(z).g

    def distances(self, z: Array) -> Array:
        return self._visit(z).distances

    def seen_at(self, z: Array) -> Seen | None:
        return super().seen_at(z[:, : self._dim])

    def governing(self, z: Array) -> Array | None:
        return super().governing(z[:, : self._dim])

    def accepted(self, z: Array) -> tuple[Array, Array]:
        """Those of these samples that lie within the evidence, and g there."""
        distances, g, residuals = self._judge(z)
        self._keep(z[distances <= 0], residuals[distances <= 0], float(np.sum(distances <= 0)))
        return z[distances <= 0], g[distances <= 0]

    def take_as_first_level(self, z: Array, ancestors: Array) -> Array:
        """These points have been visited, and so cost no run. Returns g there."""
        g, residuals = self._recalled(z)
        self._keep(z, residuals, effective_size(np.bincount(ancestors)))
        return g

    def accepting_scores(self, z: Array, rng: np.random.Generator) -> Array:
        """For points that have been visited, each drawn from all the scores that accept it."""
        scores, residuals = np.empty((len(z), len(self._measured))), self._recalled(z)[1]
        for column, group in enumerate(self._measured):
            log_likelihood = -0.5 * np.square(self._evidence.scores_of(group, residuals)).sum(axis=1)
            scores[:, column] = special.ndtri_exp(log_likelihood - rng.exponential(size=len(z)))
        return scores

    def forget_visits(self) -> None:
        self._visited = {}

    def posterior(self) -> Posterior | None:
        if not sum(map(len, self._kept)):
            return None
        kept, conditions = np.vstack(self._kept), sum(len(group.is_measured) for group in self._evidence.groups)
        return Posterior(kept[:, : self._dim], kept[:, self._dim :], conditions, self._kept_size)

    def _keep(self, z: Array, residuals: Array, size: float) -> None:
        if sum(map(len, self._kept)) < _MOST_KEPT:
            self._kept.append(np.hstack([z[:, : self._dim], residuals]))
            self._kept_size += size

    def _note(self, runs: Runs) -> None:
        self._outputs = runs.outputs

    def _visit(self, z: Array) -> _Judged:
        judged = self._judge(z)
        for row in np.flatnonzero(judged.distances <= 0):
            self._visited[z[row, : self._dim].tobytes()] = judged.g[row], judged.residuals[row]
        return judged

    def _recalled(self, z: Array) -> tuple[Array, Array]:
        g, residuals = zip(*(self._visited[point.tobytes()] for point in z[:, : self._dim]), strict=True)
        return np.array(g), np.array(residuals)

    def _judge(self, z: Array) -> _Judged:
        """Evidence on inputs is to be met first."""
        own, scores, x = z[:, : self._dim], z[:, self._dim :], self._space.to_physical(z[:, : self._dim])
        distances, g = np.zeros(len(z)), np.full(len(z), math.inf)
        residuals = np.zeros((len(z), self._evidence.measurements))
        if (group := self._evidence.on_inputs) is not None:
            distances = self._beyond(group, group.values_at_dates(self._names, x, {}), scores[:, :1], residuals)
            distances = np.nan_to_num(distances, nan=_FARTHEST, posinf=_FARTHEST)  # an undefined formula does not hold
        rows, distances = np.flatnonzero(distances <= 0), np.where(distances > 0, 1 + distances, 0.0)
        if len(rows):
            g[rows] = self(torch.from_numpy(own[rows])).numpy()
        if len(rows) and (group := self._evidence.on_outputs) is not None:
            values, own_residuals = np.full((len(rows), len(group.is_measured)), np.nan), residuals[rows]
            values = values if self._outputs is None else group.values_at_dates(self._names, x[rows], self._outputs)
            self.undecided += int(np.isnan(values).any(axis=1).sum())
            beyond = self._beyond(group, values, scores[rows, -1:], own_residuals).clip(max=_FARTHEST)
            distances[rows], residuals[rows] = np.nan_to_num(beyond / (1 + np.abs(beyond)), nan=1.0), own_residuals
        return _Judged(distances, np.where(distances <= 0, g, math.inf), residuals)

    def _beyond(self, group: Conditions, values: Array, score: Array, residuals: Array) -> Array:
        """The largest margin, each by its scatter in the first batch. It fills in the group's `residuals`."""
        is_measured = np.array(group.is_measured)
        margins = values[:, ~is_measured]
        if is_measured.any():
            self._evidence.scores_of(group, residuals)[:] = values[:, is_measured]
            misfit = np.linalg.norm(values[:, is_measured], axis=1, keepdims=True)
            margins = np.hstack([margins, misfit - accepted_misfit(score)])
        spreads = self._spreads.setdefault(id(group), spreads_of(margins))
        return np.asarray(np.where(margins > 0, np.maximum(margins / spreads, 1e-300), margins.clip(min=0)).max(axis=1))
