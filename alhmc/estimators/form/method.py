"""The first- and second-order reliability methods."""

import math
from typing import Any

import numpy as np

from alhmc.estimators.form.findings import (
    beyond_the_planes,
    described,
    fields_of,
    open_study,
    own_probabilities,
    shortfall,
)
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
    """FORM on the exact model. Each of the result's `modes` is a design point, with its `form_beta` and `sorm_beta`.

    In a workdir of active learning it starts from the design points that are known there.
    """
    options = checked_options(locals())
    study, modes = open_study("form", definition_of(problem), {}, options)
    with study:
        shares, obstacle = own_probabilities(modes.points), shortfall(modes)
        pf, count = float(shares.sum()), study.evaluator.ledger.modes or 1
        if len(shares) > 1 or (len(shares) and not study.definition.system.is_series):
            pf = min(beyond_the_planes(modes, np.random.default_rng([study.seed, 2])).probability, pf)
        by_response = np.bincount(np.array([point.response for point in modes.points], int), shares, count).clip(
            max=1.0
        )
        study.events.step({"calls": study.evaluator.calls, "pf": pf})
        result = study.result(
            pf=pf,
            cov=math.inf,
            interval=(0.0, 1.0),
            converged=obstacle is None,
            stop_reason="the design points were found" if obstacle is None else obstacle[0],
            warnings=[NO_BOUND] if obstacle is None else [obstacle[1], NO_BOUND],
            response_pf=by_response.tolist() if count > 1 else None,
            failures=None,
            **fields_of(modes),
        )
        set_modes(result, *described(modes, shares))
        return study.finish(result)
