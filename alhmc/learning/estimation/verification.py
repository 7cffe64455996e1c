"""Correction of the surrogate's Pf by importance sampling with runs of the true model."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from alhmc.arrays import Array, resample
from alhmc.estimators.integration.margin import WIDEST
from alhmc.learning.estimation.spread import CAUTION
from alhmc.learning.estimation.three_fold import REACH, ThreeFold
from surrogates.protocol import TINY

# The relative bias assumed for the estimate from the residuals, unless the runs' signs show a larger one.
_RESIDUAL_BIAS = 0.04
FEWEST_TO_VERIFY = 30
#: The widest interval that counts as closed, in tolerances.
VERIFIED_WIDTH = 1.5


@dataclass(frozen=True)
class Correction:
    """The failure probability as corrected by the verification runs, with its standard error."""

    pf: float
    error: float
    #: The 95 % interval. It uses only the signs of the runs, so it assumes nothing about the surrogate's errors.
    interval: tuple[float, float]
    #: False if the surrogate was often wrong where it was confident, since it is then also wrong where nothing was run.
    credible: bool
    steadied: bool = False
    #: Whether the probability of the evidence was corrected too.
    is_a_ratio: bool = False

    def over(self, evidence: "Correction") -> "Correction":
        """Divide by the correction of the evidence, which was estimated from other runs."""
        credible = self.credible and evidence.credible
        if not (self.pf > 0 and evidence.interval[0] > 0):
            low = self.interval[0] / evidence.interval[1] if evidence.interval[1] > 0 else 0.0
            pf = self.pf / evidence.pf if evidence.pf > 0 else self.pf
            return Correction(pf, math.inf, (min(low, 1.0), 1.0), credible, is_a_ratio=True)
        pf = self.pf / evidence.pf
        down, up = (
            math.hypot(own / self.pf - 1, evidence.pf / other - 1)
            for own, other in zip(self.interval, evidence.interval[::-1], strict=True)
        )
        error = pf * math.hypot(self.error / self.pf, evidence.error / evidence.pf)
        return Correction(pf, error, (pf * max(1 - down, 0.0), pf * (1 + up)), credible, is_a_ratio=True)

    def is_within(self, tolerance: float) -> bool:
        """Return whether the correction is credible and its interval is within the tolerance.

        The variance is never taken as less than the surrogate expects, so lucky runs cannot make this true early.
        """
        return self.credible and self.interval[1] - self.interval[0] <= tolerance * self.pf

    def steadied_by(self, estimate: ThreeFold, residuals: Array) -> "Correction":
        """Reduce the variance of Pf by using the sizes of the `residuals`, shape (n,), in units of the predictive σ.

        If the errors do not depend on the distance to the limit state, then each residual, applied everywhere, gives an
        estimate of Pf. The mean of these scatters half as much as the estimate from the signs, and is weighted by how
        well the two agree. A ratio is left unchanged, since the errors of several outputs bound its domains.
        """
        if self.is_a_ratio or not self.credible:
            return self
        if len(residuals) < FEWEST_TO_VERIFY or not np.isfinite(residuals).all():
            return self
        order = np.argsort(estimate.u)
        shifted = np.interp(-residuals, estimate.u[order], np.cumsum(estimate.samples.weights[order]))
        mean, variance = float(shifted.mean()), float(shifted.var(ddof=1)) / len(shifted)
        extra = self.error**2 - variance - (estimate.cov * mean) ** 2
        if not extra > 0:
            return self
        bias = max((_RESIDUAL_BIAS * mean) ** 2, (self.pf - mean) ** 2 - 2 * extra)
        return replace(self, pf=mean + bias / (bias + extra) * (self.pf - mean), steadied=True)


@dataclass(frozen=True)
class Plan:
    """A plan of verification runs. The journal stores its fields by name.

    Pf = E[π] + E[I - π], where π is the surrogate's probability of failure at a point and I is the true indicator of
    failure. Only the second term needs the model.
    """

    #: E[π] and its c.o.v.
    base: float
    base_cov: float
    #: For each planned run: π, and the probability that it would stand for if it were the only one.
    expected: list[float]
    weights: list[float]
    #: The size of the design before these runs.
    design_size: int

    @classmethod
    def draw(
        cls, estimate: ThreeFold, allowed: Array, count: int, stage: int, design_size: int, rng: np.random.Generator
    ) -> "tuple[Plan, Array] | None":
        """Draw `count` runs, in stages of size `stage`, from the samples in the mask `allowed`, shape (n,).

        Returns the plan and its latent points, shape (count, d), or None if no allowed sample is uncertain.
        """
        samples, u = estimate.samples, estimate.u
        interest = _interest(u) * allowed
        total = float(samples.weights @ interest)
        if not total > 0:
            return None
        order = np.argsort(u)  # systematic draws along this order are stratified
        sizes = np.diff([*range(0, count, stage), count])  # and so is each stage on its own
        rows = np.concatenate([order[resample((samples.weights * interest)[order], size, rng)] for size in sizes])
        expected = special.ndtr(-u)
        base, base_cov = float(samples.weights @ expected), min(estimate.cov, 1.0)
        return cls(base, base_cov, expected[rows].tolist(), (total / interest[rows]).tolist(), design_size), samples.z[
            rows
        ]

    def correct(self, g: Array, needs_a_hit: bool = True) -> Correction | None:
        """Correct Pf by the system's values `g`, shape (n,), at the first n planned runs. NaN stands for a crash.

        Returns None if fewer than two runs succeeded. With `needs_a_hit`, the correction is credible only if some run
        has g <= 0.
        """
        ran = ~np.isnan(g)
        if ran.sum() < 2:
            return None
        expected, weights, failed = (
            np.array(self.expected[: len(g)])[ran],
            np.array(self.weights[: len(g)])[ran],
            g[ran] <= 0,
        )
        terms = weights * (failed - expected)
        # Few runs may show no error by luck, so the variance is no less than the surrogate itself expects.
        variance = max(terms.var(ddof=1), np.mean(weights**2 * expected * (1 - expected))) / len(terms)
        pf, error = self.base + float(terms.mean()), math.sqrt(variance + (self.base * self.base_cov) ** 2)
        half_width = float(special.stdtrit(len(terms) - 1, 0.975)) * error
        outliers = np.abs(failed - expected) > special.ndtr(3.0)
        credible = bool(outliers.sum() <= 1 + 0.02 * len(terms) and (failed.any() or not needs_a_hit) and pf > 0)
        # The terms are skewed: a rare miss on the safe side weighs much.
        high = pf * math.exp(min(half_width / pf, 3.0)) if pf > 0 else 0.0
        return Correction(pf, error, (max(pf - half_width, 0.0), max(high, pf + half_width)), credible)


def samples_to_verify(estimate: ThreeFold, tolerance: float) -> float:
    """Return how many exact samples would close the interval of one probability, if the surrogate's σ is right."""
    weights, interest, expected = estimate.samples.weights, _interest(estimate.u), special.ndtr(-estimate.u)
    variance = (weights @ interest) * (weights @ (expected * (1 - expected) / interest.clip(min=TINY)))
    error = VERIFIED_WIDTH * tolerance * estimate.pf / (2 * WIDEST)
    return float(variance) / max(error**2, TINY)


def _interest(u: Array) -> Array:
    """Return the importance of each sample. It stays positive where μ < 0, so that a false failure region is found."""
    cautious = special.ndtr(-u.clip(-REACH, None) / CAUTION)
    return np.asarray(np.sqrt(cautious * (1 - cautious)))
