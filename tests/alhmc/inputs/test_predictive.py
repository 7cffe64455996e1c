"""Predictive distributions against one-dimensional integrals, in which the scale is integrated in closed form."""

import numpy as np
import pytest
from scipy import special, stats

import alhmc

SCORES = np.array([-4.5, -3.0, -1.645, 0.0, 1.645, 3.0, 4.5])


def gamma_cdf(values, x):
    """Given the shape a, the next value over the sum of the n others has the beta prime distribution (a, n a)."""
    n, a = len(values), np.geomspace(0.01, 1e7, 20_000)
    log_weights = special.gammaln(n * a) - n * special.gammaln(a) + a * np.log(values / values.sum()).sum()
    return stats.betaprime.cdf(x[:, None] / values.sum(), a, n * a) @ special.softmax(log_weights)


def weibull_cdf(values, is_censored, x):
    """Given the shape k and r failures, the next value exceeds x with the probability (1 + x^k / sum(values^k))^-r."""
    r, k = np.sum(~is_censored), np.geomspace(1e-4, 1e4, 4000)
    log_sums = special.logsumexp(k[:, None] * np.log(values), axis=1)
    log_weights = (r - 1) * np.log(k) + k * np.log(values[~is_censored]).sum() - r * log_sums
    return -np.expm1(-r * np.logaddexp(0, k * np.log(x)[:, None] - log_sums)) @ special.softmax(log_weights)


def evenly(law, count):
    return law.ppf((np.arange(count) + 0.5) / count)


@pytest.mark.slow
@pytest.mark.parametrize(("shape", "count"), [(0.2, 40), (0.5, 3000), (1, 300), (4, 8), (400, 20)])
def test_a_gamma_of_any_skew_and_any_number_of_values(shape, count):
    values = evenly(stats.gamma(shape, scale=10), count)
    x = alhmc.fitted(values, "gamma", predictive=True).ppf(special.ndtr(SCORES))
    assert special.ndtri(gamma_cdf(values, x)) == pytest.approx(SCORES, abs=0.02)


@pytest.mark.parametrize(("shape", "count", "failures"), [(0.5, 1000, 1000), (3, 12, 9), (2, 500, 10), (8, 60, 6)])
def test_a_weibull_with_any_share_of_run_outs(shape, count, failures):
    lives = evenly(stats.weibull_min(shape, scale=10), count)
    values, ran_out = lives.clip(max=lives[failures - 1]), np.arange(count) >= failures
    x = alhmc.fitted(values, "weibull", censored=ran_out, predictive=True).ppf(special.ndtr(SCORES[:-2]))
    assert special.ndtri(weibull_cdf(values, ran_out, x)) == pytest.approx(SCORES[:-2], abs=0.02)


def test_a_gumbel_with_an_outlier():
    values = np.r_[evenly(stats.gumbel_r(22, 3), 50), 85.3]
    x = alhmc.fitted(values, "gumbel", predictive=True).isf(special.ndtr(SCORES))
    # If X is a Gumbel variable of maxima, exp(-X / 10) is a Weibull variable.
    above = weibull_cdf(np.exp(-values / 10), values < 0, np.exp(-x / 10))
    assert special.ndtri(above) == pytest.approx(SCORES, abs=0.02)


def test_quantiles_that_were_right_stay_as_stored_studies_have_them():
    """The expected values are those of release 9060372."""
    fit = alhmc.fitted([312.0, 298.0, 335.0, 321.0, 305.0, 344.0], "gamma", predictive=True)
    assert fit.ppf([1e-9, 0.05, 0.95]) == pytest.approx([0.0010147607105, 281.90645008, 358.72344309], rel=1e-7)
