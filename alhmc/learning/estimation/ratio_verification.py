"""Verification where the evidence is on outputs, so that both parts of Pf = P(failure, evidence) / P(evidence) err.

Each part gets a `Plan` with samples of its own, which makes their errors independent. A sample is an augmented point.
Whether it truly lies in its domain takes one run at each date that the domain involves.
"""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from alhmc.arrays import Array
from alhmc.learning.data.design import ExperimentalDesign
from alhmc.learning.data.requests import Requests
from alhmc.learning.estimation.events import Observed
from alhmc.learning.estimation.integrators import Integrators
from alhmc.learning.estimation.three_fold import PRECISE, REACH, ThreeFold
from alhmc.learning.estimation.verification import FEWEST_TO_VERIFY, Correction, Plan, samples_to_verify
from alhmc.learning.metamodel.evidence_model import values_at_runs
from alhmc.learning.state import State
from alhmc.models.definition import Definition
from alhmc.models.limit_state.evidence import accepted_misfit
from alhmc.samplers.space import Space

# The least and the largest share of the runs that goes to the evidence alone. Its σ may be too small, so it gets some.
_SHARE_OF_THE_EVIDENCE = 0.2, 0.6
_HINTS = 300
# The limit of a condition that a run does not decide. It is finite for the journal's sake.
_NO_LIMIT = 1e300


class _Runs(NamedTuple):
    """The runs that decide n samples, at m dates each."""

    #: Shape (n, m, d).
    z: Array
    #: The largest value that each condition on outputs may have, in size if it is measured. Shape (n, m, conditions).
    limits: Array
    #: Whether g must fail there, and whether the surrogate expects the conditions to hold. Shape (n, m).
    must_fail: Array
    is_expected_to_agree: Array

    @classmethod
    def of(cls, event: Observed, augmented: Array) -> "_Runs":
        model, first, count = event.given, event.given.first_learnt, len(augmented)
        allowed = np.zeros((count, len(model.is_measured)))
        allowed[:, model.is_measured] = accepted_misfit(augmented[:, model.space.dim :])
        holds = model.margins(augmented)[0] <= 0
        dates = [] if event.failure is None else [augmented[:, : model.space.dim]]
        date_of = {}
        for condition in range(first, len(model.is_measured)):
            z = model.points(augmented, condition)
            date_of[condition] = next((i for i, other in enumerate(dates) if np.array_equal(z, other)), len(dates))
            if date_of[condition] == len(dates):
                dates.append(z)
        limits, agrees = np.full((count, len(dates), len(date_of)), _NO_LIMIT), np.full((count, len(dates)), True)
        for condition, date in date_of.items():
            limits[:, date, condition - first] = allowed[:, condition]
            agrees[:, date] &= holds[:, condition]
        must_fail = np.zeros(agrees.shape, dtype=bool)
        must_fail[:, 0] = event.failure is not None
        return cls(np.stack(dates, axis=1), limits, must_fail, agrees)


@dataclass(frozen=True)
class RatioPlan:
    """What a verification needs besides the `Plan` of the numerator. The journal keeps these fields by name."""

    #: The fields of the `Plan` of the evidence, whose probability is in units of the surrogate's estimate of it.
    denominator: dict[str, Any]
    #: For each run, in their order: the sample that it serves, counting those of the numerator first.
    samples: list[int]
    #: And its entry in each field of `_Runs`.
    z: list[list[float]]
    limits: list[list[float]]
    must_fail: list[bool]
    is_expected_to_agree: list[bool]

    @classmethod
    def draw(
        cls, state: State, count: int, stage: int, rng: np.random.Generator
    ) -> "tuple[Plan, RatioPlan, int] | None":
        """Plan at most `count` runs, in equal stages of at most `stage`. Returns both plans and the size of a stage."""
        estimate = state.estimate
        if estimate.given is None or not estimate.given.pf:
            return None
        costs, sizes = runs_per_sample(estimate), _sizes_in_a_stage(estimate, stage)
        if min(sizes) < 2:
            return None
        stages, plans, parts = count // stage, [], []
        for part, size in zip((replace(estimate, given=None), _wider_evidence(state, rng)), sizes, strict=True):
            assert part.observed is not None
            event, augmented = part.observed
            dates = _Runs.of(event, augmented).z.swapaxes(0, 1)
            is_reachable = np.all([state.design.crash_margin(z) > 0 for z in dates], axis=0)
            part = replace(part, samples=replace(part.samples, z=augmented))
            if (drawn := Plan.draw(part, is_reachable, stages * size, size, len(state.design.z), rng)) is None:
                return None
            plans.append(drawn[0])
            parts.append(_Runs.of(event, drawn[1]))

        def in_order(of_numerator: Array, of_denominator: Array) -> list[Any]:
            by_stage = [one.reshape(stages, -1, *one.shape[2:]) for one in (of_numerator, of_denominator)]
            return list(np.concatenate(by_stage, axis=1).reshape(-1, *of_numerator.shape[2:]).tolist())

        numbers = np.split(np.arange(stages * sum(sizes)), [stages * sizes[0]])
        samples = in_order(*(np.tile(own[:, None], cost) for own, cost in zip(numbers, costs, strict=True)))
        fields = (in_order(*pair) for pair in zip(*parts, strict=True))
        return plans[0], cls(asdict(plans[1]), samples, *fields), len(samples) // stages

    def correct(
        self, numerator: Plan, asked: int, design: ExperimentalDesign, space: Space, definition: Definition
    ) -> Correction | None:
        """Correct Pf by the first `asked` runs. A sample is left out if one of its runs has no result."""
        margins, by_sample = np.full(len(self.samples), np.nan), np.full(max(self.samples) + 1, -np.inf)
        requests = Requests(space, space.to_physical(np.array(self.z[:asked]).reshape(asked, space.dim)))
        requests.tick_off(design.z[numerator.design_size :], np.arange(numerator.design_size, len(design.z)))
        runs = np.flatnonzero(~np.isnan(requests.answers))
        margins[runs] = self._margins(runs, requests.answers[runs].astype(int), design, definition)
        with np.errstate(invalid="ignore"):
            np.maximum.at(by_sample, self.samples, margins)
        of_both, of_evidence = np.split(by_sample, [len(numerator.expected)])
        above, below = numerator.correct(of_both), Plan(**self.denominator).correct(of_evidence, needs_a_hit=False)
        return None if above is None or below is None else above.over(below)

    def _margins(self, runs: Array, rows: Array, design: ExperimentalDesign, definition: Definition) -> Array:
        """Return for these runs, at these rows of the design, a value that is not positive if all that they test holds.

        A crash that counts as a collapse has no outputs. The surrogate then stands for the evidence, as it does in the
        learning, since leaving the run out would leave out a failure.
        """
        evidence, outputs = definition.evidence, [design.runs[row].outputs for row in rows]
        assert evidence is not None
        assert evidence.on_outputs is not None
        has_crashed = np.array([design.runs[row].error is not None for row in rows], dtype=bool)
        margins = np.where(has_crashed, np.where(np.array(self.is_expected_to_agree)[runs], -1.0, 1.0), np.nan)
        known, values = values_at_runs(evidence, definition.law.names, design.x[rows], outputs)
        if len(known):
            values = np.where(evidence.on_outputs.is_measured, np.abs(values), values).clip(max=_NO_LIMIT)
            margins[known] = (values - np.array(self.limits)[runs[known]]).max(axis=1)
        margins = np.where(np.array(self.must_fail)[runs], np.maximum(margins, design.g[rows]), margins)
        return np.where(design.ran[rows], margins, np.nan)


def is_a_ratio(estimate: ThreeFold) -> bool:
    """Return whether a surrogate gives the denominator too. Evidence on inputs alone is known exactly."""
    return estimate.observed is not None and estimate.observed[0].given.outputs is not None


def runs_per_sample(estimate: ThreeFold) -> tuple[int, int]:
    """Return how many runs decide a sample of failure, and one of the evidence alone."""
    if estimate.observed is None or not is_a_ratio(estimate):
        return 1, 0
    event = estimate.observed[0]
    point = estimate.query.lift(np.zeros((1, event.given.space.dim + event.given.further)))
    return _Runs.of(event, point).z.shape[1], _Runs.of(replace(event, failure=None), point).z.shape[1]


def runs_to_verify(estimate: ThreeFold, tolerance: float) -> float:
    """Return how many runs would close the interval, if the surrogate's σ is right."""
    if not is_a_ratio(estimate):
        return max(samples_to_verify(estimate, tolerance), FEWEST_TO_VERIFY)
    (of_both, of_evidence), share = _runs_for_each_alone(estimate, tolerance), _share_of_the_evidence(estimate)
    return max(of_both / (1 - share) + of_evidence / share, FEWEST_TO_VERIFY * runs_per_sample(estimate)[0])


def _runs_for_each_alone(estimate: ThreeFold, tolerance: float) -> list[float]:
    assert estimate.given is not None
    parts = zip((estimate, estimate.given), runs_per_sample(estimate), strict=True)
    return [samples_to_verify(part, tolerance) * cost for part, cost in parts]


def _share_of_the_evidence(estimate: ThreeFold) -> float:
    """Return the share of the runs that gives the ratio its least variance (Neyman's allocation), within limits."""
    of_both, of_evidence = map(math.sqrt, _runs_for_each_alone(estimate, 1.0))
    return float(np.clip(of_evidence / (of_both + of_evidence or 1.0), *_SHARE_OF_THE_EVIDENCE))


def _sizes_in_a_stage(estimate: ThreeFold, runs: int) -> tuple[int, int]:
    """Return the numbers of samples of the numerator and the denominator, with two of each if the runs allow it."""
    above, below = runs_per_sample(estimate)
    wanted = round((1 - _share_of_the_evidence(estimate)) * runs / above)
    size = min(max(wanted, 2), (runs - 2 * below) // above)
    return size, (runs - size * above) // below


def _wider_evidence(state: State, rng: np.random.Generator) -> ThreeFold:
    """Sample the evidence out to `REACH` σ, in units of the estimate by which the numerator has been divided.

    That estimate ends at the upper bound, so runs within it could not find an error of more than two σ.
    """
    given = state.estimate.given
    assert given is not None
    assert given.observed is not None
    event = given.observed[0]
    integrate = Integrators().for_estimate(state, state.estimate.query, event.given.further, is_precise=True)
    hints = given.wide_samples(_HINTS, rng)
    wider = ThreeFold.of(event, integrate, hints, rng, lambda z: np.full((len(z), 1), REACH), PRECISE)
    return replace(wider.narrowed(event, given), given=None)
