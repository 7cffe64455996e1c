"""Inverse importance sampling: Pf is the target's integral times the mean of I/ℓ under the target."""

import math
from dataclasses import dataclass

import numpy as np

from alhmc.arrays import Array, effective_size


def chain_effective_size(values: Array) -> float:
    """The effective size of (draws, chains) values; chains that disagree lower it (Gelman et al., 2013)."""
    draws, chains = values.shape
    if draws < 4 or not values.var() > 0:
        return float(chains)
    centred = values - values.mean(axis=0)
    spectrum = np.abs(np.fft.rfft(centred, 2 * draws, axis=0)) ** 2
    covariances = np.fft.irfft(spectrum, axis=0)[:draws].mean(axis=1) / draws
    total = covariances[0] + values.mean(axis=0).var(ddof=1)
    correlations = 1 - (covariances[0] - covariances) / total
    pairs = correlations[: draws // 2 * 2].reshape(-1, 2).sum(axis=1)
    pairs = np.minimum.accumulate(pairs.clip(min=0))
    return float(draws * chains / max(2 * pairs.sum() - 1, 1.0))


@dataclass
class Estimate:
    pf: float
    cov: float
    #: The effective number of fresh samples behind it, and of the chains' samples.
    fresh_size: float
    chain_size: float
    #: Whether the chains and the fresh samples agree on the mean of I/ℓ.
    consistent: bool


def estimate(target_weights: Array, failure_weights: Array, chain_values: Array) -> Estimate:
    """From h/Q and I·f/Q at fresh samples of Q, and I/ℓ at the (draws, chains) states of the chains.

    The chains give the mean of I/ℓ, and so do the fresh samples; the two are weighed to the least variance.
    """
    constant, direct = float(target_weights.mean()), float(failure_weights.mean())
    chain_size = chain_effective_size(chain_values)
    if not direct > 0:
        return Estimate(0.0, math.inf, 0.0, chain_size, consistent=False)
    # Relative errors of the two estimates: the direct one, and the constant times the chains' mean.
    covariance = np.cov(failure_weights / direct, target_weights / constant) / len(target_weights)
    chain_mean = float(chain_values.mean())
    if not chain_mean > 0:
        return Estimate(
            direct, math.sqrt(covariance[0, 0]), effective_size(failure_weights), chain_size, consistent=False
        )
    covariance[1, 1] += chain_values.var() / chain_mean**2 / chain_size
    difference = covariance[0, 0] + covariance[1, 1] - 2 * covariance[0, 1]
    consistent = abs(math.log(constant * chain_mean / direct)) <= 3.5 * math.sqrt(difference) + 0.1
    share = (
        float(np.clip((covariance[0, 0] - covariance[0, 1]) / difference, 0, 1))
        if consistent and difference > 0
        else 0.0
    )
    mix = np.array([1 - share, share])
    pf = float(mix @ [direct, constant * chain_mean])
    return Estimate(pf, math.sqrt(mix @ covariance @ mix), effective_size(failure_weights), chain_size, consistent)
