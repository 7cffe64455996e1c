"""From the state of the loop to a sweep's or a design's result."""

from typing import Any, TypeVar

import numpy as np

from alhmc.learning.estimation.verification import Correction
from alhmc.learning.goals.curve import CurveKnowledge, SweepKnowledge
from alhmc.learning.goals.design import TargetKnowledge, beta_of
from alhmc.learning.goals.result import Case, conclude
from alhmc.learning.goals.staircase import STAIRCASE, flat_stretch
from alhmc.learning.protocols import Ending
from alhmc.learning.resuming import sufficient_result
from alhmc.learning.session import Session
from alhmc.learning.settings import Settings
from alhmc.models.definition import Definition
from alhmc.models.family import Family
from alhmc.models.runs import stacked_outputs
from alhmc.records.curves import Curve, DesignResult, SweepResult
from alhmc.records.result import Result
from alhmc.samplers.space import NormalSpace
from alhmc.samplers.swept_space import SweptSpace
from alhmc.study.options import Options
from alhmc.study.slips import FAILS_AT_THE_MEDIANS

AnyCurve = TypeVar("AnyCurve", bound=Curve)


class CurveSession(Session[AnyCurve]):
    _known: CurveKnowledge

    def __init__(
        self, family: Family, definition: Definition, settings: Settings, options: Options, parameter: str
    ) -> None:
        self._family, self._parameter = family, parameter
        super().__init__(definition, settings, options)

    def _result_at(self, value: float, ending: Ending | None) -> Result:
        known, member = self._known, self._family.at(value)
        place = float(known.parameter.place(value))
        case = Case(
            member,
            known.space.inner if isinstance(known.space, SweptSpace) else NormalSpace(self._family.law_at(value)),
            lambda z: np.column_stack([z, np.full(len(z), place)]),
            np.flatnonzero(known.design.x[:, -1] == value),
            [record for record in self.study.events.history if record["value"] == value],
        )
        ending = known.ending_at(value, ending) if len(known.design.completed) > 1 else ending
        return conclude(self.study, known, ending, None, self._reused, case)

    def _common(self, values: list[float], results: list[Result]) -> dict[str, Any]:
        design, ledger = self._known.design, self.study.evaluator.ledger
        return {
            "name": self.study.name,
            "parameter": self._parameter,
            "values": values,
            "results": results,
            "calls": ledger.calls,
            "repeats": ledger.repeats,
            "reused": self._reused,
            "history": list(self.study.events.history),
            "design": (design.x, design.responses[:, 0] if design.responses.shape[1] == 1 else design.responses),
            "outputs": stacked_outputs(design.outputs) or None,
            "predictions": list(self._known.predictions),
        }


class SweepSession(CurveSession[SweepResult]):
    def __init__(self, values: list[float], *arguments: Any) -> None:
        self._values = values
        super().__init__(*arguments)

    def _new_knowledge(self, settings: Settings) -> SweepKnowledge:
        study = self.study
        return SweepKnowledge(study.space, study.definition, settings, study.seed, study.events.warn)

    def _stored_outcome(self) -> SweepResult | None:
        stored = sufficient_result(self.study)
        return stored if isinstance(stored, SweepResult) and stored.values == self._values else None

    def _conclude(self, ending: Ending | None, correction: Correction | None) -> SweepResult:
        results = [self._result_at(value, ending) for value in self._values]
        still_open = sum(not result.converged for result in results)
        return SweepResult(
            **self._common(self._values, results),
            converged=not still_open,
            stop_reason=f"{still_open} of {len(results)} values are open" if still_open else "all bounds closed",
            warnings=self._warnings_of(results),
        )

    def _warnings_of(self, results: list[Result]) -> list[str]:
        """Each once, with its values unless it holds for all."""
        values_of: dict[str, list[str]] = {}
        for value, result in zip(self._values, results, strict=True):
            for warning in result.warnings:
                values_of.setdefault(warning, []).append(f"{value:g}")
        if len(values_of.get(FAILS_AT_THE_MEDIANS, ())) < len(results):  # as the end of any fragility curve does
            values_of.pop(FAILS_AT_THE_MEDIANS, None)
        return [text if len(at) == len(results) else f"At {', '.join(at)}: {text}" for text, at in values_of.items()]


class DesignSession(CurveSession[DesignResult]):
    _known: TargetKnowledge

    def __init__(self, beta: float, *arguments: Any) -> None:
        self._beta = beta
        super().__init__(*arguments)

    def _new_knowledge(self, settings: Settings) -> TargetKnowledge:
        study = self.study
        return TargetKnowledge(study.space, study.definition, settings, study.seed, study.events.warn, self._beta)

    def _stored_outcome(self) -> DesignResult | None:
        stored = sufficient_result(self.study)
        return stored if isinstance(stored, DesignResult) and stored.beta == self._beta else None

    def _conclude(self, ending: Ending | None, correction: Correction | None) -> DesignResult:
        known = self._known
        value, beside = known.settled() if len(known.design.completed) > 1 else (None, known.ends)
        flat = flat_stretch(self.study, known, beside[-1] if value is None else value) if ending else None
        values = sorted({*beside, *([] if value is None else [value])})
        # Runs went only to the value itself, or to the one that comes nearest.
        results = [self._result_at(one, ending) for one in values]
        found = DesignResult(
            **self._common(values, results),
            beta=self._beta,
            between=(known.ends[0], known.ends[1]),
            value=value,
            interval=None,
            converged=False,
            stop_reason="",
        )
        result, found.warnings = found.result, list(found.result.warnings)
        if value is not None:
            ends = [known.moved(value, self._beta - beta_of(pf)) for pf in result.interval]
            found.interval = min(*ends, value), max(*ends, value)
            found.converged, found.stop_reason = result.converged, result.stop_reason
        else:
            found.stop_reason = self._why_none(values[results.index(result)], result)
        if flat is not None:
            found.converged, found.stop_reason = False, "the model is a staircase in the value"
            found.warnings.insert(0, STAIRCASE.format(*flat))
        return found

    def _why_none(self, nearest: float, result: Result) -> str:
        highest, lowest = (beta_of(pf) for pf in result.interval)
        where = f"beta comes nearest at {nearest:g}, where it is {lowest:.2f} to {highest:.2f}"
        if lowest <= self._beta <= highest:
            return f"no value that meets the target was found, though there may be one: {where}"
        return f"the range holds no value that meets the target: {where}"
