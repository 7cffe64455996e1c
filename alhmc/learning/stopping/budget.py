"""The learning ends when the calls are spent, or are better spent on verification."""

from dataclasses import dataclass

import numpy as np

from alhmc.learning.estimation.ratio_verification import is_a_ratio, runs_to_verify
from alhmc.learning.estimation.verification import FEWEST_TO_VERIFY
from alhmc.learning.protocols import Ending
from alhmc.learning.state import State
from alhmc.samplers.mixture import MANY_DIMENSIONS

# The most of the budget that goes to verification. With many inputs further learning gains little.
_SHARE, _SHARE_WITH_MANY_INPUTS = 0.5, 0.75
# The gap's rate of fall is taken over this share of the runs so far.
_SPAN = 0.3
# A gap that will not get under this many tolerances is not waited for. One that does closes by its own scatter.
_AWAITED_GAP = 1.3


@dataclass
class Budget:
    def check(self, state: State) -> Ending | None:
        return Ending.BUDGET if state.count <= 0 or _will_not_close(state) else None


def verifies_next(state: State) -> bool:
    """It is true in time for the probes: verification looks only where the surrogate is in doubt."""
    is_short_of_calls = bool(state.settings.verify) and state.room <= state.patience
    return state.estimate.pf > 0 and (is_short_of_calls or _will_not_close(state))


def _will_not_close(state: State) -> bool:
    """At the rate at which the gap has been falling. It is asked only when a verification could begin."""
    settings, dim, remaining = state.settings, state.active.space.dim, state.remaining
    if settings.verify is not None or state.model.scatters or not _is_time_to_verify(state):
        return False
    span, awaited = _SPAN * (state.calls - dim), _AWAITED_GAP * settings.tolerance
    now, before = (_median_gap(state, age, span / 3) for age in (0.0, span))
    if now is None or before is None or not state.design.has_failure:
        return False
    return bool(now * min(now / before, 1.0) ** (remaining / span) > awaited)


def _is_time_to_verify(state: State) -> bool:
    """With few inputs or evidence on outputs, only if it would close the interval. Else learning lowers its needs."""
    dim, settings, remaining = state.active.space.dim, state.settings, state.remaining
    if dim > MANY_DIMENSIONS and not is_a_ratio(state.estimate):
        return FEWEST_TO_VERIFY <= remaining <= _SHARE_WITH_MANY_INPUTS * (settings.max_calls - dim)
    is_late = remaining <= _SHARE * (settings.max_calls - dim)
    return is_late and runs_to_verify(state.estimate, settings.tolerance) <= remaining


def _median_gap(state: State, age: float, width: float) -> float | None:
    gaps = [record["gap"] for record in state.history if age <= state.calls - record["calls"] < age + width]
    return float(np.median(np.clip(gaps, 1e-9, 1e6))) if gaps else None
