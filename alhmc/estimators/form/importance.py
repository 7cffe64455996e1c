"""Importance sampling around the design points."""

import contextlib
import math
from typing import Any

import numpy as np
from scipy import special

from alhmc.arrays import Array, effective_size, resample
from alhmc.checks import number
from alhmc.diagnosis.failures import MOST_SAMPLES, failures_of
from alhmc.estimators.form.findings import beyond_the_planes, described, open_study, own_probabilities, shortfall
from alhmc.estimators.form.modes import Modes
from alhmc.estimators.form.proposal import Proposal
from alhmc.models.definition import definition_of
from alhmc.models.errors import BudgetExhausted
from alhmc.models.problem import Problem
from alhmc.records.result import Result, set_modes
from alhmc.study.options import Tracking, Workdir, checked_options
from alhmc.study.study import Study

# The first batch, the share by which each further one adds to the samples, and the most without a budget.
_FIRST_BATCH, _GROWTH, _MOST_BY_DEFAULT = 300, 0.15, 2000
# An error is not believed while one sample holds this many c.o.v. of the estimate, or so few are effective.
_DOMINANT, _FEWEST_EFFECTIVE = 0.5, 20


def importance_sampling(
    problem: Problem,
    *,
    target_cov: float = 0.1,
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
    """Find the design points as `form` does, and sample around them until the estimate has this c.o.v.

    max_calls: by default the search, and 2,000 samples for a c.o.v. of 0.1, or as many more as `target_cov` asks.
    """
    target_cov, options = number("target_cov", target_cov, above=0), checked_options(locals())
    study, modes = open_study("importance_sampling", definition_of(problem), {"target_cov": target_cov}, options)
    with study:
        rng, samples = np.random.default_rng([study.seed, 2]), _Samples(study)
        most = math.inf if options.max_calls else _MOST_BY_DEFAULT * max(0.1 / target_cov, 1.0) ** 2
        if (proposal := _proposal(modes, rng)) is not None:
            with contextlib.suppress(BudgetExhausted):
                while not samples.meet(target_cov) and (done := len(samples.z)) < most and study.evaluator.room:
                    z, weights = proposal.sample(max(_FIRST_BATCH - done, math.ceil(_GROWTH * done)), rng)
                    samples.run(*(part[: int(min(study.evaluator.room, len(z)))] for part in (z, weights)))
        return study.finish(_result(study, modes, samples, target_cov, rng))


def _proposal(modes: Modes, rng: np.random.Generator) -> Proposal | None:
    if not modes.points:
        return None
    if modes.study.definition.system.is_series:
        return Proposal.around(modes.points)
    centres = beyond_the_planes(modes, rng).draw(MOST_SAMPLES, rng)
    return Proposal.through(centres) if len(centres) else None


class _Samples:
    def __init__(self, study: Study) -> None:
        self._study, self.z, self.weights = study, np.empty((0, study.space.dim)), np.empty(0)
        self.responses = np.empty((0, study.evaluator.ledger.modes or 1))

    @property
    def g(self) -> Array:
        """NaN for a run that gave no result."""
        return self._study.definition.system.value(self.responses)

    def run(self, z: Array, weights: Array) -> None:
        study = self._study
        self.responses = np.vstack([self.responses, study.evaluator(study.space.to_physical(z)).responses])
        self.z, self.weights = np.vstack([self.z, z]), np.r_[self.weights, weights]
        study.events.step({"calls": study.evaluator.position, "pf": self.estimate(self.g <= 0)[0]})

    def estimate(self, counted: Array) -> tuple[float, float, tuple[float, float]]:
        """The probability, its c.o.v., and its interval.

        Weights are skewed, and a sample that has missed the largest looks both low and precise. So the upper end allows
        for one more as large as the largest so far.
        """
        terms = self.weights * counted
        if not terms.any() or len(terms) < 2:
            return 0.0, math.inf, (0.0, 1.0)
        pf, cov = float(terms.mean()), float(terms.std(ddof=1) / terms.mean() / math.sqrt(len(terms)))
        reach = float(special.stdtrit(max(effective_size(terms) - 1, 2.0), 0.975)) * cov
        return (
            min(pf, 1.0),
            cov,
            (min(pf / math.exp(reach), 1.0), min(pf * math.exp(reach) + terms.max() / len(terms), 1.0)),
        )

    def meet(self, target_cov: float) -> bool:
        terms = self.weights * (self.g <= 0)
        is_spread = effective_size(terms) >= _FEWEST_EFFECTIVE and terms.max() <= _DOMINANT * target_cov * terms.sum()
        return bool(is_spread and self.estimate(self.g <= 0)[1] <= target_cov)


def _result(study: Study, modes: Modes, samples: _Samples, target_cov: float, rng: np.random.Generator) -> Result:
    fails, system = samples.g <= 0, study.definition.system
    (pf, cov, (low, high)), with_crashes = samples.estimate(fails), samples.estimate(~(samples.g > 0))
    obstacle = shortfall(modes)
    if obstacle is None and not samples.meet(target_cov):
        obstacle = "the c.o.v. is above target_cov, or rests on few samples", "Raise max_calls, or use active_learning."
    if obstacle is None and with_crashes[0] > (1 + max(cov, 0.1)) * pf:
        obstacle = "failed runs leave the answer open", "Mend the solver, or choose on_error='fail'."
    rows = resample(samples.weights * fails, int(fails.sum()), rng) if pf else np.empty(0, dtype=int)
    has_modes = samples.responses.shape[1] > 1 and len(samples.z)
    result = study.result(
        pf=pf,
        cov=cov,
        interval=(low, max(high, with_crashes[2][1]) if modes.is_finished and not modes.stuck else 1.0),
        converged=obstacle is None,
        stop_reason="the c.o.v. is within target_cov" if obstacle is None else obstacle[0],
        warnings=[] if obstacle is None else [obstacle[1]],
        response_pf=(samples.weights @ (samples.responses <= 0) / len(samples.z)).tolist()
        if has_modes and system.is_series
        else None,
        failures=failures_of(
            study.space,
            samples.z[rows],
            effective_size(samples.weights * fails),
            system.governing(samples.responses[rows]) if has_modes else None,
            samples.g[rows],
        ),
    )
    set_modes(result, *described(modes, _shares(modes, samples.z[rows]) if pf else own_probabilities(modes.points)))
    return result


def _shares(modes: Modes, failures: Array) -> Array:
    """Each failure sample belongs to the plane that it lies farthest beyond."""
    beyond = np.column_stack([failures @ point.normal - point.beta for point in modes.points])
    return np.bincount(beyond.argmax(axis=1), minlength=len(modes.points)).astype(float)
