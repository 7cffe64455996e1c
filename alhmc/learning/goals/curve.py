"""What sweeps and designs share: one surrogate over the inputs and a parameter, and an estimator for each value."""

from dataclasses import replace
from typing import Any

import numpy as np

from alhmc.inputs.swept import SweptLaw
from alhmc.learning.estimation.estimator import Estimator
from alhmc.learning.estimation.three_fold import SMALLEST_PF, ThreeFold
from alhmc.learning.goals.result import Case, conclude
from alhmc.learning.protocols import Ending, Findings
from alhmc.learning.query import Query, query_of
from alhmc.learning.state import Fitted
from alhmc.models.definition import Definition
from alhmc.models.families.family import digest_of_question
from alhmc.models.families.values import ByValue
from alhmc.models.runs import stacked_outputs
from alhmc.records.curves import Curve as StoredCurve
from alhmc.records.result import Result
from alhmc.samplers.space import NormalSpace
from alhmc.samplers.widened_space import SweptSpace
from alhmc.study.study import Study
from alhmc.study.workdir.questions import is_same_variable

# Under this key, `about` of each result keeps a digest of the problem that it answers.
_PROBLEM = "problem"


class Curve:
    """The estimators of the values of a parameter. `value` is the one that was looked at last."""

    def __init__(
        self, family: ByValue, study: Definition, name: str, instant: Definition | None = None, negligible: float = 0.0
    ) -> None:
        """`study` is the family as one problem. If its value is the time of a lifetime, `instant` is that problem.

        A Pf that is surely under `negligible` needs no precision.
        """
        assert isinstance(study.law, SweptLaw)
        self._family, self._study, self._instant, self._negligible = family, study, instant, negligible
        self.parameter, self.name, self.value = study.law.parameter, name, float(study.law.parameter.levels[0])
        self._by_value = {self.value: Estimator(self.query_at(self.value))}

    @property
    def estimators(self) -> list[Estimator]:
        return list(self._by_value.values())

    @property
    def current(self) -> Estimator:
        return self._by_value[self.value]

    def query_at(self, value: float) -> Query:
        return replace(
            query_of(self._study, self._instant or self._family.at((value,)), value), allowed=self._negligible
        )

    def look_at(self, value: float) -> Estimator:
        """Make this the current value, and return its estimator."""
        if value not in self._by_value:  # the instants of a lifetime all have the same evidence
            self._by_value[value] = self.current.beside(self.query_at(value), shares_evidence=self._instant is not None)
        self.value = value
        return self.current

    def keep_only(self, value: float) -> None:
        """Make this the current value, and discard the estimators of all others."""
        self._by_value = {value: self.look_at(value)}

    def is_answered_by(self, stored: StoredCurve) -> bool:
        """Return whether each stored result is of the problem that its value has now. A journal knows only the ends."""
        for value, result in zip(stored.values, stored.results, strict=True):
            member = self._family.at((float(value),))
            digest = result.about.get(_PROBLEM)
            if digest is None:  # a result of an earlier release
                given = [] if member.evidence is None else list(member.evidence.texts)
                is_same = is_same_variable(result.inputs, member.law.description) and given == result.about.get(
                    "given", []
                )
            else:
                is_same = digest == digest_of_question(member)
            if not is_same:
                return False
        return True

    def result_at(self, value: float, study: Study, findings: Findings, if_left_open: Ending) -> Result:
        """Build the result at one value. `if_left_open` is its ending if the study converged but this value did not."""
        state, ending, estimator = findings.state, findings.ending, self.look_at(value)
        is_probed = ending is Ending.CLOSED
        if isinstance(state, Fitted):
            ending = ending_of(state, estimator.precise(state), ending, if_left_open)
        case = Case(
            self._family.at((value,)),
            state.space.inner if isinstance(state.space, SweptSpace) else NormalSpace(self._family.law_at((value,))),
            estimator.query,
            np.flatnonzero(state.design.x[:, -1] == value),
            [record for record in study.events.history if record.get("value") == value],
            is_one_of_many=True,
            ends=[self.query_at(float(end)) for end in self.parameter.levels[[0, -1]]],
        )
        result = conclude(study, replace(findings, ending=ending, is_probed=is_probed), estimator, case)
        result.about[_PROBLEM] = digest_of_question(case.definition)
        return result

    def fields(self, study: Study, findings: Findings, values: list[float], results: list[Result]) -> dict[str, Any]:
        return shared_fields(study, findings) | {"parameter": self.name, "values": values, "results": results}


def shared_fields(study: Study, findings: Findings) -> dict[str, Any]:
    """Return the fields that are common to all results that hold several probabilities."""
    design, ledger = findings.state.design, study.evaluator.ledger
    return {
        "name": study.name,
        "calls": ledger.calls,
        "repeats": ledger.repeats,
        "reused": findings.reused,
        "history": list(study.events.history),
        "design": (design.x, design.responses[:, 0] if design.responses.shape[1] == 1 else design.responses),
        "outputs": stacked_outputs(design.outputs) or None,
        "predictions": list(findings.state.predictions),
    }


def ending_of(state: Fitted, estimate: ThreeFold, of_study: Ending | None, if_left_open: Ending) -> Ending | None:
    """Return how one of several estimates ended. `if_left_open` applies if the study converged but it did not."""
    if of_study is not Ending.NO_FAILURE and is_negligible(state, estimate):
        return Ending.NEGLIGIBLE
    return if_left_open if of_study is Ending.CLOSED and is_open(state, estimate) else of_study


def is_negligible(state: Fitted, estimate: ThreeFold) -> bool:
    return state.design.has_failure and estimate.most < SMALLEST_PF


def reachable_gap(state: Fitted, estimate: ThreeFold) -> float:
    """Return the relative gap between the bounds, leaving out the samples in crash regions."""
    return estimate.gap(state.with_estimate(estimate).reachable)


def is_open(state: Fitted, estimate: ThreeFold) -> bool:
    return reachable_gap(state, estimate) > state.settings.tolerance
