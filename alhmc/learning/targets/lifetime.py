"""The goal of holding a lifetime against a target. The runs go to its reference period, and the curves stay rough."""

from dataclasses import replace
from typing import Any

import numpy as np

from alhmc.learning.estimation.estimator import Estimator
from alhmc.learning.goals.curve import Curve
from alhmc.learning.goals.lifetime import LifetimeGoal
from alhmc.learning.protocols import Ending, Findings, Lead
from alhmc.learning.state import Fitted, State
from alhmc.learning.targets.checks import Checks, common_reason
from alhmc.models.definition import Definition
from alhmc.records.checked import Checked
from alhmc.records.curves import LifetimeResult
from alhmc.records.periods import periods_in
from alhmc.records.result import set_checked
from alhmc.records.targets import Target
from alhmc.study.study import Study


def periods_of_target(study: Definition, instant: Definition) -> int:
    """Return the number of periods to come that the target is for. It is an error if the lifetime has fewer."""
    life, target = study.lifetime, Target.of(study.checking)
    assert life is not None
    assert target is not None
    to_come = life.periods - life.survived
    count = to_come if target.period is None else periods_in(target.period, life.time, instant.law.units.get(life.time))
    if count > to_come:
        raise ValueError(f"the target is for {count} periods, but the lifetime has only {to_come} to come")
    return count


class LifetimeTargetGoal(LifetimeGoal):
    def __init__(self, study: Definition, instant: Definition, curve: Curve) -> None:
        super().__init__(study, instant, curve)
        life, target = self.query.life, Target.of(study.checking)
        assert life is not None
        assert target is not None
        self._count = periods_of_target(study, instant)
        if self._count == 1:  # such a target is for every single period to come
            life = replace(life, of_worst_period=True)
        else:
            life = replace(life, during=life.during[: self._count])
        self._checks = Checks(study, replace(self.query, life=life), target.by_mode, stops=True)
        self.searched = self._checks.estimators

    @property
    def estimators(self) -> list[Estimator]:
        return [*self._checks.estimators, *super().estimators]

    def least_certain(self, state: Fitted) -> Estimator:
        return self._checks.least_certain(state)

    def least_certain_precisely(self, state: Fitted) -> Estimator:
        return self._checks.least_certain_precisely(state)

    def last_search(self, state: State) -> Lead | None:
        return self._checks.last_search(state)

    def notes(self) -> dict[str, Any]:
        return self._checks.notes()

    def result(self, study: Study, findings: Findings) -> LifetimeResult:
        is_closed = findings.ending is Ending.CLOSED
        life = super().result(study, replace(findings, ending=Ending.ASIDE) if is_closed else findings)
        if not isinstance(findings.state, Fitted):
            return life
        verdicts = {one.query.mode: self._checks.verdict(findings, one) for one in self._checks.estimators}
        defect = study.defect()
        checked = [
            Checked(mode, self._count, one.pf, one.interval, one.upper_end_holds and defect is None)
            for mode, one in verdicts.items()
        ]
        set_checked(life.results[0], checked)
        for one in checked:
            self._narrow_the_curve(life, one)
        if is_closed:
            endings = [(verdict.converged, verdict.reason) for verdict in verdicts.values()]
            life.converged, life.stop_reason = common_reason(endings if defect is None else [*endings, (False, defect)])
            own = [warning for verdict in verdicts.values() for warning in verdict.warnings()]
            life.warnings = list(dict.fromkeys([*own, *life.warnings]))
        return life

    def _narrow_the_curve(self, life: LifetimeResult, checked: Checked) -> None:
        """Make the curve of the system agree with the better estimate of the reference period."""
        if checked.mode is not None:
            return
        (low, high), first = checked.interval, life.survived
        cumulative, rate = life.cumulative_interval[first:], life.rate_interval[first:]
        if self._count == 1:
            rate[:] = rate.clip(max=high)
            rate[life.rate[first:].argmax()] = low, high
            cumulative[:] = cumulative.clip(max=rate[:, 1:].cumsum(axis=0))
        else:
            cumulative[: self._count] = cumulative[: self._count].clip(max=high)
            cumulative[self._count :] = cumulative[self._count :].clip(min=low)
            cumulative[self._count - 1] = low, high
            rate[: self._count] = rate[: self._count].clip(max=high / max(1 - high, high))
        life.cumulative[first:] = np.clip(life.cumulative[first:], *cumulative.T)
        life.rate[first:] = np.clip(life.rate[first:], *rate.T)
