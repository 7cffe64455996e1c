"""Generated problems with few printed digits or slight noise, as solvers have, and their true design points."""

import zlib
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

import alhmc
from alhmc.arrays import Array
from experiments.problems.families import FAMILIES, Response
from experiments.problems.generated import SMALLEST_INPUT, generated, start

#: The printed digits of the response, or its relative noise.
FLAWS = (3, 4, 5, 6, 7, 1e-5, 1e-4, 1e-3)
_STEP, _SPREADS, _ROUNDS, _TRIALS = 1e-6, (0.1, 0.03, 0.01), 12, 150


class Rough(NamedTuple):
    problem: alhmc.Problem
    clean: alhmc.Problem
    family: str
    flaw: float


def rough(index: int) -> Rough:
    family = list(FAMILIES)[index % len(FAMILIES)]
    flaw = FLAWS[np.random.default_rng([1, index]).integers(len(FLAWS))]
    clean, (rng, marginals) = generated(family, index), start(family, index)
    response, centre = FAMILIES[family](rng, len(marginals)), np.ones((1, len(marginals)))
    limit = clean.limit_state(centre)[0] + response(centre)[0]

    def margins(x: Array) -> Array:
        values = response(x.clip(min=SMALLEST_INPUT))
        if flaw >= 1:
            return np.asarray(limit - np.array([float(f"{value:.{flaw}g}") for value in values]))
        noise = np.array([np.random.default_rng(zlib.crc32(row.tobytes())).standard_normal() for row in x])
        return np.asarray(limit - values * (1 + flaw * noise))

    return Rough(alhmc.Problem(marginals, margins, vectorized=True), clean, family, flaw)


def true_beta(index: int, near: dict[str, float]) -> float:
    """Return the β of the clean problem's design point to which a descent from the point `near` leads.

    The descent turns a ray from the origin at random and keeps each turn that meets the limit state sooner, so kinks
    and jumps do not stop it. scipy's SLSQP then polishes the result.
    """
    case = rough(index)
    marginals, rng = start(case.family, index)[1], np.random.default_rng(index)

    def g(z: Array) -> Array:
        columns = [
            np.where(scores < 0, one.ppf(special.ndtr(scores)), one.isf(special.ndtr(-scores)))
            for one, scores in zip(marginals, z.T, strict=True)
        ]
        return np.asarray(case.clean.limit_state(np.column_stack(columns)))

    best = np.array([-special.ndtri(one.sf(value)) for one, value in zip(marginals, near.values(), strict=True)])
    best = _first_failures(g, best[None], float(np.linalg.norm(best)))[0]
    if not np.isfinite(best).all():
        return np.inf
    for spread in np.repeat(_SPREADS, _ROUNDS):
        rays = best + spread * rng.standard_normal((_TRIALS, len(best)))
        rays *= np.linalg.norm(best) / np.linalg.norm(rays, axis=1, keepdims=True)
        values = g(rays)
        if values.min() < 0:
            best = _first_failures(g, rays[[values.argmin()]], float(np.linalg.norm(best)))[0]

    def slope(z: Array) -> Array:
        values = g(np.vstack([z, z + _STEP * np.eye(len(z))]))
        return np.asarray((values[0] - values[1:]) / _STEP)

    fails = {"type": "ineq", "fun": lambda z: -g(z[None])[0], "jac": slope}
    with np.errstate(all="ignore"):
        polished = optimize.minimize(lambda z: z @ z / 2, best, jac=lambda z: z, constraints=fails, method="SLSQP").x
        is_valid = g(1.0001 * polished[None])[0] <= 0 and np.linalg.norm(polished - best) < 1
    return float(min(np.linalg.norm(best), np.linalg.norm(polished) if is_valid else np.inf))


def _first_failures(g: Response, rays: Array, around: float) -> Array:
    """Return the first failing point of each ray within half a standard deviation of this radius, or NaN."""
    radii, found = around + np.linspace(-0.5, 0.5, 1001), np.full(rays.shape, np.nan)
    for row, ray in enumerate(rays / np.linalg.norm(rays, axis=1, keepdims=True)):
        fails = g(np.outer(radii, ray)) <= 0
        if fails.any():
            found[row] = radii[fails.argmax()] * ray
    return found
