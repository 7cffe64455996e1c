"""Samples of whole lives in which the structure may fail, made from samples of single instants.

Failure in any of T periods is a union of events. A period is drawn at random together with a point that fails in it,
and the renewed inputs of all other periods are drawn as they come. A life that fails in n of the periods could have
been reached in n ways, so it gets T / n times the weight of its instant (Karp and Luby, 1983). The integration
therefore costs what that of one instant does, and only a few thousand lives are followed through every period.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from alhmc.arrays import Array, effective_size, resample
from alhmc.estimators.integration.margin import WIDEST
from alhmc.estimators.integration.samples import WeightedSamples
from alhmc.learning.estimation.events import FIRST_CONDITION, Events
from alhmc.learning.query import Life, Query

#: With less chance than this to have come so far, the survival is itself too surprising to be conditioned on.
UNLIKELY_SURVIVAL = 0.05
# The fewest lives, as a share of the most; and the number of periods beyond which fewer are followed.
_FEWEST_SHARE, _PERIODS_AT_FULL_SIZE = 0.15, 25
# The survival until the first period that counts is mostly near 1, so this share of the lives is enough to estimate it.
_SHARE_FOR_SURVIVAL = 0.25
_POINTS_AT_ONCE = 20_000


class Judged(NamedTuple):
    """Samples with the surrogate's U = μ/σ at each, the component that governs it, and that component's σ."""

    samples: WeightedSamples
    u: Array
    governing: Array
    std: Array
    #: The probability of failure at a random instant, over that of failure in the life.
    per_instant: float = 1.0


@dataclass(frozen=True)
class Lives:
    events: Events
    query: Query
    #: The most lives that are followed.
    size: int

    @property
    def _life(self) -> Life:
        assert self.query.life is not None
        return self.query.life

    @property
    def _count(self) -> int:
        return round(self.size * np.clip(_PERIODS_AT_FULL_SIZE / self._life.during.stop, _FEWEST_SHARE, 1.0))

    def of(
        self, instants: WeightedSamples, k: float, reach: Callable[[Array], Array] | None, rng: np.random.Generator
    ) -> Judged:
        """Turn samples of the domain μ - kσ <= 0 at a random period into samples of lives.

        With `reach`, the domain has that k at each point, from `WIDEST` to `k`. Each life is returned as the point of
        the period that decides it, since a run there is what would settle it.
        """
        event, during = self.events.joint, self._life.during
        if not instants.weights.any():
            return Judged(instants, *event.u_function(instants.z))
        order = np.argsort(self.events.failure.u_function(instants.z[:, : self.events.dim])[0])
        z = instants.z[order[resample(instants.weights[order], self._count, rng)]]  # which is stratified by depth
        rows, drawn = np.arange(len(z)), np.searchsorted(self._life.places, z[:, self._life.axis] - 1e-9)
        draws = self._draws(len(z), during.stop, rng)
        draws[rows, drawn] = z[:, list(self._life.renewed)]
        of_failure = self._u_in_each_period(z, draws)
        with_evidence = np.maximum(of_failure, self.events.agreement_u(z)[:, None])
        is_inside = self._is_inside(z, draws, with_evidence, k, reach)
        is_inside[rows, drawn] = True
        weights = instants.probability * len(during) / len(z) / is_inside[:, during.start :].sum(axis=1)

        points = self._in_periods(z, draws, rows, during.start + of_failure[:, during.start :].argmin(axis=1))
        u, governing, std = event.u_function(points)
        if during.start:  # a life counts only if it survives the earlier periods, which may be what is in doubt
            worst = of_failure[:, : during.start].argmin(axis=1)
            early = np.flatnonzero(-of_failure[rows, worst] > u)
            points[early] = self._in_periods(z, draws, early, worst[early])
            _, governing[early], std[early] = self.events.failure.u_function(points[early, : self.events.dim])
            u[early] = -of_failure[early, worst[early]]

        kept, of_lives = u <= k, float(weights @ (u <= 0))
        of_instants = instants.probability * float(np.mean(with_evidence[rows, drawn] <= 0))
        size = effective_size(weights[kept])
        cov = math.sqrt(instants.cov**2 + max(1 / size - 1 / len(z), 0.0)) if size else math.inf
        samples = WeightedSamples(points[kept], weights[kept], cov, min(size, instants.size))
        return Judged(samples, u[kept], governing[kept], std[kept], of_instants / of_lives if of_lives else 1.0)

    def error_signs(self, z: Array, governing: Array) -> Array:
        """Return -1 for a life that survival decides, which an error of g affects the other way, and else 1."""
        is_early = z[:, self._life.axis] < self._life.places[self._life.during.start] - 1e-9
        return np.where(is_early & (governing > FIRST_CONDITION), -1.0, 1.0)

    def survival(self, agreeing: WeightedSamples | None, rng: np.random.Generator) -> tuple[float, float]:
        """Return the probability of surviving until the first period that counts, and its c.o.v.

        It is conditional on the evidence, of which `agreeing` holds samples.
        """
        count, periods = round(_SHARE_FOR_SURVIVAL * self._count), self._life.during.start
        if not periods or (agreeing is not None and not agreeing.weights.any()):
            return 1.0, 0.0
        share = float((self.so_far(count, agreeing, rng)[1] > 0).mean())
        return share, math.sqrt((1 - share) / (share * count)) if share else math.inf

    def so_far(self, count: int, agreeing: WeightedSamples | None, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draw lives given the evidence. Returns their points, and their least U before the periods that count."""
        z = self.query.draw(count, self.events.dim, rng) if agreeing is None else agreeing.draw(count, rng)
        if not (periods := self._life.during.start):
            return z, np.full(count, np.inf)
        return z, self._u_in_each_period(z, self._draws(count, periods, rng)).min(axis=1)

    def _draws(self, count: int, periods: int, rng: np.random.Generator) -> Array:
        """Draw the renewed inputs of so many lives. Returns shape (count, periods, renewed)."""
        renewed = list(self._life.renewed)
        return np.stack([self.query.draw(count, self.events.dim, rng)[:, renewed] for _ in range(periods)], axis=1)

    def _in_periods(self, z: Array, draws: Array, rows: Array, periods: Array) -> Array:
        """Return the points of some lives, each in the period that is given beside it."""
        points = z[rows]
        points[:, list(self._life.renewed)] = draws[rows, periods]
        points[:, self._life.axis] = np.array(self._life.places)[periods]
        return points

    def _u_in_each_period(self, z: Array, draws: Array) -> Array:
        """Return U of failure for each life and period, shape (count, periods)."""
        own, cells = z[:, : self.events.dim], np.indices(draws.shape[:2]).reshape(2, -1)
        parts = np.array_split(cells, math.ceil(cells.shape[1] / _POINTS_AT_ONCE), axis=1)
        u = [self.events.failure.u_function(self._in_periods(own, draws, *part))[0] for part in parts]
        return np.concatenate(u).reshape(draws.shape[:2])

    def _is_inside(self, z: Array, draws: Array, u: Array, k: float, reach: Callable[[Array], Array] | None) -> Array:
        """Return for each life and period whether that instant lies in the domain that was sampled."""
        is_inside = u <= k
        if reach is not None and len((rim := np.nonzero(is_inside & (u > WIDEST)))[0]):
            is_inside[rim] = u[rim] <= reach(self._in_periods(z, draws, *rim))[:, 0]
        return np.asarray(is_inside)
