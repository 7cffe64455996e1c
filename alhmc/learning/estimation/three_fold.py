"""The three-fold estimate: the probabilities of μ - kσ <= 0, μ <= 0 and μ + kσ <= 0."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from alhmc.arrays import Array, effective_size, resample
from alhmc.estimators.integration.margin import WIDEST
from alhmc.estimators.integration.samples import WeightedSamples
from alhmc.learning.domain.half_spaces import RELEVANT_SHARE
from alhmc.learning.estimation.events import Event, Observed, domain_of
from alhmc.learning.estimation.lives import UNLIKELY_SURVIVAL, Integrate, Lives, Reach
from alhmc.learning.estimation.spread import Spread, spread_of
from alhmc.learning.query import Query

K = WIDEST
#: A surrogate's errors have heavier tails than a normal's, so they are followed out to this many σ.
REACH = 4.0
#: The bounds are nearly closed if their gap is at most this many tolerances.
NEARLY_CLOSED = 2.0
#: A Pf below this counts as none.
SMALLEST_PF = 1e-13
# Bounds need not close if the upper one is below this fraction of the allowed Pf, which leaves room for sampling error.
_SURELY_UNDER = 0.7
#: A target counts as met only after a search for any missed mode that holds this share of the allowed Pf.
SEARCHED_SHARE = 1 - _SURELY_UNDER
# The calibration. A surrogate's σ omits errors, such as those of its hyperparameters and of small modes. In log Pf,
# these are taken as a fraction of the distance from Pf to the lower or the upper bound.
_OMITTED_BELOW, _OMITTED_ABOVE = 0.5, 1.0
# They are taken as at least this fraction of the tolerance, and at most as the second value.
_LEAST_OMITTED, _MOST_OMITTED = 0.15, 0.2
_LIKELIER = math.log(20)


class Effort(NamedTuple):
    """The settings that make an estimate quick or precise."""

    is_precise: bool
    #: A domain with less than this share of the wider one around it is integrated on its own.
    least_share: float
    #: The number of points at which the surrogate's errors are drawn jointly.
    drawn_points: int
    #: The most lives that are followed through the periods of a lifetime.
    lives: int


QUICK, PRECISE = Effort(False, 0.05, 160, 1000), Effort(True, 0.25, 500, 8000)


@dataclass(frozen=True, eq=False)
class ThreeFold:
    """An estimate of Pf with its lower and upper bounds.

    The three domains are nested, so the samples of the widest give all three probabilities. These are therefore
    ordered, and share their sampling error.
    """

    samples: WeightedSamples
    #: At each sample: μ/σ, the index of the governing response, and σ. Each has shape (n,).
    u: Array
    governing: Array
    std: Array
    #: The samples' c.o.v. is that of the domain μ - kσ <= 0 with this k.
    k: float = math.inf
    spread: Spread = field(default_factory=Spread)
    #: With evidence: the event and its augmented points. `samples` holds them without their auxiliary axes.
    observed: tuple[Observed, Array] | None = None
    #: The estimate of the evidence, by whose probability the weights have been divided.
    given: "ThreeFold | None" = None
    #: The query that this estimate answers.
    query: Query = field(default_factory=Query)
    #: Over a lifetime: the probability of surviving until the first period that counts, and the fields of `Judged`.
    survival: float = 1.0
    per_instant: float = 1.0
    unresolved: float = 0.0
    #: Whether the runs give reason to doubt the upper bound, so that it cannot end a study as "met".
    is_in_doubt: bool = False

    @classmethod
    def of(
        cls,
        event: Event,
        integrate: Integrate,
        hints: Array,
        rng: np.random.Generator,
        reach: Reach | None,
        effort: Effort,
        lives: Lives | None = None,
    ) -> "ThreeFold":
        """Estimate the probability of an event, or with `lives` that it happens in a life.

        The samples cover the upper bound's domain, or with `reach` all that a draw of the errors may bring into it.
        """

        def within(k: float, reach: Reach | None, hints: Array) -> "ThreeFold":
            domain = replace(domain_of(event, reach or k), k=k)
            if lives is None:
                samples = integrate(domain, hints, rng, 0)
                return cls(samples, *event.u_function(samples.z))
            found = lives.sample(integrate, domain, reach, hints, rng)
            return cls(*found[:4], per_instant=found.per_instant, unresolved=found.unresolved)

        k = K if reach is None else REACH
        estimate = within(k, reach, hints)
        for narrower in (width for width in (K, 0.0) if width < k):
            is_a_speck = estimate.probability(narrower) < effort.least_share * estimate.probability(k)
            if is_a_speck and estimate.probability(k) > SMALLEST_PF:
                hints = np.vstack([hints, estimate.samples.z[estimate.u <= narrower][:200]])
                estimate, k = estimate._around(within(narrower, None, hints), narrower), narrower
        if not event.knows_covariance:
            return estimate

        def error_correlation(rows: Array) -> Array:
            z, governing = estimate.samples.z[rows], estimate.governing[rows]
            signs = np.ones(len(z)) if lives is None else lives.error_signs(z, governing)
            return np.asarray(event.error_correlation(z, governing) * np.outer(signs, signs))

        weights = estimate.samples.weights
        spread = spread_of(weights, estimate.u, error_correlation, effort.drawn_points, event.tests, rng)
        return replace(estimate, spread=spread)

    def narrowed(self, event: Observed, given: "ThreeFold | None") -> "ThreeFold":
        """Reduce an event's augmented points to latent points, and divide its weights by the `given` estimate."""
        augmented = self.samples.z
        if event.failure is None:
            z = event.run_points(augmented, self.governing)
        else:
            z = augmented[:, : event.given.space.dim]
        estimate = replace(self, samples=replace(self.samples, z=z), observed=(event, augmented), given=given)
        return estimate if given is None else estimate.over(given.pf or math.inf)

    def over(self, probability: float, cov: float = 0.0) -> "ThreeFold":
        """Return the estimate divided by the probability of what it is conditional on, which has this c.o.v."""
        samples = replace(
            self.samples, weights=self.samples.weights / probability, cov=math.hypot(self.samples.cov, cov)
        )
        return replace(self, samples=samples, unresolved=self.unresolved / probability)

    def wide_samples(self, count: int, rng: np.random.Generator) -> Array:
        """Draw equally weighted points from the samples, with any auxiliary axes."""
        z = self.samples.z if self.observed is None else self.observed[1]
        return z[resample(self.samples.weights, count, rng)] if self.samples.weights.any() else z[:count]

    @property
    def agreeing(self) -> WeightedSamples:
        """In an estimate of the evidence, the augmented points at which it holds."""
        assert self.observed is not None
        return replace(self.samples, z=self.observed[1], weights=self.samples.weights * (self.u <= self.spread.centre))

    @property
    def allowed(self) -> float:
        return self.query.allowed

    @property
    def rarity(self) -> float:
        """The least probability of failure and the evidence together at one instant, for each unit of Pf."""
        life = self.query.life
        of_a_life = 1.0 if life is None else max(self.survival, UNLIKELY_SURVIVAL) / len(life.during)
        return of_a_life * (1.0 if self.given is None else self.given.pf)

    @property
    def joint(self) -> float:
        """The probability of failure and the evidence together, which says how far out in the inputs failure lies."""
        return self.size * self.rarity

    @property
    def size(self) -> float:
        """The probability beside which a missed mode is relevant or not: Pf, or more if a target allows far more."""
        if self.verdict:
            return SEARCHED_SHARE / RELEVANT_SHARE * self.allowed
        return max(self.pf, self.allowed)

    @property
    def most(self) -> float:
        """The most that Pf can be, even if the surrogate's errors are wholly shared."""
        return self.probability(K) + self.unresolved

    def interval(self, tolerance: float) -> tuple[float, float]:
        """Return the bounds, widened for the sampling error and for the errors that the surrogate's σ omits."""
        pf, (low, high) = self.pf, self.bounds
        if not low:
            return self.early_interval
        omitted = _OMITTED_BELOW * math.log(pf / low), _OMITTED_ABOVE * math.log(high / pf)
        below, above = (min(max(part, _LEAST_OMITTED * tolerance), _MOST_OMITTED) for part in omitted)
        return low / _factor(below, self.cov), min(high * _factor(above, self.cov), 1.0)

    @property
    def early_interval(self) -> tuple[float, float]:
        """The interval of a study that stops early, at its verdict. It has the largest allowance for omitted errors.

        Few samples may lie in the predicted failure domain, so the upper end uses the c.o.v. of all the samples.
        """
        (low, high), cov_above = self.bounds, self.samples.cov if self.most else 0.0
        return low / _factor(_MOST_OMITTED, self.cov), min(high * _factor(_MOST_OMITTED, cov_above), 1.0)

    @functools.cached_property
    def verdict(self) -> bool | None:
        """Whether the target at which the study stops is met on the surrogate. None if there is none, or if unsure."""
        if not self.query.stops or self.survival < UNLIKELY_SURVIVAL:
            return None
        low, high = self.early_interval
        if high < _SURELY_UNDER * self.allowed and not self.is_in_doubt:
            return True
        return False if low > self.allowed else None

    @property
    def needs_no_precision(self) -> bool:
        """Whether the side of the allowed Pf is all that matters, and is sure. The bounds then need not close."""
        if self.query.stops:
            return self.verdict is not None
        of_evidence = 1.0 if self.given is None else self.given.bounds[0] / (self.given.pf or 1.0)
        return self.most < _SURELY_UNDER * self.allowed * of_evidence

    @property
    def least_sure(self) -> "ThreeFold":
        """This estimate or that of the evidence, whichever has the wider gap between its own bounds."""
        return self.given if self.given is not None and self.given.gap() >= self._own_gap(True) else self

    def _around(self, inner: "ThreeFold", k: float) -> "ThreeFold":
        """Replace the samples with μ/σ <= k by those of `inner`, which integrated that domain on its own."""
        if not len(inner.u):
            return replace(self, unresolved=max(self.unresolved, inner.unresolved))
        rim = self.u > k
        z, weights = (
            np.vstack([self.samples.z[rim], inner.samples.z]),
            np.r_[self.samples.weights[rim], inner.samples.weights],
        )
        u, std = np.r_[self.u[rim], inner.u], np.r_[self.std[rim], inner.std]
        governing = np.r_[self.governing[rim], inner.governing]
        samples = WeightedSamples(z, weights, inner.samples.cov, inner.samples.size)
        return ThreeFold(samples, u, governing, std, k, per_instant=inner.per_instant, unresolved=inner.unresolved)

    def probability(self, k: float, among: Array | bool = True) -> float:
        """Return the probability of μ - kσ <= 0, counting only the samples in the mask `among`, shape (n,)."""
        return min(float(self.samples.weights @ ((self.u <= k) & among)), 1.0)

    @property
    def pf(self) -> float:
        return self.probability(self.spread.centre)

    @property
    def bounds(self) -> tuple[float, float]:
        """The lower and upper bounds on Pf, which include the uncertainty of the evidence's probability."""
        pf, given = self.pf, self.given
        low, high = min(self.probability(self.spread.low), pf), max(self.probability(self.spread.high), pf)
        high = min(high + self.unresolved, 1.0)
        if given is None:
            return low, high
        if not given.bounds[0]:
            return 0.0, 1.0
        down, up = given.bounds[1] / given.pf - 1, given.pf / given.bounds[0] - 1
        return pf / (1 + math.hypot(pf / low - 1, down)) if low else 0.0, min(pf + math.hypot(high - pf, up * pf), 1.0)

    @property
    def cov(self) -> float:
        """The c.o.v. of `pf`, which is that of the samples plus the effect of keeping only those with μ <= 0."""
        if not self.pf:
            return math.inf
        thinning = 1 / effective_size(self.samples.weights[self.u <= 0]) - 1 / effective_size(
            self.samples.weights[self.u <= self.k]
        )
        own = math.sqrt(self.samples.cov**2 + min(max(thinning, 0.0), 20 * self.samples.cov**2))
        return own if self.given is None else math.hypot(own, self.given.cov)

    def reach(self, log_density: Callable[[Array], Array]) -> Reach | None:
        """Return a function that gives the k, shape (n, 1), out to which errors are followed at n points.

        A missed mode cannot be far likelier than all known ones, so k is smaller where the density is that high.
        Returns None if no sample fails.
        """
        if not self.pf or not (self.u <= 0).any():
            return None
        dim = self.samples.z.shape[1]
        ceiling = log_density(self.samples.z[self.u <= 0]).max() + _LIKELIER
        return lambda z: np.where(log_density(z[:, :dim]) <= ceiling, REACH, K)[:, None]

    def as_record(self) -> dict[str, float]:
        """Return what the history keeps of this estimate."""
        record = {"pf": self.pf, "pf_lower": self.bounds[0], "pf_upper": self.bounds[1], "gap": self.gap()}
        return record | {"allowed": self.allowed} if self.query.stops else record

    def gap(self, among: Array | bool = True) -> float:
        """Return the gap that further runs have to close, which is 0 if the estimate needs no precision."""
        return 0.0 if self.needs_no_precision else self.width(among)

    def width(self, among: Array | bool = True) -> float:
        """Return the relative gap (P⁺ - P⁻) / P⁰, combined with that of any evidence."""
        return math.hypot(self._own_gap(among), 0.0 if self.given is None else self.given.gap())

    def _own_gap(self, among: Array | bool) -> float:
        return (
            (self.probability(self.spread.high, among) - self.probability(self.spread.low, among)) / self.pf
            if self.pf
            else math.inf
        )


def _factor(omitted: float, cov: float) -> float:
    """Return the factor on a bound for an omitted error in log Pf, together with the sampling error."""
    return math.exp(math.hypot(omitted, K * min(cov, 1.0)))
