"""Events: what a three-fold estimate is the probability of. That is failure, the evidence, or both at once.

The points of an event with evidence are *augmented*: after the study's latent axes they have the auxiliary standard
normal axes that `EvidenceModel` describes.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from alhmc.arrays import Array
from alhmc.estimators.integration.margin import Function, Margin
from alhmc.learning.metamodel.evidence_model import EvidenceModel, Gathered
from alhmc.learning.metamodel.metamodel import COLLAPSE, Metamodel
from alhmc.learning.query import Query
from surrogates.protocol import TINY

#: Stands for the first condition of the evidence where a component is named. The others follow downwards.
FIRST_CONDITION = COLLAPSE - 1
#: The k of μ - kσ: a number, a column with a row for each point, or a function that gives such a column.
Width = float | Array | Callable[[Array], Array]


def width_at(k: Width, z: Array) -> float | Array:
    return k(z) if callable(k) else k


class Event(Protocol):
    """An event as the surrogate sees it. `Metamodel` is the event of failure, and documents these methods."""

    @property
    def knows_covariance(self) -> bool: ...

    @property
    def tests(self) -> int: ...

    def margin(self, z: Array, k: float | Array) -> Array: ...

    def u_function(self, z: Array) -> tuple[Array, Array, Array]: ...

    def correlation(self, z: Array, governing: Array) -> Array: ...

    def error_correlation(self, z: Array, governing: Array) -> Array: ...

    def yields(self, z: Array, governing: Array, u: Array) -> Array: ...


@dataclass(frozen=True)
class Observed:
    """The event that the evidence holds, and with a `failure` that the structure fails as well."""

    given: EvidenceModel
    failure: Metamodel | None
    inflation: float = 1.0
    tests: int = 0

    @property
    def knows_covariance(self) -> bool:
        return self.failure is None or self.failure.knows_covariance

    def parts(self, k: Width) -> list[Function]:
        """Return the margins at μ - kσ that must all be negative, in the order in which they best screen points."""
        parts: list[Function] = [functools.partial(self._margin_of, group, k) for group in self.given.groups]
        if self.failure is not None:  # it excludes more points than any condition does
            failure = self.failure
            parts.insert(bool(self.given.first_learnt), lambda z: failure.margin(self._own(z), width_at(k, z)))
        return parts

    def margin(self, z: Array, k: float | Array) -> Array:
        return domain_of(self, k).function(z)

    def _margin_of(self, group: Gathered, k: Width, z: Array) -> Array:
        margins, std = self.given.margins_of(group, z)
        return np.asarray((margins - width_at(k, z) * self.inflation * std).max(axis=1))

    def u_function(self, z: Array) -> tuple[Array, Array, Array]:
        margins, std, _ = self.given.margins(z)
        std = np.maximum(self.inflation * std, TINY)
        scores = np.where(std > TINY, margins.clip(-1e100, 1e100) / std, np.where(margins > 0, 1e100, -1e100))
        worst = np.arange(len(z)), scores.argmax(axis=1)
        own = scores[worst], FIRST_CONDITION - worst[1], std[worst]
        if self.failure is None:
            return own
        failing = self.failure.u_function(self._own(z))
        u, governing, sigma = (np.where(own[0] > failing[0], a, b) for a, b in zip(own, failing, strict=True))
        return u, governing, sigma

    def run_points(self, z: Array, governing: Array) -> Array:
        """Return the latent points at which a run would settle these points: each at the date of what governs it."""
        points = self._own(z).copy()
        for component in np.unique(governing[governing <= FIRST_CONDITION]).tolist():
            rows = governing == component
            points[rows] = self.given.points(z[rows], FIRST_CONDITION - component)
        return points

    def correlation(self, z: Array, governing: Array) -> Array:
        """A run gives every output, so it informs the conditions and failure alike, whichever governs there."""
        points = self.run_points(z, governing)
        correlation = self._of_conditions(points, governing)
        if self.failure is not None:
            of_failure = self.failure.correlation(points, governing.clip(min=COLLAPSE))
            correlation = np.where(governing > FIRST_CONDITION, of_failure, correlation)
        return correlation

    def error_correlation(self, z: Array, governing: Array) -> Array:
        """The errors of failure and of the evidence are taken to be independent."""
        points, is_failure = self.run_points(z, governing), governing > FIRST_CONDITION
        signs = self.given.margins(z)[2][np.arange(len(z)), (FIRST_CONDITION - governing).clip(min=0)]
        correlation = self._of_conditions(points, governing) * np.outer(signs, signs)
        if self.failure is not None:
            correlation = np.where(
                is_failure, self.failure.error_correlation(points, governing.clip(COLLAPSE)), correlation
            )
        return np.asarray(correlation * (is_failure[:, None] == is_failure))

    def yields(self, z: Array, governing: Array, u: Array) -> Array:
        if self.failure is None:
            return np.ones(len(z))
        return np.where(
            governing > FIRST_CONDITION, self.failure.yields(self._own(z), governing.clip(COLLAPSE), u), 1.0
        )

    def _own(self, z: Array) -> Array:
        return z[:, : self.given.space.dim]

    def _of_conditions(self, points: Array, governing: Array) -> Array:
        if self.given.outputs is None:
            return np.eye(len(points))
        return self.given.outputs.correlation(points, (FIRST_CONDITION - governing - self.given.first_learnt).clip(0))


def domain_of(event: Event, k: Width) -> Margin:
    """Return the domain in which an event holds at μ - kσ."""
    if isinstance(event, Observed):
        return Margin.of_all(event.parts(k))
    return Margin(lambda z: event.margin(z, width_at(k, z)))


@dataclass(frozen=True)
class Events:
    """The events of one query at one instant. Pf is the probability of `joint` over that of `agreement`."""

    #: The failure of the query's mode, and that of the whole system.
    failure: Metamodel
    system: Metamodel
    #: That the evidence holds, and that it holds and the structure fails. Both are None without evidence.
    agreement: Observed | None
    both: Observed | None
    #: The number of the study's latent axes.
    dim: int

    @classmethod
    def of(cls, model: Metamodel, query: Query) -> "Events":
        failure, dim = model.of_mode(query.mode), model.active.whole_dim
        if model.given is None or query.ignores_evidence:
            return cls(failure, model, None, None, dim)
        given = replace(model.given, dates=query.dates, renewed_from=query.renewed_from)
        agreement = Observed(given, None, model.inflation, model.tests)
        return cls(failure, model, agreement, replace(agreement, failure=failure), dim)

    @property
    def joint(self) -> Event:
        return self.both or self.failure

    @property
    def further(self) -> int:
        """The number of auxiliary axes."""
        return 0 if self.agreement is None else self.agreement.given.further

    def agreement_u(self, z: Array) -> Array:
        """Return U = μ/σ of the evidence at augmented points. It is not positive where the evidence holds."""
        return np.full(len(z), -np.inf) if self.agreement is None else self.agreement.u_function(z)[0]
