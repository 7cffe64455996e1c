"""The three-fold estimate: the probabilities of μ - kσ <= 0, μ <= 0 and μ + kσ <= 0."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from alhmc.arrays import Array, effective_size
from alhmc.estimators.integration.margin import WIDEST, Margin
from alhmc.estimators.integration.samples import WeightedSamples
from alhmc.learning.domain.active_inputs import ActiveInputs
from alhmc.learning.estimation.spread import Spread, spread_of
from alhmc.learning.metamodel.metamodel import Metamodel

K = WIDEST
#: A surrogate's errors have heavier tails than a normal's, so they are followed out to this many σ.
REACH = 4.0
#: A gap of this many tolerances.
NEARLY_CLOSED = 2.0
#: A Pf below this counts as none.
SMALLEST_PF = 1e-13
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

    @classmethod
    def of(
        cls,
        metamodel: Metamodel,
        integrate: Integrate,
        hints: Array,
        rng: np.random.Generator,
        reach: Reach | None,
        effort: Effort,
    ) -> "ThreeFold":
        """The samples cover the upper bound's domain, or with `reach` all that a draw of the errors may make fail."""
        k = K if reach is None else REACH
        margin = Margin(lambda z: metamodel.margin(z, K if reach is None else reach(z)), k)
        estimate = cls._within(metamodel, integrate(margin, hints, rng))
        for narrower in (width for width in (K, 0.0) if width < k):
            # A domain that is a speck in the one around it gets a run of its own.
            if (
                estimate.probability(narrower) < effort.least_share * estimate.probability(k)
                and estimate.probability(k) > SMALLEST_PF
            ):
                hints = np.vstack([hints, estimate.samples.z[estimate.u <= narrower][:200]])
                samples = integrate(Margin(functools.partial(metamodel.margin, k=narrower), narrower), hints, rng)
                estimate, k = estimate._around(cls._within(metamodel, samples), narrower), narrower
        if not metamodel.responses.knows_covariance:
            return estimate
        spread = spread_of(
            estimate.samples.weights,
            estimate.u,
            lambda rows: metamodel.error_correlation(estimate.samples.z[rows], estimate.governing[rows]),
            effort.drawn_points,
            metamodel.tests,
            rng,
        )
        return replace(estimate, spread=spread)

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
    def _within(cls, metamodel: Metamodel, samples: WeightedSamples) -> "ThreeFold":
        return cls(samples, *metamodel.u_function(samples.z))

    def probability(self, k: float, among: Array | bool = True) -> float:
        return min(float(self.samples.weights @ ((self.u <= k) & among)), 1.0)

    @property
    def pf(self) -> float:
        return self.probability(self.spread.centre)

    @property
    def bounds(self) -> tuple[float, float]:
        return min(self.probability(self.spread.low), self.pf), max(self.probability(self.spread.high), self.pf)

    @property
    def cov(self) -> float:
        """Of pf: that of the samples, and what thinning them to the middle domain adds."""
        if not self.pf:
            return math.inf
        thinning = 1 / effective_size(self.samples.weights[self.u <= 0]) - 1 / effective_size(
            self.samples.weights[self.u <= self.k]
        )
        return math.sqrt(self.samples.cov**2 + min(max(thinning, 0.0), 20 * self.samples.cov**2))

    def reach(self, inputs: ActiveInputs) -> Reach | None:
        """How many σ to look out at each point. A missed mode cannot be far likelier than all the known ones."""
        if not self.pf:
            return None
        ceiling = inputs.log_density(self.samples.z[self.u <= 0]).max() + _LIKELIER
        return lambda z: np.where(inputs.log_density(z) <= ceiling, REACH, K)[:, None]

    def gap(self, among: Array | bool = True) -> float:
        """(P⁺ - P⁻) / P⁰."""
        return (
            (self.probability(self.spread.high, among) - self.probability(self.spread.low, among)) / self.pf
            if self.pf
            else math.inf
        )
