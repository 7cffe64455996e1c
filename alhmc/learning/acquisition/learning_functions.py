"""Learning criteria: which samples teach most."""

import numpy as np
from scipy import special

from alhmc.arrays import Array, resample
from alhmc.learning.data.design import ExperimentalDesign
from alhmc.learning.estimation.three_fold import ThreeFold
from alhmc.learning.metamodel.metamodel import Metamodel

CRITERIA = ("impact", "u", "eff")
_SHORTLIST = 200
_SPENT = 1e-3
# In standard deviations of each input: how far the candidates scatter around a mode's failing runs.
_AROUND = 1.0


def misclassification(u: Array) -> Array:
    """The chance of a wrong sign, allowing one in ten for errors twice as large as the surrogate thinks."""
    distance = np.abs(u).clip(max=40)
    return np.asarray(0.9 * special.ndtr(-distance) + 0.1 * special.ndtr(-distance / 2))


def expected_feasibility(u: Array, std: Array) -> Array:
    """E[max(2σ - |g|, 0)] (Bichon et al., 2008)."""

    def excess(level: Array) -> Array:
        return np.asarray(level * special.ndtr(level) + np.exp(-0.5 * level**2) / np.sqrt(2 * np.pi))

    distance = np.abs(u).clip(max=30)
    return np.asarray(std * (excess(2 - distance) - 2 * excess(-distance) + excess(-2 - distance)))


def enrich(
    criterion: str,
    estimate: ThreeFold,
    design: ExperimentalDesign,
    pending: Array,
    metamodel: Metamodel,
    count: int,
    rng: np.random.Generator,
) -> tuple[Array, float]:
    """Up to `count` points that differ from each other, and the criterion's value at the first.

    Candidates are drawn in proportion to their probability and their chance of being misclassified. After each
    choice, and first for each `pending` run, the others' doubt is cut by what that run will tell about them.
    """
    allowed = design.crash_margin(estimate.samples.z) > 0
    doubt = estimate.samples.weights * misclassification(estimate.u) * allowed
    if not doubt.sum() > 0:
        return estimate.samples.z[:0], np.nan
    rows, repeats = np.unique(resample(doubt, max(_SHORTLIST, 6 * count), rng), return_counts=True)
    # Where a run gives only a sign, or another mode's value, the likeliest doubts are not the places that teach most.
    failing = estimate.samples.weights * allowed * (estimate.u <= 0)
    others = np.setdiff1d(resample(failing, _SHORTLIST // 5, rng), rows) if failing.any() else rows[:0]
    rows, repeats = np.r_[rows, others], np.r_[repeats, np.zeros(len(others))]
    z, u, governing, std = (part[rows] for part in (estimate.samples.z, estimate.u, estimate.governing, estimate.std))
    if metamodel.is_piecewise or len(pending):
        beside_modes = (
            _where_modes_show(design, metamodel, governing, repeats, rng) if metamodel.is_piecewise else z[:0]
        )
        z = np.vstack([z, beside_modes, pending])
        (u, governing, std), repeats = metamodel.u_function(z), np.pad(repeats, (0, len(z) - len(repeats)))
    shares = repeats / repeats.sum()
    covariance = metamodel.correlation(z, governing)
    yields = metamodel.yields(z, governing, u)[:, None]
    chosen, values = list(range(len(z) - len(pending), len(z))), []
    for row in chosen:
        covariance = _after_run(covariance, row)
    while len(chosen) < len(pending) + count:
        left = covariance.diagonal().clip(1e-12, 1.0)
        now = u / np.sqrt(left)
        if criterion == "impact":
            explained = yields * (covariance**2 / np.outer(left, left)).clip(max=1.0)
            score = (1 - np.sqrt(1 - explained)) @ (shares * np.sqrt(left))  # doubt falls with σ
        else:
            score = -np.abs(now) if criterion == "u" else expected_feasibility(now, std * np.sqrt(left))
        score[chosen] = -np.inf
        best = int(score.argmax())
        if score[best] == -np.inf:
            break
        chosen.append(best)
        values.append(abs(float(score[best])))
        covariance = _after_run(covariance, best)
    return z[chosen[len(pending) :]], values[0] if values else np.nan


def _after_run(covariance: Array, row: int) -> Array:
    told = np.outer(covariance[:, row], covariance[row]) / (np.clip(covariance[row, row], 1e-12, 1.0) + _SPENT)
    return np.asarray(
        (covariance - told).clip(-1.0, 1.0)
    )  # that of a user's surrogate is a guess, and may be indefinite


def _where_modes_show(
    design: ExperimentalDesign, metamodel: Metamodel, doubted: Array, doubts: Array, rng: np.random.Generator
) -> Array:
    """Points around the failing runs of the doubted modes. Elsewhere another mode's value hides theirs."""
    u, governing, _ = metamodel.u_function(design.completed)
    runs, modes = design.completed[u <= 0], governing[u <= 0]
    weights = np.array([doubts[doubted == mode].sum() / (modes == mode).sum() for mode in modes])
    if not weights.any():
        return runs[:0]
    centres = runs[resample(weights, _SHORTLIST // 3, rng)]
    points = centres + _AROUND * rng.standard_normal(centres.shape)
    return np.asarray(points[design.crash_margin(points) > 0])
