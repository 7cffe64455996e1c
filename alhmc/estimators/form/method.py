"""The first- and second-order reliability methods."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from alhmc.arrays import Array
from alhmc.estimators.form.design_point import ALLOWED_ERROR
from alhmc.estimators.form.findings import (
    Obstacle,
    contradiction,
    described,
    fails_everywhere,
    fields_of,
    nearest_modes,
    notes_on_sorm,
    open_study,
    own_probabilities,
    shortfall,
)
from alhmc.estimators.form.modes import RELEVANT, WRONG_SIDE, Modes
from alhmc.estimators.form.planes import Planes
from alhmc.models.definition import definition_of
from alhmc.models.problem import Problem
from alhmc.records.result import Result, set_modes
from alhmc.study.options import Tracking, Workdir, checked_options

NO_BOUND = (
    "FORM takes the limit state for a plane at each design point, and has no error bound: its interval is 0 to 1. "
    "For an interval use importance_sampling or active_learning."
)


def form(
    problem: Problem,
    *,
    seed: int | None = None,
    max_calls: int | None = None,
    executor: Any = None,
    workers: int | None = None,
    workdir: Workdir = None,
    on_error: str = "bound",
    retry_failed: bool = False,
    trust_stored: bool = False,
    tracking: Tracking = False,
    progress: bool | None = None,
) -> Result:
    """Find the design points on the exact model, and estimate the failure probability by FORM.

    The first-order reliability method (FORM) uses the problem's gradient if there is one, and finite differences
    otherwise. In a workdir of active learning, it starts from the design points that are known there. It refuses
    discrete inputs, seeds, joint densities and evidence.

    Parameters
    ----------
    problem : Problem
        The random inputs and the limit state.
    max_calls : int, optional
        The budget of model calls.
    seed, executor, workers, workdir, on_error, retry_failed, trust_stored, tracking, progress
        These options are common to all methods, and are described under `active_learning`.

    Returns
    -------
    Result
        Its `pf` is that of the tangent planes together. Each of its `modes` is a design point, with its `form_beta` and
        its second-order `sorm_beta`, which is None where SORM does not apply. FORM has no error bound, so `interval` is
        (0, 1) and `meets` returns None.

    Examples
    --------
    >>> import alhmc
    >>> inputs = {"R": alhmc.normal(mean=25, std=4), "S": alhmc.normal(mean=10, std=3)}
    >>> problem = alhmc.Problem(inputs, lambda R, S: R - S, named=True)
    >>> mode = alhmc.form(problem, seed=1).modes[0]
    >>> print(f"{mode['form_beta']:.1f}")
    3.0
    >>> print(f"{mode['alpha']['R']:.1f}, {mode['alpha']['S']:.1f}")
    0.8, -0.6
    """
    options = checked_options(locals())
    study, modes = open_study("form", definition_of(problem), {}, options)
    with study:
        obstacle = shortfall(modes) or _imprecision(modes) or _safe_beyond_the_planes(modes)
        pf, shares = _probability(modes, np.random.default_rng([study.seed, 2]))
        study.events.step({"calls": study.evaluator.calls, "pf": pf})
        result = study.result(
            pf=pf,
            cov=math.inf,
            interval=(0.0, 1.0),
            converged=obstacle is None,
            stop_reason="the design points were found" if obstacle is None else obstacle[0],
            warnings=[*([] if obstacle is None else [obstacle[1]]), *notes_on_sorm(modes), NO_BOUND],
            response_pf=_of_responses(modes, np.random.default_rng([study.seed, 3])),
            failures=None,
            **fields_of(modes),
        )
        set_modes(result, *described(modes, shares))
        return study.finish(result)


def _probability(modes: Modes, rng: np.random.Generator) -> tuple[float, Array]:
    """Return the probability of the planes together, and a weight for each of the system's design points."""
    points = modes.points
    shares = own_probabilities(points)
    if fails_everywhere(modes) or not points:
        return float(modes.side < 0), shares
    if modes.is_series and len(points) == 1:
        return float(shares[0]), shares
    domain = modes.planes.failure_domain(modes.responses.space, rng)
    if modes.side < 0:
        return domain.probability, shares
    if modes.is_series:
        return min(domain.probability, float(shares.sum())), shares
    return domain.probability, np.bincount(nearest_modes(points, domain.z), domain.weights, len(points))


def _of_responses(modes: Modes, rng: np.random.Generator) -> list[float] | None:
    """Return each response's own probability by its planes, or None if there is only one response."""
    if len(modes.signs) == 1:
        return None
    probabilities = []
    for response, sign in enumerate(modes.signs):
        points = [replace(point, members=(0,)) for point in modes.own if point.response == response]
        if len(points) > 1:
            planes = Planes(np.array([sign]), points)
            probabilities.append(planes.failure_domain(modes.responses.space, rng).probability)
        else:
            probabilities.append(float(own_probabilities(points)[0] if points else sign < 0))
    return probabilities


def _imprecision(modes: Modes) -> Obstacle | None:
    """Return an obstacle if the β of a design point that matters is not known well enough."""
    points = modes.points
    vague = [point for point in points if point.error > ALLOWED_ERROR and point.beta < points[0].beta + RELEVANT]
    if not vague:
        return None
    advice = (
        "The limit state has a kink or a jump there, or is too rough. If it joins several margins, return each of them "
        "and give the problem a system. If the solver rounds, give it more digits. Otherwise use active_learning."
    )
    if vague[0].roughness > ALLOWED_ERROR / 5:
        advice = (
            f"The limit state scatters by {vague[0].roughness:.2g} standard deviations there, as it does if the solver "
            "rounds or has a loose tolerance. Give the solver more digits, or use active_learning."
        )
    return f"the design point near β = {vague[0].beta:.2f} could not be located to within {ALLOWED_ERROR}", advice


def _safe_beyond_the_planes(modes: Modes) -> Obstacle | None:
    """Return an obstacle if a run far beyond the planes is in the same state as the origin."""
    z, g = modes.responses.runs
    is_relevant = np.linalg.norm(z, axis=1) < abs(modes.points[0].beta) + RELEVANT
    is_unchanged = modes.side * modes.study.definition.system.value(g) > 0
    wrong = z[is_relevant & is_unchanged & (modes.side * modes.planes.of_system(z) < -WRONG_SIDE)]
    return contradiction(modes, wrong[0]) if len(wrong) else None
