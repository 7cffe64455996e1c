"""How log Pf changes with each input's mean and standard deviation.

Such a change moves every point of the inputs, and Pf changes by what flows across the limit state. With a stand-in for
g that flow is measured on the limit state itself. Without one it is the mean, over the failure samples, of what the
change does to their log density, which needs nothing of g but scatters far more.

Given evidence, Pf is a ratio of two probabilities, and its rate is the difference of theirs. Both domains are then
bounded by the evidence as well as by the limit state, so both rates are taken from the density.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from scipy import special

from alhmc.arrays import Array
from alhmc.diagnosis.margins import StandIn
from alhmc.inputs.seeds import Seed
from alhmc.inputs.shifts import shifts
from alhmc.inputs.steps import Stepped
from alhmc.inputs.transforms import MarginalTransform
from alhmc.samplers.space import NormalSpace, Space

_GRID_POINTS = 81
# A bound moves too, at an infinite speed in the scores. So the speed is held beyond these shares of the samples.
_HELD_FOR_FLOW, _HELD_FOR_DENSITY = 0.002, 0.05
# Evidence bounds a domain in its outer samples too, so less is held. Holding this many times more shows the bias.
_LEAST_HELD, _HELD_FOR_BIAS = 0.01, 3.0
# Speeds that differ by more than this factor across the samples are those near a bound.
_NEAR_A_BOUND = 8.0
# In standard deviations: the farthest that a sample is carried to the limit state in one step.
_LONGEST_STEP, _PROJECTIONS = 1.5, 3
# The log of the most by which curvature may weigh a sample, and the share of a bend's effect that it leaves.
_MOST_FOCUSED, _LEFT_BY_CURVATURE = 1.0, 0.3
_LEAST_RARITY = 0.05
# The corrections for a bend are of first order. On parabolas they are off by one to two times this share of their size.
_LEFT_BY_CORRECTION = 0.05
_MOST_EVALUATIONS, _FEWEST_POINTS = 60_000, 200
_POINTS_PER_CONTROL = 4
_MOST_NUMBERS = 1_000_000


class Rates(NamedTuple):
    """d log Pf by (variable, its mean or its standard deviation), and the standard errors."""

    values: Array
    errors: Array


class Domain(NamedTuple):
    """Equally weighted latent samples of a domain, shape (n, d), and how well they represent it."""

    z: Array
    #: How many independent samples they are worth.
    size: float
    #: The relative error of the probability of a part of the domain, if a surrogate has placed its boundary.
    doubt: float = 0.0


def rates_of_a_ratio(space: Space, numerator: Domain, denominator: Domain) -> Rates:
    """Return the rates of the ratio of two domains' probabilities. Their errors are taken to be independent."""
    above, below = (_rates_of_a_domain(space, domain) for domain in (numerator, denominator))
    return Rates(above.values - below.values, np.hypot(above.errors, below.errors))


def _rates_of_a_domain(space: Space, domain: Domain) -> Rates:
    """Return the mean of the score function, with the errors of sampling, of a held speed and of the surrogate.

    Relative errors of size `doubt` in the samples' weights shift a mean by at most that many standard deviations of its
    terms. Among many inputs only a part of them lines up with any one input, as in `rates_by_flow`.
    """
    z = domain.z[:: 1 + domain.z.size // _MOST_NUMBERS]
    size = max(min(domain.size, len(z)), 1.0)
    held = float(np.clip(size**-0.5, _LEAST_HELD, _HELD_FOR_DENSITY))
    terms, coarser = (_density_terms(space, z, share) for share in (held, _HELD_FOR_BIAS * held))
    of_holding = terms.mean(axis=0) - coarser.mean(axis=0)
    variance = terms.var(axis=0) / size + of_holding**2 + coarser.var(axis=0) * domain.doubt**2 / space.dim**0.5
    return Rates(terms.mean(axis=0), np.sqrt(variance))


def rates_by_flow(space: NormalSpace, groups: list[tuple[StandIn, Array]], size: float) -> Rates:
    """From failure samples, in groups with a stand-in each, that are worth `size` independent ones."""
    share = max(_MOST_EVALUATIONS / (space.dim + 1), _FEWEST_POINTS) / sum(len(z) for _, z in groups)
    parts = []
    for stand_in, own in groups:
        count = math.ceil(min(share, 1.0) * len(own))
        own = own[np.argsort(stand_in.values(own))[((np.arange(count) + 0.5) * len(own) / count).astype(int)]]
        on_limit, normals, depths = _onto_the_limit_state(stand_in, own)
        curvatures = stand_in.curvatures(on_limit, normals) if stand_in.is_smooth else np.zeros(len(own))
        parts.append((own, on_limit, normals, depths, curvatures))
    z, on_limit, normals, depths, curvatures = (np.concatenate(column) for column in zip(*parts, strict=True))
    unexplained = _LEFT_BY_CURVATURE if all(stand_in.is_smooth for stand_in, _ in groups) else 1.0
    weights, unsure = _surface_weights(on_limit, normals, depths, curvatures, unexplained, size)
    speeds = _speeds(space, space.scores(on_limit), _HELD_FOR_FLOW, only_near_bounds=False)[0]
    slopes = space.law.by_scores(on_limit, normals)
    towards_safety = slopes[:, :, None] * speeds
    if (changes := space.law.score_changes) is not None:
        pulls = -space.law.log_density_slopes(on_limit)
        towards_safety += (
            slopes[:, :, None] * _across(changes, pulls) + pulls[:, :, None] * _across(changes, slopes)
        ) / 2
    free = groups[0][0].free_axes(z)
    known_zero = (z + weights[:, None] * normals)[:, free]
    flows = _steadied(-weights[:, None, None] * towards_safety, known_zero, normals[:, free])
    of_samples = flows.var(axis=0) / min(size, len(z))
    of_bends = unsure**2 * np.mean(flows**2, axis=0)
    doubt = max(stand_in.doubt for stand_in, _ in groups)
    of_stand_in = doubt**2 * np.mean((weights.mean() * speeds) ** 2, axis=0) / space.dim**0.5
    return Rates(flows.mean(axis=0), np.sqrt(of_samples + of_bends + of_stand_in))


def _surface_weights(
    on_limit: Array, normals: Array, depths: Array, curvatures: Array, unexplained: float, size: float
) -> tuple[Array, float]:
    """The density on the limit state that each sample stands for, over Pf; and the share by which all may be off.

    `unexplained` is the share of the limit state's bending that its `curvatures` do not account for.
    """
    beta, is_known = -(on_limit * normals).sum(axis=1), np.isfinite(depths)
    depths = np.where(is_known, depths, 0.0).clip(min=0)
    # If the limit state were a plane there, that is its hazard, and a sample's rarity behind it is a unit exponential.
    hazards = np.exp(-0.5 * beta**2 - special.log_ndtr(-beta)) / np.sqrt(2 * np.pi) * is_known
    rarities = special.log_ndtr(-beta) - special.log_ndtr(-beta - depths)
    if not hazards.any():
        return hazards, 0.0
    # Behind a convex limit state there is less room, so a deep sample stands for more of it.
    weights = hazards * np.exp(np.clip(curvatures * depths, -_MOST_FOCUSED, _MOST_FOCUSED))
    # Corners change the mean rarity too. That is taken out as far as the normals scatter and the samples can show it.
    scatter = np.linalg.svd(normals[is_known] - normals[is_known].mean(axis=0), compute_uv=False)
    bend = unexplained * min(float(scatter.sum() / np.sqrt(is_known.sum()) / hazards.mean()), 1.0)
    trust, seen = bend**2 / (bend**2 + 1 / size), np.average(rarities, weights=weights)
    mean = max(1 + trust * (seen - 1), _LEAST_RARITY)
    weights = weights / mean * (1 - trust * (rarities - seen) / mean)
    correction = abs(weights.mean() / hazards.mean() - 1)
    return weights, math.hypot((1 - trust) * bend, _LEFT_BY_CORRECTION * correction)


def _steadied(flows: Array, known_zero: Array, normals: Array) -> Array:
    """Less what the samples' chance offset along the limit state adds: by Gauss's theorem `known_zero` averages 0."""
    if _POINTS_PER_CONTROL * known_zero.shape[1] > len(np.unique(known_zero[:, 0])):
        return flows
    across = normals.mean(axis=0) / (np.linalg.norm(normals.mean(axis=0)) or 1.0)
    controls = known_zero - np.outer(known_zero @ across, across)
    weights = np.linalg.pinv(controls - controls.mean(axis=0), rtol=1e-6) @ flows.reshape(len(flows), -1)
    return np.asarray(flows - (controls @ weights).reshape(flows.shape))


def rates_by_density(space: Space, z: Array, size: float) -> Rates:
    terms = _density_terms(space, z, _HELD_FOR_DENSITY)
    return Rates(terms.mean(axis=0), terms.std(axis=0) / np.sqrt(max(size, 1.0)))


def _density_terms(space: Space, z: Array, held: float) -> Array:
    """Return the score function at each sample, shape (n, variable, 2). `held` is as for `_speeds`."""
    scores = space.scores(z)
    if isinstance(space, NormalSpace):
        slopes, changes = space.law.log_density_slopes(z), space.law.score_changes
    else:
        slopes, changes = slopes_of_density(space, z), None
    speeds, stretches = _speeds(space, scores, held, only_near_bounds=True)
    terms = -(slopes[:, :, None] * speeds + stretches)
    if changes is not None and isinstance(space, NormalSpace):
        precision = space.law.by_scores(z, space.law.by_scores(z, np.eye(space.dim)).T)
        terms += slopes[:, :, None] * _across(changes, slopes) - np.einsum("ikj,ij->ik", changes, precision)
    return np.asarray(terms)


def _across(changes: Array, columns: Array) -> Array:
    return np.asarray((columns @ changes.reshape(-1, columns.shape[1]).T).reshape(len(columns), -1, 2))


def slopes_of_density(space: Space, z: Array) -> Array:
    step = 1e-5
    ends = [
        [space.log_density(torch.from_numpy(z + side * axis)) for side in (step, -step)] for axis in np.eye(space.dim)
    ]
    return np.nan_to_num(np.column_stack([(up - down).numpy() for up, down in ends]) / (2 * step), posinf=0, neginf=0)


def _onto_the_limit_state(stand_in: StandIn, z: Array) -> tuple[Array, Array, Array]:
    """The nearest points on it, its normals towards safety, and the samples' depths, which are infinite if unknown."""
    points, is_lost = z, np.zeros(len(z), dtype=bool)
    for _ in range(_PROJECTIONS):
        values, slopes = stand_in.with_slopes(points)
        sizes = np.linalg.norm(slopes, axis=1)
        is_flat = ~((sizes > 0) & np.isfinite(sizes))
        normals = np.where(is_flat[:, None], 0.0, slopes) / np.where(is_flat, 1.0, sizes)[:, None]
        steps = np.where(is_flat, 0.0, -values) / np.where(is_flat, 1.0, sizes)
        is_lost |= is_flat | (np.abs(steps) > 2 * _LONGEST_STEP)
        # From the sample itself, onto the tangent plane of the last point.
        depths = ((points - z) * normals).sum(axis=1) + steps.clip(-_LONGEST_STEP, _LONGEST_STEP)
        points = z + depths[:, None] * normals
    return points, normals, np.where(is_lost, np.inf, depths)


def _speeds(space: Space, scores: Array, held: float, only_near_bounds: bool) -> tuple[Array, Array]:
    """(n, variable, 2): how fast each score moves with the mean and the standard deviation, and that speed's slope."""
    speeds, stretches = np.full((2, *scores.shape, 2), np.nan)
    for column, own in enumerate(scores.T):
        grid = np.linspace(own.min() - 1e-3, own.max() + 1e-3, _GRID_POINTS)
        if (table := _speeds_on(space, column, grid)) is None:
            continue
        is_held = not only_near_bounds or not np.abs(table[0]).max() < _NEAR_A_BOUND * np.abs(table[0]).min()
        places = own.clip(*np.quantile(own, [held, 1 - held])) if is_held else own
        for kind, speed in enumerate(table):
            speeds[:, column, kind] = np.interp(places, grid, speed)
            stretches[:, column, kind] = np.interp(places, grid, np.gradient(speed, grid)) * (places == own)
    return speeds, stretches


def _speeds_on(space: Space, column: int, grid: Array) -> Array | None:
    if isinstance(space, NormalSpace):
        marginal = space.law.random[column]
        if isinstance(marginal, Stepped | Seed) or not space.law.is_free[column]:
            return None
        transform = MarginalTransform([marginal])
        moves, slopes = shifts(marginal, grid), transform.slopes(grid[:, None], transform.values(grid[:, None]))
    else:
        z = np.outer(grid, np.eye(space.dim)[column])
        x, (mean, std) = space.to_physical(z), list(space.moments.values())[column]
        moves = np.array([np.ones(len(grid)), (x[:, column] - mean) / std])
        slopes = space.pull_back(z, x, np.ones(x.shape))[:, column]
    return np.asarray(moves / np.ravel(slopes).clip(min=1e-300))
