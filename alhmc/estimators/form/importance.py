"""Importance sampling around the design points."""

import contextlib
import math
from collections import Counter
from typing import Any

import numpy as np
from scipy import special

from alhmc.arrays import Array, effective_size, resample
from alhmc.checks import number
from alhmc.diagnosis.failures import MOST_SAMPLES, failures_of
from alhmc.estimators.form.design_point import DesignPoint
from alhmc.estimators.form.findings import (
    contradiction,
    described,
    fails_everywhere,
    nearest_modes,
    open_study,
    own_probabilities,
    shortfall,
)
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
# A sample that no design point explains matters if it holds this share of the estimate. So many start a search.
_NOTABLE, _MOST_FOLLOWED = 0.01, 8
# Leads to further modes of a kinked response are followed until so many of them have found none.
_MOST_IDLE_LEADS = 2
# A study is not converged if the roughness of the limit state may change the logarithm of Pf by more than this.
_MOST_BY_ROUGHNESS = 0.15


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
    """Estimate the failure probability by sampling the exact model around its design points.

    The design points are found as by `form`, and the same problems are refused. A failing sample that no design point
    explains starts a further search. The method uses no surrogate, so it is an independent check on `active_learning`.

    Parameters
    ----------
    problem : Problem
        The random inputs and the limit state.
    target_cov : float, default 0.1
        The coefficient of variation of the estimate at which the sampling stops.
    max_calls : int, optional
        The budget of model calls, including the search. Without it, the sampling stops once it has reached 2,000
        samples, or 2,000 · (0.1 / `target_cov`)² if that is more.
    seed, executor, workers, workdir, on_error, retry_failed, trust_stored, tracking, progress
        These options are common to all methods, and are described under `active_learning`.

    Returns
    -------
    Result
        The estimate, with its 95 % interval. Its `modes` are the design points, as for `form`.

    Examples
    --------
    The exact β of this problem is 3.

    >>> import alhmc
    >>> inputs = {"R": alhmc.normal(mean=25, std=4), "S": alhmc.normal(mean=10, std=3)}
    >>> problem = alhmc.Problem(inputs, lambda R, S: R - S, named=True)
    >>> result = alhmc.importance_sampling(problem, target_cov=0.1, seed=1)
    >>> print(result.converged, 2.8 < result.beta < 3.2)
    True True
    """
    target_cov, options = number("target_cov", target_cov, above=0), checked_options(locals())
    study, modes = open_study("importance_sampling", definition_of(problem), {"target_cov": target_cov}, options)
    with study:
        rng, samples = np.random.default_rng([study.seed, 2]), _Samples(study)
        most = math.inf if options.max_calls else _MOST_BY_DEFAULT * max(0.1 / target_cov, 1.0) ** 2
        with contextlib.suppress(BudgetExhausted):
            _sample(modes, samples, target_cov, most, rng)
        return study.finish(_result(study, modes, samples, target_cov, rng))


def _sample(modes: Modes, samples: "_Samples", target_cov: float, most: float, rng: np.random.Generator) -> None:
    """Sample in batches. A failure that no design point explains starts a search, whose point joins the proposal."""
    proposal, followed = _proposal(modes, rng), set[int]()
    wanted, idle_leads = _FIRST_BATCH, 0
    while proposal is not None and wanted and modes.study.evaluator.room:
        total = len(samples.z) + wanted
        samples.run(proposal, proposal.sample(wanted, rng))
        samples.miss_a_mode = samples.miss_a_mode and len(samples.z) < total
        known, missed = list(modes.own), samples.miss_a_mode
        while len(followed) < _MOST_FOLLOWED and not (modes.left_out or modes.has_too_many):
            rows = [row for row in _unexplained(modes, samples) if row not in followed]
            if not rows:
                break
            followed.add(rows[0])
            samples.miss_a_mode = True  # in case the budget ends during the search
            modes.follow(samples.z[rows[0]], samples.responses[rows[0]])
        while idle_leads < _MOST_IDLE_LEADS and not (modes.left_out or modes.has_too_many):
            count, samples.miss_a_mode = len(modes.own), True
            if not modes.follow_a_lead(samples.z, samples.responses):
                break
            idle_leads += len(modes.own) <= count
        samples.miss_a_mode = True
        modes.watch_remote_responses((samples.z, samples.responses))
        samples.miss_a_mode = missed or modes.own != known
        if modes.own != known:
            proposal, wanted = _proposal(modes, rng), _FIRST_BATCH
        elif samples.meet(target_cov) or len(samples.z) >= most:
            wanted = 0
        else:
            wanted = math.ceil(_GROWTH * len(samples.z))


def _proposal(modes: Modes, rng: np.random.Generator) -> Proposal | None:
    if not modes.points or fails_everywhere(modes):
        return None
    if modes.is_series:
        return Proposal.around(modes.points)
    centres = modes.planes.failure_domain(modes.responses.space, rng).draw(MOST_SAMPLES, rng)
    return Proposal.through(centres) if len(centres) else None


def _unexplained(modes: Modes, samples: "_Samples") -> list[int]:
    """Return the rows of the failure samples that no design point explains and that matter, the heaviest first."""
    if modes.side < 0 or not len(samples.z):  # the samples then cover the centre, as those of Monte Carlo do
        return []
    terms = samples.weights * (samples.g <= 0)
    rows = np.flatnonzero(modes.are_unexplained(samples.z, samples.responses) & (terms > _NOTABLE * terms.sum()))
    return sorted(rows.tolist(), key=lambda row: -terms[row])


class _Samples:
    def __init__(self, study: Study) -> None:
        self._study, self.z, self.weights = study, np.empty((0, study.space.dim)), np.empty(0)
        self.responses = np.empty((0, study.evaluator.ledger.modes or 1))
        #: Whether a further mode has shown itself, and no whole batch has been aimed at it yet.
        self.miss_a_mode = False
        #: The number of samples from each proposal.
        self._counts: Counter[Proposal] = Counter()

    @property
    def g(self) -> Array:
        """Return the system's margin of each sample, which is NaN for a run that gave no result."""
        return self._study.definition.system.value(self.responses)

    def run(self, proposal: Proposal, z: Array) -> None:
        """Run as many of the points as the budget holds. All samples are weighed against all proposals together."""
        study = self._study
        x = study.space.to_physical(z[: int(min(study.evaluator.room, len(z)))])
        try:
            self._add(proposal, z[: len(x)], study.evaluator(x).responses)
        except BudgetExhausted:  # stored runs that this study has no use for have taken some of the room
            parts = []
            with contextlib.suppress(BudgetExhausted):
                for point in x:
                    parts += [study.evaluator(point[None]).responses]
            if parts:
                self._add(proposal, z[: len(parts)], np.vstack(parts))
            raise

    def _add(self, proposal: Proposal, z: Array, responses: Array) -> None:
        self.z, self.responses = np.vstack([self.z, z]), np.vstack([self.responses, responses])
        self._counts[proposal] += len(z)
        parts = [one.log_density(self.z) + math.log(count / len(self.z)) for one, count in self._counts.items()]
        self.weights = np.exp(-0.5 * (self.z**2 + math.log(2 * math.pi)).sum(axis=1) - special.logsumexp(parts, axis=0))
        self._study.events.step({"calls": self._study.evaluator.position, "pf": self.estimate(self.g <= 0)[0]})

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

    @property
    def have_a_credible_error(self) -> bool:
        return bool(effective_size(self.weights * (self.g <= 0)) >= _FEWEST_EFFECTIVE)

    def meet(self, target_cov: float) -> bool:
        terms = self.weights * (self.g <= 0)
        is_spread = self.have_a_credible_error and terms.max() <= _DOMINANT * target_cov * terms.sum()
        return bool(is_spread and self.estimate(self.g <= 0)[1] <= target_cov)


def _result(study: Study, modes: Modes, samples: _Samples, target_cov: float, rng: np.random.Generator) -> Result:
    fails, system = samples.g <= 0, study.definition.system
    (pf, cov, (low, high)), with_crashes = samples.estimate(fails), samples.estimate(~(samples.g > 0))
    obstacle = shortfall(modes)
    if obstacle is None and samples.miss_a_mode:
        obstacle = "max_calls ended the study before a further mode was sampled", "Raise max_calls."
    if obstacle is None and (unexplained := _unexplained(modes, samples)):
        obstacle = contradiction(modes, samples.z[unexplained[0]])
    # Nothing bounds what a mode holds that the samples were not aimed at. The lower end does not depend on it.
    high = max(high, with_crashes[2][1]) if obstacle is None else 1.0
    # Rounding may move the limit state by √3 times its roughness, which changes the logarithm of Pf by β times that.
    shift = max((math.sqrt(3) * one.roughness * (max(one.beta, 0.0) + 0.3) for one in _leading(modes)), default=0.0)
    factor = math.exp(min(shift, 50.0))
    low, high = float(low / factor), float(min(high * factor, 1.0))
    if obstacle is None and shift > _MOST_BY_ROUGHNESS:
        advice = "Rounding or noise moves the limit state too far for this estimate. Give the solver more digits."
        obstacle = "the limit state is too rough", advice
    if fails_everywhere(modes):
        pf = 1.0
    if obstacle is None and with_crashes[0] > (1 + max(cov, 0.1)) * pf:
        obstacle = "failed runs leave the answer open", "Mend the solver, or choose on_error='fail'."
    # A large c.o.v. only widens the interval, provided that enough samples show it.
    upper_end_holds = obstacle is None and samples.have_a_credible_error
    if obstacle is None and not samples.meet(target_cov):
        obstacle = "the c.o.v. is above target_cov, or rests on few samples", "Raise max_calls, or use active_learning."
    rows = resample(samples.weights * fails, int(fails.sum()), rng) if fails.any() else np.empty(0, dtype=int)
    has_modes = samples.responses.shape[1] > 1 and len(samples.z)
    result = study.result(
        pf=pf,
        cov=cov,
        interval=(low, high),
        converged=obstacle is None,
        upper_end_holds=upper_end_holds,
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
    shares = own_probabilities(modes.points)
    if len(rows) and modes.points:
        shares = np.bincount(nearest_modes(modes.points, samples.z[rows]), minlength=len(shares)).astype(float)
    set_modes(result, *described(modes, shares))
    return result


def _leading(modes: Modes) -> list[DesignPoint]:
    return [point for point in modes.points if point.beta < modes.points[0].beta + 0.5]
