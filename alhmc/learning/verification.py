"""Exact runs that measure the surrogate's error and remove it, by importance sampling."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from alhmc.arrays import Array, resample
from alhmc.learning.three_fold import REACH, ThreeFold

# Sampling as if σ were larger keeps the weights of the surrogate's surprises bounded.
_CAUTION = 1.5


@dataclass
class Plan:
    """Pf = E[π] + E[I - π], with π the surrogate's probability of failure. Only the second needs the model."""

    #: E[π] and its c.o.v.
    base: float
    base_cov: float
    #: For each planned run: π, and the probability that it stands for if it were the only one.
    expected: list[float]
    weights: list[float]

    @classmethod
    def draw(cls, estimate: ThreeFold, allowed: Array, count: int, rng: np.random.Generator) -> "tuple[Plan, Array] | None":
        pool, safety = estimate.pool, estimate.safety
        # On the failing side some doubt always remains, so that a false failure region can be found out.
        cautious = special.ndtr(-safety.clip(-REACH, None) / _CAUTION)
        interest = np.sqrt(cautious * (1 - cautious)) * allowed
        total = float(pool.weights @ interest)
        if not total > 0:
            return None
        rows = resample(pool.weights * interest, count, rng)
        expected = special.ndtr(-safety)
        plan = cls(float(pool.weights @ expected), estimate.cov, expected[rows].tolist(), (total / interest[rows]).tolist())
        return plan, pool.z[rows]

    def correct(self, g: Array) -> "Correction | None":
        """From the system's value at each planned run; NaN for a crash."""
        ran = ~np.isnan(g)
        if ran.sum() < 2:
            return None
        expected, weights, failed = np.array(self.expected)[ran], np.array(self.weights)[ran], g[ran] <= 0
        terms = weights * (failed - expected)
        # Few runs may show no error by luck, so the variance is no less than the surrogate itself expects.
        variance = max(terms.var(ddof=1), np.mean(weights**2 * expected * (1 - expected))) / len(terms)
        sampling = self.base * (self.base_cov if math.isfinite(self.base_cov) else 1.0)
        error = math.sqrt(variance + sampling**2)
        pf = self.base + float(terms.mean())
        blunders = np.abs(failed - expected) > special.ndtr(3.0)
        half_width = float(special.stdtrit(len(terms) - 1, 0.975)) * error
        return Correction(pf, error, half_width, bool(blunders.sum() <= 1 + 0.02 * len(terms) and failed.any() and pf > 0))


@dataclass
class Correction:
    pf: float
    error: float
    half_width: float
    #: False if the surrogate was often wrong where it was sure: then it is also wrong where nothing was run.
    credible: bool
