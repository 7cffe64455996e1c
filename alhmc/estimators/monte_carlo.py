"""Plain Monte Carlo."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from alhmc.arrays import Array
from alhmc.checks import whole_number
from alhmc.diagnosis.failures import failures_of
from alhmc.estimators.evidence import WithinEvidence, check_dates
from alhmc.estimators.exact import CRASHED, ExactLimitState
from alhmc.models.definition import definition_of
from alhmc.models.errors import BudgetExhausted
from alhmc.models.problem import Problem
from alhmc.records.result import Result
from alhmc.study.options import Tracking, Workdir, checked_options
from alhmc.study.study import Study

_ENOUGH_HITS = 10
_FAILURES_KEPT = 4000
_MOST_SAMPLES = 1e10
_NONE_AGREES = (
    "given: none of {:,} samples agrees with the evidence, so it is impossible or too rare for Monte Carlo. "
    "Check it, or use subset_simulation"
)


def binomial_interval(hits: float, trials: float) -> tuple[float, float]:
    """The Clopper-Pearson 95 % interval."""
    low = special.betaincinv(hits, trials - hits + 1, 0.025) if hits > 0 else 0.0
    high = special.betaincinv(hits + 1, trials - hits, 0.975) if hits < trials else 1.0
    return float(low), float(high)


def exceedance_curve(g: Array, mass: float = 1.0, floor: float = -math.inf, points: int = 40) -> tuple[Array, Array]:
    """P[g <= y] at some of the sampled values above `floor`, closer together in the tail."""
    ordered = np.sort(g)
    first = int(ordered.searchsorted(max(floor, CRASHED), side="right")) + 1
    if first > len(g):
        return np.empty(0), np.empty(0)
    levels = ordered[(first * (len(g) / first) ** (np.arange(points) / (points - 1)) - 0.5).astype(int)]
    levels = levels[np.isfinite(levels) & np.concatenate([[True], levels[1:] > levels[:-1]])]
    return levels, ordered.searchsorted(levels, side="right") * (mass / len(g))


def monte_carlo(
    problem: Problem,
    *,
    samples: int = 100_000,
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
    """Estimate the failure probability by crude Monte Carlo simulation on the exact model.

    Parameters
    ----------
    problem : Problem
        The random inputs and the limit state.
    samples : int, default 100000
        The number of independent samples. The result is not converged if fewer than 10 of them fail.
    max_calls : int, optional
        The budget of model calls. If it ends the study before all samples are run, the result is not converged.
    seed, executor, workers, workdir, on_error, retry_failed, trust_stored, tracking, progress
        These options are common to all methods, and are described under `active_learning`.

    Returns
    -------
    Result
        The estimate, with a binomial 95 % interval and the curve `exceedance`.

    Examples
    --------
    The exact β of this problem is 3.

    >>> import alhmc
    >>> inputs = {"R": alhmc.normal(mean=25, std=4), "S": alhmc.normal(mean=10, std=3)}
    >>> problem = alhmc.Problem(inputs, lambda R, S: R - S, named=True, vectorized=True)
    >>> result = alhmc.monte_carlo(problem, samples=100_000, seed=1)
    >>> print(result.calls, 2.8 < result.beta < 3.2)
    100000 True
    """
    samples = whole_number("samples", samples)
    options = checked_options(locals())
    whole_number("samples", min(samples, options.max_calls or samples), maximum=_MOST_SAMPLES)
    definition = definition_of(problem)
    check_dates("monte_carlo", definition)
    with Study("monte_carlo", definition, {"samples": samples}, options) as study:
        within = None if study.definition.evidence is None else WithinEvidence(study)
        limit_state = within or ExactLimitState(study, retry=False, remember_safe=True)
        g, failing, failing_g, governing, mode_hits, drawn = _simulate(
            study, limit_state, min(samples, options.max_calls or samples)
        )
        undecided = 0 if within is None else within.undecided
        crashes, total = int((g == CRASHED).sum()) + undecided, len(g) + undecided
        hits = int(((g <= 0) & (g != CRASHED)).sum())
        if drawn == samples and not total:
            raise ValueError(_NONE_AGREES.format(samples))
        pf = hits / max(total - crashes, 1)
        advice = "Raise samples, or use subset_simulation, which reaches small probabilities in far fewer calls."
        reason, warnings = f"all {drawn:,} samples were run", []
        reason += f", and {len(g):,} agree with the evidence" * (within is not None)
        if drawn < samples:
            reason, warnings = f"max_calls ended the study after {drawn:,} of {samples:,} samples", ["Raise max_calls."]
        elif hits < _ENOUGH_HITS:
            reason, warnings = f"only {hits} of {total:,} samples failed", [advice]
        elif crashes > 0.2 * hits:
            reason, warnings = "failed runs leave the answer open", ["Mend the solver, or choose on_error='fail'."]
        return study.finish(
            study.result(
                pf=pf,
                cov=math.sqrt((1 - pf) / hits) if hits else math.inf,
                interval=(binomial_interval(hits, total)[0], binomial_interval(hits + crashes, total)[1]),
                converged=not warnings,
                upper_end_holds=True,
                stop_reason=reason,
                warnings=warnings,
                exceedance=exceedance_curve(g[g != CRASHED], points=120),
                response_pf=None if mode_hits is None else (mode_hits / max(total - crashes, 1)).tolist(),
                failures=failures_of(study.space, failing, len(failing), governing, failing_g),
                posterior=None if within is None else within.posterior(),
            )
        )


class _Tally(NamedTuple):
    g: Array
    #: The first failure points and g there.
    failing: Array
    failing_g: Array
    #: With several responses: the one that governs at each of those, and how often each failed.
    governing: Array | None
    mode_hits: Array | None
    #: Those that do not agree with the evidence included.
    drawn: int


def _simulate(study: Study, limit_state: ExactLimitState, samples: int) -> _Tally:
    rng, largest = np.random.default_rng([study.seed, 2]), max(2_000_000 // study.space.dim, 1000)
    study.evaluator.promise(samples)
    values, failing, done, hits = [np.empty(0)], np.empty((0, study.space.dim)), 0, 0
    failing_g, governing, mode_hits = np.empty(0), np.empty(0, dtype=int), []
    while done < samples:
        # Whole blocks are drawn whatever `samples` is, so that a larger study extends a smaller one.
        drawn = limit_state.space.sample(min(max(done // 2, 1000), largest), rng)[0][: samples - done].numpy()
        try:
            z, g = limit_state.accepted(drawn)
        except BudgetExhausted:
            break
        failed = (g <= 0) & (g != CRASHED)
        failing_g = np.r_[failing_g, g[failed]][:_FAILURES_KEPT]
        if (seen := limit_state.seen_at(z)) is not None:
            g = np.where(g == CRASHED, CRASHED, seen.g)
            governing = np.r_[governing, np.full(len(failing) - len(governing), -1), seen.governing[failed]]
            governing = governing[:_FAILURES_KEPT]
            mode_hits.append(seen.fails.sum(axis=0))
            limit_state.forget()
        values.append(g)
        failing = np.vstack([failing, z[failed, : study.space.dim]])[:_FAILURES_KEPT]
        done, hits = done + len(drawn), hits + int(failed.sum())
        study.events.step({"calls": study.evaluator.position, "pf": hits / max(sum(map(len, values)), 1)})
    if not mode_hits:
        return _Tally(np.concatenate(values), failing, failing_g, None, None, done)
    return _Tally(np.concatenate(values), failing, failing_g, governing, np.sum(mode_hits, axis=0), done)
