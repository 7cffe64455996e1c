"""Distributions of other libraries, tried against their own samples before the first run.

The samples are seeded, so a distribution passes always or never.
"""

import contextlib
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import special

from alhmc.arrays import Array

_SAMPLES, _SAMPLES_OF_OPENTURNS = 2000, 400
# In standard errors. A sound distribution differs by this much once in 5e8 comparisons.
_SIGNIFICANT = 6.0
_MOST_AXES_TRIED = 12
# In interquartile ranges.
_STEPS = (0.2, 1.0)
_SCORES_TRIED, _LARGEST_SCORE_ERROR = np.arange(-4.0, 4.5), 0.01
_ADVICE = "Give it in units of about 1, or as a scipy distribution"


def check_density(
    sample: Callable[[int, np.random.Generator], Array], log_density: Callable[[Array], Array], bounds: Array
) -> None:
    """Metropolis accepts a step from a density's own samples just as often as the opposite step."""
    x = sample(_SAMPLES, np.random.default_rng(0))
    here, (low, high) = log_density(x), np.quantile(x, [0.25, 0.75], axis=0)

    def acceptance(step: Array) -> Array:
        is_inside = ((x + step > bounds[:, 0]) & (x + step < bounds[:, 1])).all(axis=1)
        with np.errstate(all="ignore"):
            return np.where(is_inside, np.nan_to_num(np.exp(np.minimum(log_density(x + step) - here, 0))), 0.0)

    dim = x.shape[1]
    for axis in range(0, dim, 1 + dim // _MOST_AXES_TRIED):
        for step in np.outer(_STEPS, (high - low) * (np.arange(dim) == axis)):
            difference = acceptance(step) - acceptance(-step)
            if abs(difference.mean()) > _SIGNIFICANT * difference.std() / np.sqrt(len(x)):
                raise ValueError(
                    f"inputs: the log_prob of the torch distribution does not fit its own samples in x{axis + 1}, as "
                    "when it is finite where no sample can lie. Give it as a JointDensity with bounds, or by marginals"
                )


def check_marginal_of_openturns(label: str, distribution: Any, adapter: Any) -> None:
    tails = special.ndtr(-np.abs(_SCORES_TRIED))
    found = np.where(_SCORES_TRIED < 0, adapter.cdf(adapter.ppf(tails)), adapter.sf(adapter.isf(tails)))
    errors = np.nan_to_num(np.abs(special.ndtri(found) - special.ndtri(tails)), nan=np.inf)
    # Where the density is infinite at a bound, the quantile rounds onto that bound and no CDF can tell it apart.
    is_wrong = (errors > _LARGEST_SCORE_ERROR) & ((found > 0) | (np.abs(_SCORES_TRIED) < 2))
    if is_wrong.any():
        worst = int(np.where(is_wrong, tails, 0).argmax())
        raise ValueError(
            f"{label}: OpenTURNS's quantiles do not invert its own CDF, which gives {found[worst]:.3g} for "
            f"{tails[worst]:.3g}. {_ADVICE}"
        )
    if not _are_independent_uniforms(adapter.cdf(_samples_of_openturns(distribution))):
        raise ValueError(f"{label}: the CDF of the OpenTURNS distribution does not fit its own samples. {_ADVICE}")


def check_joint_of_openturns(distribution: Any, law: Any) -> None:
    """Of continuous variables, which `law` has to turn into independent standard normals and back."""
    x = _samples_of_openturns(distribution)
    u = law.to_standard(x)
    comes_back = np.median(np.abs(law.to_physical(u) - x), axis=0) <= _LARGEST_SCORE_ERROR * x.std(axis=0)
    if not (_are_independent_uniforms(special.ndtr(u)) and comes_back.all()):
        raise ValueError(
            "inputs: the dependence that the OpenTURNS distribution declares does not fit its own samples. Give it "
            "in units of about 1, or as marginals with a copula"
        )


def _are_independent_uniforms(columns: Array) -> bool:
    count = len(columns)
    # Kolmogorov's distance has a standard error of at most that of a median.
    distance = np.abs(np.sort(columns, axis=0) - ((np.arange(count) + 0.5) / count)[:, None]).max()
    correlation = np.abs(np.triu(np.atleast_2d(np.corrcoef(columns.T)), 1)).max()
    return bool(max(2 * distance, correlation) * np.sqrt(count) <= _SIGNIFICANT + 1)


def _samples_of_openturns(distribution: Any) -> Array:
    with _seeded(sys.modules["openturns"].RandomGenerator):
        return np.array(distribution.getSample(_SAMPLES_OF_OPENTURNS))


@contextlib.contextmanager
def _seeded(generator: Any) -> Iterator[None]:
    """OpenTURNS has only a global generator, which is left as it was."""
    state = generator.GetState()
    generator.SetSeed(0)
    try:
        yield
    finally:
        generator.SetState(state)
