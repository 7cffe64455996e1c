"""How well a study under way foresees its runs to go, and how often its interval so far holds the true Pf."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

import alhmc
from alhmc.events import Record
from alhmc.tracking.interim import Interim, interim
from experiments.harness import Row, percent

# Halfway, the runs to go equal the runs so far, whatever the study. The other moments show that no rule exploits that.
_MOMENTS = {"a tenth": 0.1, "a quarter": 0.25, "half": 0.5, "three quarters": 0.75, "nine tenths": 0.9}


class Recorded(NamedTuple):
    settings: Record
    history: list[Record]
    calls: int
    reference: float

    @classmethod
    def of(cls, result: alhmc.Result, reference: float) -> "Recorded":
        return cls(result.settings | {"method": result.method}, result.history, result.calls, reference)

    def after(self, calls: int) -> Interim:
        """Return what `alhmc status` would have said after so many calls."""
        return interim(self.settings, [record for record in self.history if record["calls"] <= calls], calls)


def rows_of(studies: Sequence[Recorded]) -> Iterator[Row]:
    for name, fraction in _MOMENTS.items():
        ratios, in_range, covered = [], [], []
        for study in studies:
            calls = math.floor(fraction * study.calls)
            state, to_come = study.after(calls), study.calls - calls
            assert state.runs_to_go is not None
            ratios.append(state.runs_to_go.about / to_come)
            in_range.append(state.runs_to_go.least <= to_come <= state.runs_to_go.most)
            if state.latest is not None and state.latest.interval is not None:
                covered.append(state.latest.interval[0] <= study.reference <= state.latest.interval[1])
        yield {
            "runs made": name,
            "studies": len(studies),
            "within a factor of 2": percent(float(np.mean([0.5 <= ratio <= 2 for ratio in ratios]))),
            "median forecast / true": f"{np.median(ratios):.2f}",
            "within the range": percent(float(np.mean(in_range))),
            "interval so far holds": f"{sum(covered)} of {len(covered)}",
        }
