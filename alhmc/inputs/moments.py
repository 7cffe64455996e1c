"""Marginal distributions given by their mean and spread."""

import math
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from alhmc.checks import number


def _mean_and_std(family: str, mean: Any, std: Any, cov: Any, positive: bool = False) -> tuple[float, float]:
    mean = number(f"{family}: mean", mean, above=0 if positive else -math.inf)
    if (std is None) == (cov is None):
        raise ValueError(f"{family}: give exactly one of std and cov")
    if std is not None:
        return mean, number(f"{family}: std", std, above=0)
    if mean == 0:
        raise ValueError(f"{family}: cov says nothing when the mean is 0; give std")
    return mean, abs(mean) * number(f"{family}: cov", cov, above=0)


def normal(*, mean: float, std: float | None = None, cov: float | None = None) -> Any:
    """A frozen scipy normal distribution. Give `std` or `cov` (std / |mean|)."""
    return stats.norm(*_mean_and_std("normal", mean, std, cov))


def lognormal(*, mean: float, std: float | None = None, cov: float | None = None) -> Any:
    """A frozen scipy lognormal distribution; the moments are of the variable, not of its logarithm."""
    mean, std = _mean_and_std("lognormal", mean, std, cov, positive=True)
    log_variance = math.log1p((std / mean) ** 2)
    return stats.lognorm(math.sqrt(log_variance), scale=mean * math.exp(-log_variance / 2))


def gumbel(*, mean: float, std: float | None = None, cov: float | None = None) -> Any:
    """A frozen scipy Gumbel distribution of maxima. Give `std` or `cov`."""
    mean, std = _mean_and_std("gumbel", mean, std, cov)
    scale = std * math.sqrt(6) / math.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def weibull(*, mean: float, std: float | None = None, cov: float | None = None) -> Any:
    """A frozen scipy two-parameter Weibull distribution of minima. Give `std` or `cov`."""
    mean, std = _mean_and_std("weibull", mean, std, cov, positive=True)
    spread = number("weibull: cov (std / mean)", std / mean, above=1e-5, below=1e3)

    def excess(shape: float) -> float:
        return special.gammaln(1 + 2 / shape) - 2 * special.gammaln(1 + 1 / shape) - math.log1p(spread**2)

    shape = optimize.brentq(excess, 0.05, 1e6)
    return stats.weibull_min(shape, scale=mean / special.gamma(1 + 1 / shape))


def gamma(*, mean: float, std: float | None = None, cov: float | None = None) -> Any:
    """A frozen scipy gamma distribution. Give `std` or `cov`."""
    mean, std = _mean_and_std("gamma", mean, std, cov, positive=True)
    return stats.gamma((mean / std) ** 2, scale=std**2 / mean)


def uniform(*, mean: float, std: float | None = None, cov: float | None = None) -> Any:
    """A frozen scipy uniform distribution. Give `std` or `cov`."""
    mean, std = _mean_and_std("uniform", mean, std, cov)
    half_width = std * math.sqrt(3)
    return stats.uniform(mean - half_width, 2 * half_width)
