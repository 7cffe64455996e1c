"""The run that checks a met target at its design values.

The other validation points lie far from all runs, so they may never test the place where failure is likeliest. This
one lies where the surrogate's margin is least at the β which the verdict claims. If the surrogate has the direction of
failure about right but not its distance, this run fails.
"""

import numpy as np
import torch
from scipy import special
from scipy.cluster.vq import vq

from alhmc.arrays import Array
from alhmc.estimators.integration.margin import Margin
from alhmc.learning.estimation.three_fold import SEARCHED_SHARE
from alhmc.learning.exploration.local_minima import NEAR
from alhmc.learning.state import State

_STEPS = 6


def design_values(state: State) -> Array:
    """Return the design values as one latent point, shape (1, d), if the target seems to be met.

    No point is returned if the model has already been run near it, or if the solver crashes there.
    """
    if not state.estimate.verdict:
        return state.taken[:0]
    point = _likeliest_failure(state)
    if state.space.is_normal:  # only then does the distance from the centre give the probability
        point = _worst_at_the_target(state, point)
    is_new = vq(point, state.taken, check_finite=False)[1] > NEAR
    return np.asarray(point[is_new & (state.design.crash_margin(point) > 0)] if len(point) else point)


def _likeliest_failure(state: State) -> Array:
    """Return the likeliest sample that fails, or else that is in doubt, shape (1, d). Without samples there is none."""
    estimate, reachable = state.estimate, state.reachable
    failing = reachable & (estimate.u <= 0)
    z = estimate.samples.z[failing if failing.any() else reachable]
    return z[[state.whole.log_density(z).argmax()]] if len(z) else z


def _worst_at_the_target(state: State, likeliest: Array) -> Array:
    """Search for the least margin at the claimed β, by the inverse FORM of Der Kiureghian, Zhang and Li (1994).

    The search begins towards the `likeliest` failure if there is one, and keeps its period and its classes.
    """
    estimate, (centre, covariance) = state.estimate, _moments(state)
    of_an_instant = estimate.allowed * estimate.rarity / (1.0 if estimate.given is None else estimate.given.pf or 1.0)
    beta = max(-special.ndtri(SEARCHED_SHARE * of_an_instant), 1.0)
    model, fixed = state.model.of_mode(estimate.query.mode), list(state.whole.classes.variables)
    margin, start = Margin(lambda z: model.margin(z, 0.0)), likeliest if len(likeliest) else estimate.query.lift(centre)
    centre[:, fixed], covariance[fixed], covariance[:, fixed] = start[:, fixed], 0.0, 0.0
    precision = np.linalg.pinv(covariance, hermitian=True)

    def at_the_target(way: Array) -> Array:
        length = float(np.sqrt(max((way @ precision @ way.T).item(), 0.0)))
        return np.asarray(centre + beta * way / length if length > 0 else centre)

    points = [at_the_target(start - centre)]
    for _ in range(_STEPS):
        slope = margin.with_gradient(torch.from_numpy(points[-1]))[1].numpy()
        steepest = at_the_target(-np.nan_to_num(slope) @ covariance)
        points.append(at_the_target(steepest + points[-1] - 2 * centre))  # half a step, which damps any oscillation
    z = state.whole.classes.snapped(np.vstack(points))
    return np.asarray(z[[margin.function(z).argmin()]])


def _moments(state: State) -> tuple[Array, Array]:
    """Return the mean of the latent inputs given any evidence, shape (1, d), and their covariance."""
    given, dim = state.estimate.given, state.space.dim
    if given is None or not given.pf:
        return np.zeros((1, dim)), np.eye(dim)
    z, weights = given.agreeing.z[:, :dim], given.agreeing.weights
    return np.average(z, axis=0, weights=weights)[None], np.atleast_2d(np.cov(z.T, aweights=weights, bias=True))
