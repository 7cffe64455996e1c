"""Samples on the surrogate of what a measurement would find: in all structures, and in those that fail."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special
from scipy.stats import qmc

from alhmc.arrays import Array, effective_size
from alhmc.estimators.integration.margin import Margin
from alhmc.estimators.integration.samples import WeightedSamples
from alhmc.learning.decisions.quantity import QuantityModel
from alhmc.learning.decisions.saving import Sampled
from alhmc.learning.estimation.events import Events
from alhmc.learning.estimation.integrators import Integrators, varying_inputs
from alhmc.learning.estimation.three_fold import ThreeFold
from alhmc.learning.query import Query
from alhmc.learning.state import Fitted

_TYPICAL, _MOST_NUMBERS = 2**16, 4e6
# A tail of the quantity is sampled anew from where only so many samples are left, if it holds this share of Pf.
_LEFT_IN_A_TAIL, _SHARE_IN_A_TAIL, _MOST_TAILS = 500, 0.02, 6
_HINTS = 200


@dataclass(frozen=True)
class Points:
    """Weighted latent points, shape (n, d), with the predicted quantity and its σ at each."""

    z: Array
    weights: Array
    values: Array
    std: Array

    @classmethod
    def at(cls, z: Array, weights: Array, model: QuantityModel) -> "Points":
        return cls(z, weights, *model.predict(z))

    @classmethod
    def joined(cls, parts: Sequence["Points"], share: float = 1.0) -> "Points":
        z, weights, values, std = (np.concatenate(one) for one in zip(*(vars(p).values() for p in parts), strict=True))
        return cls(z, share * weights, values, std)

    def among(self, mask: Array) -> "Points":
        return Points(self.z[mask], self.weights[mask], self.values[mask], self.std[mask])

    def sampled(self, errors: Array | float = 0.0) -> Sampled:
        """Return the values, each moved by so many of its σ."""
        return Sampled(self.values + errors * self.std, self.weights)


def typical_points(state: Fitted, query: Query, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return latent points of the inputs without any evidence, and weights that sum to 1. `count` is a power of 2."""
    if not state.space.is_normal:
        z = state.space.sample(count, rng)[0].numpy()
    else:
        z = special.ndtri(qmc.Sobol(state.space.dim, seed=rng).random(count).clip(1e-12, 1 - 1e-12))
    return query.lift(z), np.full(len(z), 1 / len(z))


def with_all_inputs(state: Fitted, z: Array, rng: np.random.Generator) -> Array:
    """Return the points with random values in the directions that the estimate of Pf has left out.

    The limit state does not vary in those directions, but the quantity that a decision reads may do so.
    """
    inputs, z = varying_inputs(state), z[:, : state.space.dim]
    return inputs.lift(inputs.project(z), rng) if inputs.is_oblique else z


def failing_points(
    state: Fitted, estimates: Sequence[ThreeFold], model: QuantityModel, rng: np.random.Generator
) -> list[Points]:
    """Return the samples of the lower bound's domain, of the predicted one and of the upper bound's.

    The `estimates` are independent estimates of the same Pf, whose samples are pooled.
    """
    by_bound: list[list[Points]] = [[], [], []]
    for estimate in estimates:
        inside = estimate.u <= max(estimate.spread)
        z = with_all_inputs(state, estimate.samples.z[inside], rng)
        points = Points.at(z, estimate.samples.weights[inside], model)
        for parts, k in zip(by_bound, estimate.spread, strict=True):
            parts.append(points.among(estimate.u[inside] <= k))
    return [Points.joined(parts, 1 / len(estimates)) for parts in by_bound]


def all_points(
    state: Fitted, estimates: Sequence[ThreeFold], failing: Points, model: QuantityModel, rng: np.random.Generator
) -> Points:
    """Return samples of all structures that agree with the evidence. They resolve the tails where failures lie."""
    estimate = estimates[0]
    if estimate.given is None:
        count = min(_TYPICAL, 2 ** int(math.log2(_MOST_NUMBERS / state.space.dim)))
        points = Points.at(*typical_points(state, estimate.query, count, rng), model)
    else:
        agreeing = WeightedSamples.mean_of([one.given.agreeing for one in estimates if one.given is not None])
        points = Points.at(agreeing.z, agreeing.weights / agreeing.weights.sum(), model).among(agreeing.weights > 0)
    for sign in (1.0, -1.0):
        for _ in range(_MOST_TAILS):
            if (refined := _with_its_tail(state, estimate, points, failing, model, sign, rng)) is None:
                break
            points = refined
    return points


def _with_its_tail(
    state: Fitted,
    estimate: ThreeFold,
    points: Points,
    failing: Points,
    model: QuantityModel,
    sign: float,
    rng: np.random.Generator,
) -> Points | None:
    """Sample the lower tail of `sign` times the quantity anew. Returns None if that would add nothing."""
    order = np.argsort(sign * points.values)
    sizes = points.weights[order].cumsum() ** 2 / (points.weights[order] ** 2).cumsum().clip(min=1e-300)
    edge = sign * points.values[order[np.argmax(sizes >= min(_LEFT_IN_A_TAIL, sizes.max() / 4))]]
    tail, of_failures = points.among(sign * points.values < edge), failing.among(sign * failing.values < edge)
    if of_failures.weights.sum() <= _SHARE_IN_A_TAIL * failing.weights.sum():
        return None
    scale = max(float(np.median(edge - sign * of_failures.values)), 1e-300)
    events = Events.of(state.model, estimate.query)
    parts = [lambda z: (sign * model.predict(z)[0] - edge) / scale + 1e-9]
    evidence = 1.0
    if estimate.given is not None and events.agreement is not None:
        parts, evidence = [*parts, *events.agreement.parts(estimate.given.spread.centre)], estimate.given.pf
    width = events.dim + events.further
    hints = [one.z[rng.permutation(len(one.z))[:_HINTS]] for one in (tail, of_failures)]
    hints = [np.pad(z, ((0, 0), (0, width - z.shape[1]))) for z in hints] + [estimate.wide_samples(_HINTS, rng)]
    everywhere = replace(state, active=state.whole)
    found = (
        Integrators()
        .of(everywhere, estimate.query, events.further)
        .precise(Margin.of_all(parts), np.vstack(hints), rng)
    )
    if min(found.size, effective_size(found.weights)) <= effective_size(tail.weights):
        return None
    rest, finer = points.among(sign * points.values >= edge), Points.at(found.z, found.weights / evidence, model)
    share = (1 - finer.weights.sum()) / rest.weights.sum()
    return Points.joined([replace(rest, weights=share * rest.weights), finer])
