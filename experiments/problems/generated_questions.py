"""Generated problems for what is asked beside a plain Pf: with a coarse model, evidence, a seed or many gradients."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special, stats

import alhmc
from alhmc.arrays import Array
from experiments.problems.families import FAMILIES, Response
from experiments.problems.generated import SMALLEST_INPUT, failure_domain, in_scores, probability, start
from experiments.problems.guided import quadratic

_BULK = 100_000
# Of those that a family draws, where a study is slow.
_MOST_INPUTS = 4


def _model(dim: int, outputs: dict[str, Response]) -> Callable[..., dict[str, Array]]:
    """It reads the first `dim` inputs alone."""
    names = [f"x{axis + 1}" for axis in range(dim)]

    def model(**inputs: Array) -> dict[str, Array]:
        x = np.column_stack([inputs[name] for name in names]).clip(min=SMALLEST_INPUT)
        return {name: output(x) for name, output in outputs.items()}

    keywords = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY) for name in names]
    model.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    return model


@functools.cache
def on_two_meshes(family: str, index: int, roughness: float = 0.0) -> tuple[alhmc.Problem, alhmc.Problem]:
    """A last input resists what the model gives. The coarse model feels each input a little differently, and is low.

    It may be rough by a share of its result, as one that is meshed anew for each run is.
    """
    rng, marginals = start(family, index)
    dim, response = len(marginals), FAMILIES[family](rng, len(marginals))
    marginals.append(stats.lognorm(0.05))
    utilisation = in_scores(lambda x: response(x[:, :-1]) / x[:, -1], marginals)
    limit, centres = failure_domain(utilisation, dim + 1, rng.uniform(2, 6), rng)
    reference = probability(lambda z: utilisation(z) >= limit, centres, rng)
    shifts, powers = 1 + 0.02 * rng.standard_normal(dim), 0.2 * rng.standard_normal(dim) / dim**0.5

    def on_the_coarse_mesh(x: Array) -> Array:
        ripple = 1 + roughness * np.sin(1e4 * x.sum(axis=1))
        return np.asarray(0.9 * response(x * shifts) * (x**powers).prod(axis=1) * ripple)

    fine, coarse = (
        alhmc.Problem(marginals, f"{limit} * x{dim + 1} - effect", model=_model(dim, {"effect": one}), vectorized=True)
        for one in (response, on_the_coarse_mesh)
    )
    fine.reference = reference
    return fine, coarse


@functools.cache
def after_a_test(family: str, index: int, is_cut_off: bool = False, has_evidence: bool = True) -> alhmc.Problem:
    """A test fixes the loads: half of the inputs and a further one. Its result was measured, or kept under a limit.

    A result that is cut off ends a little beyond failure; every other one runs away before that, as a crack does.
    """
    rng, marginals = start(family, index)
    marginals = marginals[:_MOST_INPUTS]
    dim, response = len(marginals), FAMILIES[family](rng, len(marginals))
    is_load, bulk = rng.permutation(dim) < dim // 2, rng.standard_normal((_BULK, dim + 2))
    spread = float(stats.iqr(in_scores(response, marginals)(bulk)))
    marginals.append(stats.gumbel_r(1, 0.1))

    def in_service(x: Array) -> Array:
        return np.asarray(response(x[:, :dim]) + 2 * spread * (x[:, dim] - 1))

    def tested(x: Array) -> Array:
        return response(np.where(is_load, 1.0, x[:, :dim]))

    effect, in_test = in_scores(in_service, marginals), in_scores(tested, marginals)
    usual, value = np.quantile(in_test(bulk), [0.5, rng.uniform(0.5, 0.9)]).tolist()
    std, is_measured, runs_away = 0.3 * spread, rng.random() < 0.5 and not is_cut_off, rng.random() < 0.5

    def agrees(z: Array) -> Array:
        """A last score accepts a measurement with a chance in proportion to its likelihood."""
        if is_measured:
            return np.asarray(special.log_ndtr(z[:, -1]) <= -0.5 * ((in_test(z) - value) / std) ** 2)
        return np.asarray((in_test(z) <= value) | (not has_evidence))

    def if_it_agrees(z: Array) -> Array:
        return np.where(agrees(z), effect(z), usual - 100 * spread)

    limit, centres = failure_domain(if_it_agrees, dim + 2, rng.uniform(2.5, 5), rng)

    def shown(y: Any) -> Any:
        if not is_cut_off:
            return y
        way = np.minimum((y - usual) / (limit - usual), 1.2)
        return 1 / (1.22 - way) if runs_away else way

    model = _model(dim + 1, {"effect": lambda x: shown(in_service(x)), "in_test": lambda x: shown(tested(x))})
    given = alhmc.measured("in_test", value, std=std) if is_measured else f"in_test <= {shown(value)}"
    problem = alhmc.Problem(
        marginals, f"{shown(limit)} - effect", model=model, vectorized=True, given=[given] * has_evidence
    )
    problem.reference = probability(lambda z: if_it_agrees(z) >= limit, centres, rng) / agrees(bulk).mean()
    return problem


@functools.cache
def with_scatter(family: str, index: int) -> alhmc.Problem:
    """A seed adds a normal, a Gumbel or a lognormal peak, as large as what all the other inputs do."""
    rng, marginals = start(family, index)
    marginals = marginals[:_MOST_INPUTS]
    dim, response = len(marginals), FAMILIES[family](rng, len(marginals))
    effect, z = in_scores(response, marginals), rng.standard_normal((_BULK, dim))
    peak = [stats.norm(), stats.gumbel_r(), stats.lognorm(0.4)][rng.integers(3)]
    size = float(stats.iqr(found := effect(z))) * rng.uniform(0.7, 1.5) / float(np.ptp(peak.ppf([0.25, 0.75])))
    limit = float(np.quantile(found + size * peak.rvs(_BULK, random_state=rng), 1 - 10 ** -rng.uniform(1.5, 2.5)))

    def model(motion: int, **inputs: float) -> dict[str, float]:
        x = np.array([list(inputs.values())]).clip(min=SMALLEST_INPUT)
        return {"drift": response(x)[0] + size * peak.ppf(np.random.default_rng(motion).random())}

    inputs = {"motion": alhmc.seed()} | {f"x{axis + 1}": one for axis, one in enumerate(marginals)}
    problem = alhmc.Problem(inputs, f"{limit} - drift", model=model)
    problem.reference = float(peak.sf((limit - found) / size).mean())
    return problem


@functools.cache
def ageing(index: int, periods: int) -> tuple[alhmc.Problem, Array]:
    """With its rate under a yearly load. The capacity corrodes, drops in some year, hardens at first or fails late."""
    rng = np.random.default_rng([5, index])
    power, year_of_drop, width = rng.uniform(0.2, 0.6), rng.uniform(0.2, 0.8) * periods, rng.uniform(1, 3)

    def model(strength: Any, loss: Any, year: Any) -> dict[str, Any]:
        shares_lost = [
            (year / periods) ** power,
            special.expit((year - year_of_drop) / width),
            np.exp((1 - year) / width),
            np.exp((year - periods) / width),
        ]
        return {"capacity": strength * np.exp(-loss * shares_lost[index % len(shares_lost)])}

    strength, loss, load = (
        stats.lognorm(0.1),
        stats.lognorm(0.2, scale=0.3),
        stats.gumbel_r(rng.uniform(0.3, 0.4), 0.05),
    )
    drawn = strength.rvs((_BULK, 1), random_state=rng), loss.rvs((_BULK, 1), random_state=rng)
    survival = load.cdf(model(*drawn, np.arange(1, periods + 1))["capacity"]).cumprod(axis=1).mean(axis=0)
    inputs = {"strength": strength, "loss": loss, "load": load, "year": 1}
    return alhmc.Problem(inputs, "capacity - load", model=model), 1 - survival / np.r_[1.0, survival[:-1]]


@functools.cache
def bent_in_all_directions(index: int) -> alhmc.Problem:
    """Among 40 to 120 inputs, with bends of either sign that fall off with a drawn power."""
    rng = np.random.default_rng([1, index])
    dim, power = int(rng.integers(40, 121)), rng.uniform(1.3, 2.5)
    signs = np.r_[1.0, rng.choice([-0.1, 0.3], dim - 2)]
    bends = np.r_[0.0, rng.uniform(0.5, 2) * signs * np.arange(1, dim) ** -power]
    return quadratic(np.linalg.qr(rng.standard_normal((dim, dim)))[0], bends, rng.uniform(2.5, 4))


@functools.cache
def bent_one_way(index: int) -> alhmc.Problem:
    """The same with a rarer failure, and with bends that fall off slowly and are all concave or all convex."""
    rng = np.random.default_rng([4, index])
    dim, power, size = int(rng.integers(40, 151)), rng.uniform(1.3, 1.7), rng.choice([-1, 1]) * rng.uniform(0.1, 0.19)
    bends = np.r_[0.0, rng.uniform(0.5, 3), size * np.arange(1, dim - 1) ** -power]
    return quadratic(np.linalg.qr(rng.standard_normal((dim, dim)))[0], bends, rng.uniform(4, 5))


@functools.cache
def steep_valley(index: int) -> alhmc.Problem:
    """Among 30 to 80 inputs, with two or three walls that rise by drawn powers, and a floor beside the centre."""
    rng = np.random.default_rng([3, index])
    dim, walls, beta = int(rng.integers(30, 81)), int(rng.integers(2, 4)), rng.uniform(4, 5)
    floor, *across = np.linalg.qr(rng.standard_normal((dim, walls + 1)))[0].T
    slopes, powers = rng.uniform(1.5, 5, (walls, 1)) * across, 2 * rng.integers(1, 5, walls)
    offsets = rng.uniform(-0.3, 0.3, walls)
    problem = alhmc.Problem(
        alhmc.Inputs.standard_normal(dim),
        lambda x: beta - x @ floor + ((x @ slopes.T - offsets) ** powers).sum(axis=1),
        gradient=lambda x: powers * (x @ slopes.T - offsets) ** (powers - 1) @ slopes - floor,
        vectorized=True,
    )
    # No failure lies higher up a wall than this.
    places = rng.uniform(-1.5, 1.5, (10 * _BULK, walls))
    density = stats.norm.pdf(places + offsets, scale=np.linalg.norm(slopes, axis=1)).prod(axis=1)
    problem.reference = float(3.0**walls * np.mean(density * special.ndtr(-beta - (places**powers).sum(axis=1))))
    return problem


@functools.cache
def gentle_floor(index: int) -> alhmc.Problem:
    """Among 30 to 100 inputs, a valley whose one or two walls are thousands of times as steep as its floor."""
    rng = np.random.default_rng([6, index])
    dim, walls = int(rng.integers(30, 101)), 10 ** rng.uniform(3, 5, rng.integers(1, 3))
    bends = np.r_[0.0, walls, np.zeros(dim - len(walls) - 1)]
    return quadratic(np.linalg.qr(rng.standard_normal((dim, dim)))[0], bends, rng.uniform(2, 3.5))


@functools.cache
def first_passage(index: int) -> alhmc.Problem:
    """The largest of 150 steps of a process of 20 to 50 harmonics, with a drawn band of frequencies."""
    rng = np.random.default_rng([2, index])
    count, beta = int(rng.integers(20, 51)), rng.uniform(3.8, 5)
    phases = np.outer(np.arange(150), rng.uniform(0.1, 0.3) * rng.lognormal(0, rng.uniform(0.1, 0.6), count))
    rising = -np.expm1(-np.arange(1, 151) / rng.uniform(10, 60))[:, None]
    planes = rising * np.hstack([np.cos(phases), np.sin(phases)]) / count**0.5
    problem = alhmc.Problem(
        alhmc.Inputs.standard_normal(2 * count),
        lambda x: beta - (x @ planes.T).max(axis=1),
        gradient=lambda x: -planes[(x @ planes.T).argmax(axis=1)],
        vectorized=True,
    )
    # Each sample lies beyond one plane, and is shared among all that it lies beyond (Au and Beck, 2001).
    lengths = np.linalg.norm(planes, axis=1)
    alone = special.ndtr(-beta / lengths)
    chosen = rng.choice(len(planes), 20_000, p=alone / alone.sum())
    normals, z = planes[chosen] / lengths[chosen, None], rng.standard_normal((len(chosen), 2 * count))
    depths = -special.ndtri(rng.random(len(chosen)) * alone[chosen])
    z += (depths - (z * normals).sum(axis=1))[:, None] * normals
    problem.reference = float(alone.sum() * np.mean(1 / (z @ planes.T >= beta).sum(axis=1)))
    return problem
