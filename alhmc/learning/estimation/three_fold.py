"""The three-fold estimate: the probabilities of μ - kσ <= 0, μ <= 0 and μ + kσ <= 0."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from alhmc.arrays import Array, effective_size, resample
from alhmc.estimators.integration.margin import WIDEST, Margin
from alhmc.estimators.integration.samples import WeightedSamples
from alhmc.learning.estimation.events import Event, Observed
from alhmc.learning.estimation.spread import Spread, spread_of
from alhmc.learning.query import Query

K = WIDEST
#: A surrogate's errors have heavier tails than a normal's, so they are followed out to this many σ.
REACH = 4.0
#: A gap of this many tolerances.
NEARLY_CLOSED = 2.0
#: A Pf below this counts as none.
SMALLEST_PF = 1e-13
# The share of a target under which an upper bound needs no closing, with room for the noise of sampling.
_SURELY_UNDER = 0.7
_LIKELIER = math.log(20)
Reach = Callable[[Array], Array]
Integrate = Callable[[Margin, Array, np.random.Generator], WeightedSamples]


class Effort(NamedTuple):
    #: Under this share of a wider domain, a narrower one is integrated on its own.
    least_share: float
    #: The points at which the errors are drawn jointly.
    drawn_points: int


QUICK, PRECISE = Effort(0.05, 160), Effort(0.25, 500)


@dataclass(frozen=True, eq=False)
class ThreeFold:
    """The domains are nested, so the samples of the widest give all three, ordered and with their noise shared."""

    samples: WeightedSamples
    #: μ/σ at each sample, the response that decides it, and σ.
    u: Array
    governing: Array
    std: Array
    #: The samples' c.o.v. is that of the domain μ - kσ <= 0 with this k.
    k: float = math.inf
    spread: Spread = field(default_factory=Spread)
    #: With evidence: the event, and its wide points, of which `samples` has only the first axes.
    observed: tuple[Observed, Array] | None = None
    #: The estimate of the evidence, by whose probability the weights have been divided.
    given: "ThreeFold | None" = None
    #: What it is the estimate of.
    query: Query = field(default_factory=Query)

    @classmethod
    def of(
        cls,
        event: Event,
        integrate: Integrate,
        hints: Array,
        rng: np.random.Generator,
        reach: Reach | None,
        effort: Effort,
    ) -> "ThreeFold":
        """The samples cover the upper bound's domain, or with `reach` all that a draw of the errors may make fail."""
        k = K if reach is None else REACH
        margin = Margin(lambda z: event.margin(z, K if reach is None else reach(z)), k)
        estimate = cls._within(event, integrate(margin, hints, rng))
        for narrower in (width for width in (K, 0.0) if width < k):
            # A domain that is a speck in the one around it gets a run of its own.
            if (
                estimate.probability(narrower) < effort.least_share * estimate.probability(k)
                and estimate.probability(k) > SMALLEST_PF
            ):
                hints = np.vstack([hints, estimate.samples.z[estimate.u <= narrower][:200]])
                samples = integrate(Margin(functools.partial(event.margin, k=narrower), narrower), hints, rng)
                estimate, k = estimate._around(cls._within(event, samples), narrower), narrower
        if not event.knows_covariance:
            return estimate
        spread = spread_of(
            estimate.samples.weights,
            estimate.u,
            lambda rows: event.error_correlation(estimate.samples.z[rows], estimate.governing[rows]),
            effort.drawn_points,
            event.tests,
            rng,
        )
        return replace(estimate, spread=spread)

    def narrowed(self, event: Observed, given: "ThreeFold | None") -> "ThreeFold":
        """From the wide points of an event with evidence."""
        wide, weights = self.samples.z, self.samples.weights
        z = event.given.points(wide) if event.failure is None else wide[:, : event.given.space.dim]
        if given is not None:
            weights = weights / given.pf if given.pf else 0 * weights
        return replace(self, samples=replace(self.samples, z=z, weights=weights), observed=(event, wide), given=given)

    def wide_samples(self, count: int, rng: np.random.Generator) -> Array:
        z = self.samples.z if self.observed is None else self.observed[1]
        return z[resample(self.samples.weights, count, rng)] if self.samples.weights.any() else z[:count]

    @property
    def allowed(self) -> float:
        return self.query.allowed

    @property
    def joint(self) -> float:
        """The probability of failure and the evidence together, which is how far out in the inputs failure lies."""
        return max(self.pf, self.allowed) * (1.0 if self.given is None else self.given.pf)

    @property
    def is_surely_allowed(self) -> bool:
        return self.probability(K) < _SURELY_UNDER * self.allowed

    @property
    def least_sure(self) -> "ThreeFold":
        """Itself, or the estimate of the evidence."""
        return self.given if self.given is not None and self.given.gap() >= self._own_gap(True) else self

    def _around(self, inner: "ThreeFold", k: float) -> "ThreeFold":
        if not len(inner.u):
            return self
        rim = self.u > k
        z, weights = (
            np.vstack([self.samples.z[rim], inner.samples.z]),
            np.r_[self.samples.weights[rim], inner.samples.weights],
        )
        u, std = np.r_[self.u[rim], inner.u], np.r_[self.std[rim], inner.std]
        governing = np.r_[self.governing[rim], inner.governing]
        return ThreeFold(WeightedSamples(z, weights, inner.samples.cov, inner.samples.size), u, governing, std, k)

    @classmethod
    def _within(cls, event: Event, samples: WeightedSamples) -> "ThreeFold":
        return cls(samples, *event.u_function(samples.z))

    def probability(self, k: float, among: Array | bool = True) -> float:
        return min(float(self.samples.weights @ ((self.u <= k) & among)), 1.0)

    @property
    def pf(self) -> float:
        return self.probability(self.spread.centre)

    @property
    def bounds(self) -> tuple[float, float]:
        pf, given = self.pf, self.given
        low, high = min(self.probability(self.spread.low), pf), max(self.probability(self.spread.high), pf)
        if given is None:
            return low, high
        if not given.bounds[0]:
            return 0.0, 1.0
        down, up = given.bounds[1] / given.pf - 1, given.pf / given.bounds[0] - 1
        return pf / (1 + math.hypot(pf / low - 1, down)) if low else 0.0, min(pf + math.hypot(high - pf, up * pf), 1.0)

    @property
    def cov(self) -> float:
        """Of pf: that of the samples, and what thinning them to the middle domain adds."""
        if not self.pf:
            return math.inf
        thinning = 1 / effective_size(self.samples.weights[self.u <= 0]) - 1 / effective_size(
            self.samples.weights[self.u <= self.k]
        )
        own = math.sqrt(self.samples.cov**2 + min(max(thinning, 0.0), 20 * self.samples.cov**2))
        return own if self.given is None else math.hypot(own, self.given.cov)

    def reach(self, log_density: Callable[[Array], Array]) -> Reach | None:
        """How many σ to look out at each point. A missed mode cannot be far likelier than all the known ones."""
        if not self.pf or not (self.u <= 0).any():
            return None
        dim = self.samples.z.shape[1]
        ceiling = log_density(self.samples.z[self.u <= 0]).max() + _LIKELIER
        return lambda z: np.where(log_density(z[:, :dim]) <= ceiling, REACH, K)[:, None]

    def gap(self, among: Array | bool = True) -> float:
        """(P⁺ - P⁻) / P⁰."""
        if self.is_surely_allowed:
            return 0.0
        return math.hypot(self._own_gap(among), 0.0 if self.given is None else self.given.gap())

    def _own_gap(self, among: Array | bool) -> float:
        return (
            (self.probability(self.spread.high, among) - self.probability(self.spread.low, among)) / self.pf
            if self.pf
            else math.inf
        )
