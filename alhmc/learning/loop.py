"""The decisions of active learning: what to run next, and when to stop."""

import math
from typing import Literal, NamedTuple

import numpy as np

from alhmc.arrays import Array
from alhmc.events import Events
from alhmc.learning.criteria import enrich
from alhmc.learning.exploration import Prober, default_initial_size, initial_design, spread_out
from alhmc.learning.iso_density import DEEPEST
from alhmc.learning.knowledge import Knowledge
from alhmc.learning.memory import CHALLENGES
from alhmc.learning.three_fold import ThreeFold
from alhmc.learning.verification import Plan
from alhmc.learning.view import View
from alhmc.samplers.mixture import MANY_DIMENSIONS

Ending = Literal["closed", "verified", "budget", "no failure"]
_NEGLIGIBLE = 1e-14
_FEWEST_TO_VERIFY = 30


class _Request(NamedTuple):
    stage: str
    z: Array
    criterion: float = math.nan


class Loop:
    def __init__(self, known: Knowledge, events: Events) -> None:
        self._known, self._events = known, events
        self._settings, self._design = known.settings, known.design
        self._probers: dict[View, Prober] = {}

    @property
    def _prober(self) -> Prober:
        known = self._known
        if known.view not in self._probers:
            self._probers[known.view] = Prober(known.space, known.view, np.random.default_rng([known.seed, 4]))
        return self._probers[known.view]

    @property
    def _patience(self) -> int:
        """The most runs that go to one kind of side question."""
        return 12 + 2 * min(self._known.view.space.dim, 10)

    def next_points(self, calls: int) -> Array | Ending:
        """The latent points to run next, or how the study ends."""
        if self._known.memory.plan is not None:
            return "verified"
        remaining = self._settings.max_calls - calls
        room = remaining - (self._settings.verify or 0)
        step = self._groundwork(room) if room > 0 else None
        if step is None:
            return "budget" if len(self._design.completed) < 2 else self._iterate(calls, remaining, room)
        self._known.memory.stage = step.stage
        return step.z

    def _groundwork(self, room: int) -> _Request | None:
        """What needs no surrogate: retries of crashes, and the initial design."""
        design, view, rng = self._design, self._known.view, self._known.rng(12)
        wanted = self._settings.initial_size or default_initial_size(view.space.dim)
        if len(retries := design.retries(room, self._known.rng(7))):
            return _Request("retry", retries)
        if len(design.z) < wanted:
            return _Request("initial", initial_design(view, min(wanted - len(design.z), room), design.z, rng))
        if len(design.completed) < max(wanted // 2, 2):  # the tails crash: try the bulk
            return _Request("initial", spread_out(view, min(self._settings.batch_size, room), design.z, rng, 1.0))
        return None

    def _iterate(self, calls: int, remaining: int, room: int) -> Array | Ending:
        known = self._known
        estimate = known.quick_estimate()
        step = self._decide(estimate, min(self._settings.batch_size, room), calls)
        if not isinstance(step, _Request):
            estimate, step = known.precise_estimate(), self._verification(step, remaining) or step
        request = step if isinstance(step, _Request) else _Request("stop", self._design.z[:0])
        known.memory.stage = request.stage
        low, high = estimate.bounds
        self._events.step(
            {
                "iteration": len(self._events.history),
                "calls": calls,
                "pf": estimate.pf,
                "pf_lower": low,
                "pf_upper": high,
                "gap": estimate.gap(),
                "criterion": 0.0 if math.isnan(request.criterion) else request.criterion,
                "inflation": known.metamodel.inflation,
                "next": request.stage,
            }
        )
        return step.z if isinstance(step, _Request) else step

    def _decide(self, estimate: ThreeFold, count: int, calls: int) -> _Request | Ending:
        memory = self._known.memory
        memory.closed_streak = memory.closed_streak + 1 if self._is_closed(estimate) else 0
        if memory.stage == "probe" and estimate.gap() > 2 * self._settings.tolerance:
            memory.owed = min(memory.owed + 2, CHALLENGES)  # it was wrong once, so it may be again
        if memory.closed_streak:
            if count <= 0 and memory.owed:
                return "budget"
            if len(probes := self._probes(estimate, max(count, 1))):
                return _Request("probe", probes) if count > 0 else "budget"
            if memory.closed_streak >= 2:
                estimate = self._known.precise_estimate()
                if self._is_closed(estimate):
                    return self._outline_crashes(estimate, count) or "closed"
                memory.closed_streak = 0
        if count <= 0 or self._will_not_close(calls):
            return "budget"
        return self._enrichment(estimate, count)

    def _enrichment(self, estimate: ThreeFold, count: int) -> _Request | Ending:
        known, memory, design = self._known, self._known.memory, self._design
        allowed = design.crash_margin(estimate.pool.z) > 0
        points, value = enrich(self._settings.criterion, estimate, allowed, known.metamodel, count, known.rng(3))
        if estimate.pf < _NEGLIGIBLE and not known.has_seen_failure():
            # With no failure in sight the surrogate's doubts are no guide, so every other run searches the tails.
            if memory.searched >= 2 * self._patience:
                return "no failure"
            if not len(points) or memory.stage == "enrich":
                memory.searched += count
                depth = max(1e-6 * 10.0 ** -(memory.searched / 2), DEEPEST)
                return _Request("search", spread_out(known.view, count, design.z, known.rng(12), depth))
        if not len(points):  # no doubt is left to go by, so the limit state itself is put to the test
            points = estimate.pool.z[allowed][np.argsort(np.abs(estimate.safety[allowed]))[:count]]
        return _Request(
            "enrich", points if len(points) else spread_out(known.view, count, design.z, known.rng(12), 1e-8), value
        )

    def _probes(self, estimate: ThreeFold, count: int) -> Array:
        memory = self._known.memory
        probes = self._prober.probes(estimate.pf, self._design.z, count, self._known.rng(12))
        wanted = min(count - len(probes), memory.owed)
        if not wanted:
            return probes
        challenges = self._prober.challenges(
            estimate, self._known.metamodel, self._design, wanted, memory.challenged, self._known.rng(13)
        )
        memory.challenged, memory.owed = memory.challenged + wanted, memory.owed - wanted
        return np.vstack([probes, challenges])

    def _is_closed(self, estimate: ThreeFold) -> bool:
        """Doubt inside regions of crashes does not count, since no run can settle it."""
        memory, tolerance = self._known.memory, self._settings.tolerance
        reachable = self._design.crash_margin(estimate.pool.z) > 0
        if not (self._known.has_seen_failure() or len(self._design.crashes)) or estimate.gap(reachable) > tolerance:
            return False
        # Signs alone never make a surrogate very sure, so the outskirts get only so many runs.
        if estimate.outskirts(reachable) <= 2 * tolerance or memory.doubted >= self._patience:
            return True
        memory.doubted += self._settings.batch_size
        return False

    def _will_not_close(self, calls: int) -> bool:
        """Whether, at the rate at which the gap has been falling, the calls left are better spent on verification."""
        settings, dim = self._settings, self._known.view.space.dim
        remaining = settings.max_calls - calls
        share = 0.5 if dim <= MANY_DIMENSIONS else 0.75  # with many inputs, further runs teach little
        if settings.verify is not None or not _FEWEST_TO_VERIFY <= remaining <= share * (settings.max_calls - dim):
            return False
        gaps, span = [(calls - r["calls"], min(r["gap"], 1e6)) for r in self._events.history], 0.3 * (calls - dim)
        recent = [gap for age, gap in gaps if age < span / 3]
        earlier = [gap for age, gap in gaps if span <= age < 4 * span / 3]
        if not recent or not earlier or not self._known.has_seen_failure():
            return False
        now, before = max(float(np.median(recent)), 1e-9), max(float(np.median(earlier)), 1e-9)
        is_last_chance = remaining < 2 * _FEWEST_TO_VERIFY and now > 1.3 * settings.tolerance
        return bool(is_last_chance or now * min(now / before, 1.0) ** (remaining / span) > settings.tolerance)

    def _verification(self, ending: Ending, remaining: int) -> _Request | None:
        known, count = self._known, self._settings.verify
        if count is None:
            count = remaining if ending == "budget" and remaining >= _FEWEST_TO_VERIFY else 0
        count = min(count, remaining)
        if count < 2 or ending == "no failure":
            return None
        estimate = known.precise_estimate()
        allowed = self._design.crash_margin(estimate.pool.z) > 0
        drawn = Plan.draw(estimate, allowed, count, len(self._design.z), known.rng(5))
        if drawn is None:
            return None
        plan, z = drawn
        known.memory.plan, known.memory.closed = vars(plan), ending == "closed"
        # The same point may be drawn twice, and no run is to be an exact repeat.
        return _Request("verify", z + 1e-7 * known.rng(6).standard_normal(z.shape))

    def _outline_crashes(self, estimate: ThreeFold, count: int) -> _Request | None:
        """A few runs that pull the edge of a crash region away from the likely part of the safe domain."""
        known = self._known
        if count <= 0 or known.memory.outlined >= self._patience:
            return None
        region = known.crash_region()
        if region.probability <= 0.25 * self._settings.tolerance * estimate.pf:
            return None
        points = np.unique(region.draw(count, known.rng(8)), axis=0)
        known.memory.outlined += len(points)
        return _Request("outline", points)
