"""From the state of the loop to a result: the estimate, its interval and the verdict."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.special import betaincinv, ndtr

from alhmc.arrays import Array, effective_size, resample
from alhmc.diagnosis.failures import MOST_SAMPLES, Failures, failures_of
from alhmc.diagnosis.margins import StandIn
from alhmc.events import Record
from alhmc.learning.estimation.three_fold import SMALLEST_PF, K, ThreeFold
from alhmc.learning.estimation.verification import Correction
from alhmc.learning.knowledge import Knowledge
from alhmc.learning.protocols import Ending
from alhmc.learning.streams import Stream
from alhmc.models.definition import Definition
from alhmc.models.runs import stacked_outputs
from alhmc.records.result import Result
from alhmc.samplers.space import Space
from alhmc.study.study import Study

_MAP_POINTS, _NOISE_POINTS, _DOUBT_POINTS = 70, 200, 50
# The interval widens the bounds by this many standard errors of the sampling, which must itself be small.
_SAMPLING_ERRORS, _LARGEST_COV = 2.5, 0.1
# The least factor by which bounds that have not closed are widened.
_UNPROVEN = 1.5
# In tolerances: an allowance for what no surrogate knows of itself, such as a mode too small to be looked for.
_UNFORESEEN = 0.15
# Runs can surround the centre of up to this many inputs. Beyond that, bounds this many Pf apart bound nothing.
_MOST_SURROUNDED, _HOPELESS_GAP = 10, 10.0


class Case(NamedTuple):
    """The problem that a result answers: that of the study, or one of a sweep."""

    definition: Definition
    space: Space
    #: From its latent points to the study's.
    lift: Callable[[Array], Array]
    #: Its rows of the design, and its history.
    rows: Array
    history: list[Record]


def conclude(
    study: Study,
    known: Knowledge,
    ending: Ending | None,
    correction: Correction | None,
    reused: int,
    case: Case | None = None,
) -> Result:
    design, is_alone = known.design, case is None
    case = case or Case(study.definition, study.space, np.asarray, np.arange(len(design.z)), list(study.events.history))
    responses = design.responses[:, 0] if design.responses.shape[1] == 1 else design.responses
    result = functools.partial(
        study.result,
        case=(case.definition, case.space),
        design=(design.x[case.rows, : case.definition.law.dim], responses[case.rows])
        if len(case.rows) or is_alone
        else None,
        outputs=stacked_outputs([design.runs[row].outputs for row in case.rows]) or None,
        history=case.history,
        reused=reused,
    )
    if len(design.completed) < 2:
        reason, advice = "too few runs have finished to estimate anything", "Run more points, or mend the solver."
        unknown: dict[str, Any] = {
            "pf": 0.0,
            "cov": math.inf,
            "interval": (0.0, 1.0),
            "bounds": (0.0, 1.0),
            "failures": None,
        }
        return result(**unknown, converged=False, stop_reason=reason, warnings=[advice])
    estimate = known.final_estimate()
    verdict = _Verdict(known, ending, estimate)
    if correction is not None:
        verdict.correct(correction)
    verdict.allow_for_ignorance()
    verdict.allow_for_crashes()
    return result(
        pf=verdict.pf,
        cov=verdict.cov,
        interval=(min(max(verdict.low, 0.0), verdict.pf), min(max(verdict.high, verdict.pf), 1.0)),
        bounds=estimate.bounds,
        failures=_failures(known, estimate, case),
        converged=verdict.converged,
        stop_reason=verdict.reason,
        warnings=[] if verdict.converged else [verdict.advice()],
        response_pf=known.response_probabilities(estimate),
        predictions=list(known.predictions) if is_alone else None,
        noise=_noise(known, estimate),
        grids=_map(known) if is_alone else None,
    )


def _failures(known: Knowledge, estimate: ThreeFold, case: Case) -> Failures | None:
    metamodel, failing = known.metamodel, np.flatnonzero(estimate.u <= 0)
    if not len(failing):
        return None
    # Systematic draws along the order of the margin are stratified by depth, which steadies the sensitivities.
    failing = failing[np.argsort(metamodel.margin(estimate.samples.z[failing], 0.0))]
    weights = estimate.samples.weights[failing]
    z = estimate.samples.z[
        failing[resample(weights, min(len(failing), MOST_SAMPLES), known.rng(Stream.FAILURE_SAMPLES))]
    ]
    modes, own = metamodel.responses_at(z) if metamodel.modes > 1 else None, z[:, : case.space.dim]
    surrogate = StandIn(lambda points: metamodel.margin(case.lift(points), 0.0), 0.0)
    slopes = np.linalg.norm(surrogate.with_slopes(own[:_DOUBT_POINTS])[1], axis=1)
    doubt = float(np.median(metamodel.u_function(z[:_DOUBT_POINTS])[2] / slopes.clip(min=1e-100)))
    size = min(estimate.samples.size, effective_size(weights))
    return failures_of(case.space, own, size, modes, surrogate=surrogate._replace(doubt=min(doubt, 1.0)))


class _Verdict:
    def __init__(self, known: Knowledge, ending: Ending | None, estimate: ThreeFold) -> None:
        self._ending = ending
        self._known, self._estimate, self._tolerance = known, estimate, known.settings.tolerance
        self.pf, self.cov = estimate.pf, estimate.cov
        self.converged = ending is Ending.CLOSED
        self._is_open_for_crashes = False
        self.reason = "the bounds closed"
        noise = math.exp(_SAMPLING_ERRORS * min(self.cov if self.pf else estimate.samples.cov, 1.0))
        self.low, self.high = estimate.bounds[0] / noise, estimate.bounds[1] * noise
        if not self.converged:
            self._leave_open()
        elif self.cov > max(self._tolerance, _LARGEST_COV):
            self.converged, self.reason = False, "the surrogate's failure domain could not be integrated precisely"
        elif self.low > 0:
            allowance = _UNFORESEEN * min(self._tolerance, 1.0)
            self.low = self.pf * math.exp(-math.hypot(math.log(self.pf / self.low), allowance))
            self.high = self.pf * math.exp(math.hypot(math.log(self.high / self.pf), allowance))

    def _leave_open(self) -> None:
        known = self._known
        self.reason = {
            None: "the study is not finished",
            Ending.ASIDE: "the runs went to another value",
            Ending.NEGLIGIBLE: "Pf is too small to be estimated",
            Ending.NO_FAILURE: "no failure was found, even far out in the tails",
        }.get(self._ending, "max_calls ended the study before it converged")
        # A surrogate that has not been borne out cannot vouch for its own bounds.
        doubt = _UNPROVEN * (1 + min(self._estimate.gap(), 1.0))
        self.low, self.high = self.low / doubt, self.high * doubt
        if self._ending is Ending.NEGLIGIBLE:
            self.low, self.high = 0.0, max(self.high, SMALLEST_PF)
        elif not known.has_seen_failure():
            self.low, self.high = 0.0, max(self.high, self._unseen())

    def _unseen(self) -> float:
        """The most that can fail although no run did: a half-space beyond the runs, in the worst direction."""
        z, runs = self._known.test_set.down_to(1.0)[0], self._known.design.completed
        if z.shape[1] > _MOST_SURROUNDED:
            return self._most_by_count()
        directions = z / np.linalg.norm(z, axis=1, keepdims=True)
        return max(float(ndtr(-(runs @ directions.T).max(axis=0).min())), 1e-12)

    def _most_by_count(self) -> float:
        """A 95 % bound from the share of the runs that failed, which go to the tails more than samples would."""
        design = self._known.design
        failures, runs = int((self._known.system.value(design.responses) <= 0).sum()), len(design.completed)
        return float(betaincinv(failures + 1, runs - failures, 0.95)) if failures < runs else 1.0

    def allow_for_ignorance(self) -> None:
        """Among many inputs, a surrogate that has learnt next to nothing may not even know where to doubt."""
        has_many_inputs = self._known.active.space.dim > _MOST_SURROUNDED
        if (
            not self.converged
            and self._ending is not Ending.NEGLIGIBLE
            and has_many_inputs
            and self._estimate.gap() > _HOPELESS_GAP
        ):
            self.high = max(self.high, self._most_by_count())

    def correct(self, correction: Correction) -> None:
        pf, (low, high) = correction.pf, correction.interval
        if not correction.credible:
            self.converged, self.reason = False, "exact runs contradicted the surrogate"
            self.low, self.high = min(self.low, low) / 2, 2 * max(self.high, high)
            return
        agrees = self.converged and low / (1 + self._tolerance / 2) <= self.pf <= high * (1 + self._tolerance / 2)
        self.pf, self.cov, self.low, self.high = min(pf, 1.0), correction.error / pf, low, high
        self.converged = agrees or (high - low) / pf <= (2.0 if correction.steadied else 1.5) * self._tolerance
        self.reason = (
            "exact runs verified the estimate"
            if self.converged
            else "the interval is still too wide after verification"
        )

    def allow_for_crashes(self) -> None:
        design, estimate = self._known.design, self._estimate
        if not len(design.crashes):
            return
        doubtful = estimate.probability(0.0, _may_crash(self._known, estimate.samples.z))
        region = self._known.crash_region()
        hidden = region.probability * math.exp(2 * min(region.cov, 1.0))
        self.low, self.high = self.low - doubtful, self.high + hidden
        if self.converged and doubtful + hidden > self._tolerance * self.pf:
            self.converged, self.reason = False, "the solver crashes where the answer is decided"
            self._is_open_for_crashes = True

    def advice(self) -> str:
        known = self._known
        if self._ending is None:
            return "Go on with ask and tell until done is True."
        if self._ending is Ending.NEGLIGIBLE:
            return "Only the upper end of the interval can be relied on."
        if self._is_open_for_crashes:
            return (
                "pf trusts the surrogate where the solver crashes, and the interval does not. "
                "Mend the solver, or choose on_error='fail' if a crash means collapse."
            )
        options = ["raise max_calls (with the same workdir no run is repeated)"]
        if self._ending is Ending.NO_FAILURE:
            options = ["check that g <= 0 can happen, and the sign of g"]
        if known.metamodel.modes == 1:
            options.append("if g is the worst of several responses, return the responses")
        options += ["use subset_simulation if the model is cheap", "use astpa if it has gradients"]
        return f"Rely on the interval, not on pf. To do better: {'; '.join(options)}."


def _noise(known: Knowledge, estimate: ThreeFold) -> float | None:
    if not known.is_noisy:
        return None
    z = estimate.samples.z[np.argsort(np.abs(estimate.u))[:_NOISE_POINTS]] if len(estimate.u) else known.design.z
    return float(np.median(known.metamodel.nuggets(z)[1]))


def _may_crash(known: Knowledge, z: Array) -> Array:
    """Near a crash; or, if the solver crashes in the failure domain, deeper in it than it has been seen to run."""
    design, near = known.design, known.design.crash_margin(z) <= 0
    crashed, completed = (known.metamodel.margin(runs, 0.0) for runs in (design.crashes, design.completed))
    if not (crashed <= 0).any():
        return np.asarray(near)
    deepest_run = completed[completed > crashed[crashed <= 0].max()].min(initial=0.0)
    return np.asarray(near | (known.metamodel.margin(z, 0.0) < deepest_run))


def _map(known: Knowledge) -> dict[str, Array] | None:
    """For two inputs, the surrogate and the density on a grid, so that a stored result can still be drawn."""
    space, design = known.space, known.design
    if space.dim != 2:
        return None
    varying = np.flatnonzero(np.ptp(known.space.to_physical(np.eye(2) - 0.5), axis=0) > 0)
    if len(varying) != 2:
        return None
    pad = 0.06 * np.ptp(design.x[:, varying], axis=0)
    low, high = design.x[:, varying].min(axis=0) - pad, design.x[:, varying].max(axis=0) + pad
    axes = np.linspace(low, high, _MAP_POINTS).T
    x = np.tile(design.x[0], (_MAP_POINTS**2, 1))
    x[:, varying] = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    with np.errstate(all="ignore"):
        z = space.to_latent(x)
    inside = np.isfinite(z).all(axis=1)
    u, log_density = np.full(len(z), np.nan), np.full(len(z), np.nan)
    log_density[inside] = space.log_density(torch.from_numpy(z[inside])).numpy()
    grids = {"log_density": log_density}
    for name, k in (("upper", K), ("mean", 0.0), ("lower", -K)):
        grids[name] = u.copy()
        grids[name][inside] = known.metamodel.margin(z[inside], k)
    return {
        "columns": varying.astype(float),
        "axes": axes,
        **{name: g.reshape(_MAP_POINTS, -1).round(5) for name, g in grids.items()},
    }
