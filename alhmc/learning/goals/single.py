"""One failure probability."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from alhmc.learning.estimation.estimator import Estimator
from alhmc.learning.estimation.three_fold import ThreeFold
from alhmc.learning.goals.result import Case, conclude
from alhmc.learning.protocols import Findings, OfTheInputs
from alhmc.learning.query import Query
from alhmc.learning.state import Fitted
from alhmc.records.result import Result
from alhmc.study.study import Study


class SingleGoal(OfTheInputs):
    stretches = 1

    def __init__(self) -> None:
        self.focus = Estimator(Query())
        self.estimators: Sequence[Estimator] = [self.focus]

    def quick_estimate(self, state: Fitted) -> ThreeFold:
        return self.focus.quick_anew(state)

    def precise_estimate(self, state: Fitted) -> ThreeFold:
        return self.focus.precise(state)

    def notes(self) -> dict[str, float]:
        return {}

    def recognise(self, stored: Any) -> Result | None:
        return stored if isinstance(stored, Result) else None

    def result(self, study: Study, findings: Findings) -> Result:
        rows, history = np.arange(len(findings.state.design.z)), list(study.events.history)
        return conclude(study, findings, self.focus, Case(study.definition, study.space, Query(), rows, history))
