"""The decisions of active learning: what to run next, and when to stop."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from alhmc.arrays import Array
from alhmc.events import Events, Record
from alhmc.learning.criteria import enrich
from alhmc.learning.design import SAME_PLACE, Design
from alhmc.learning.exploration import Prober, initial_design, spread_out
from alhmc.learning.integration import Integrator, Pool
from alhmc.learning.iso_density import DEEPEST, IsoDensitySet
from alhmc.learning.metamodel import Margin, Metamodel
from alhmc.learning.settings import Settings
from alhmc.learning.three_fold import K, ThreeFold
from alhmc.learning.verification import Correction, Plan
from alhmc.models.call import system_value
from alhmc.models.evaluator import RetryPolicy
from alhmc.samplers.mixture import MANY_DIMENSIONS
from alhmc.samplers.space import Space

_MEMORY = 8
_CHALLENGES = 8
_NEGLIGIBLE = 1e-14
_FEWEST_TO_VERIFY = 30


@dataclass
class Memory:
    """What the loop knows besides the runs. The journal keeps it, so that a study goes on where it was."""

    #: Why the latest points were asked for.
    stage: str = "initial"
    closed_streak: int = 0
    surprises: list[float] = field(default_factory=list)
    #: Runs spent on finding a first failure.
    searched: int = 0
    #: Challenges put to the surrogate, and how many more it must pass.
    challenged: int = 0
    owed: int = _CHALLENGES
    #: Runs spent beyond the upper bound after the bounds had closed.
    doubted: int = 0
    #: Runs spent on outlining regions of crashes.
    outlined: int = 0
    plan: dict[str, Any] | None = None
    #: Whether the bounds had closed when verification began.
    closed: bool = False


class Loop:
    def __init__(self, space: Space, settings: Settings, design: Design, events: Events, seed: int) -> None:
        self.space, self.settings, self.design, self._events, self._seed = space, settings, design, events, seed
        self.memory = Memory()
        self.metamodel = Metamodel(space, settings.system, settings.surrogate, events.warn)
        self.test_set = IsoDensitySet(space, np.random.default_rng([seed, 3]))
        self._prober = Prober(space, self.test_set, np.random.default_rng([seed, 4]))
        self._integrator = Integrator(space, settings.kernel)
        self._fitted = 0
        #: The most runs that go to one kind of side question.
        self._patience = 12 + 2 * min(space.dim, 10)
        self._estimate: ThreeFold | None = None
        self._precise: ThreeFold | None = None
        #: Set when the loop ends: "closed", "verified", "budget" or "no failure".
        self.ending: str | None = None

    def rng(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, 5, len(self.design.z), purpose])

    def observe(self, z: Array, x: Array, responses: Array) -> None:
        """Add runs, first noting how far the surrogate was off there."""
        ran = ~np.isnan(responses[:, 0])
        if self.metamodel.is_fitted and ran.any() and responses.shape[1] == self.metamodel.modes:
            errors = self.metamodel.surprises(z[ran], responses[ran]).clip(max=4.0)
            self.memory.surprises = [*self.memory.surprises, *errors.tolist()][-2 * _MEMORY :]
        self.design.add(z, x, responses)
        if self.memory.plan is None:
            self._precise = None

    def next_points(self, calls: int) -> Array:
        """The latent points to run next; none when the loop has ended."""
        settings, memory = self.settings, self.memory
        remaining = settings.max_calls - calls
        if memory.plan is not None:
            return self._end("verified")
        room = remaining - (settings.verify or 0)
        if room > 0 and (len(points := self._retries(room)) or len(points := self._initial(room))):
            return points
        if len(self.design.completed) < 2:
            return self._end("budget")
        estimate = self._refit()
        count = min(settings.batch_size, room)
        points, criterion, ending = self._decide(estimate, count, calls)
        if ending is not None:
            estimate = self._precise or estimate
            points = self._verification(ending, remaining)
        self._events.step(self._record(estimate, criterion, calls))
        return points

    def precise_estimate(self) -> ThreeFold:
        if self._precise is None:
            reach = (
                self._estimate if self._estimate and self._fitted == len(self._training()) else self._refit()
            ).reach(self.space)
            self._precise = ThreeFold.of(
                self.metamodel, self._integrator.precise, self._hints(), self.rng(1), reach, 0.25
            )
        return self._precise

    def correction(self, g: Array) -> Correction | None:
        """What the verification runs say, given the system's value at each planned point."""
        if self.memory.plan is None:
            return None
        plan, design = Plan(**self.memory.plan), self.design
        correction = plan.correct(g)
        if correction is None or not correction.credible:
            self.memory.plan = self._precise = None  # the runs can still serve as data
            return correction
        later = np.flatnonzero(design.ran & (np.arange(len(design.z)) >= plan.design_size))
        correction.steady(self.precise_estimate(), self.metamodel.residuals(design.z[later], design.responses[later]))
        return correction

    def crash_region(self) -> Pool:
        """Where nothing is known because of crashes, though the surrogate calls it safe."""
        if not len(self.design.crashes):
            return Pool.empty(self.space.dim)
        margin = Margin(lambda z: np.maximum(self.design.crash_margin(z), -self.metamodel.margin(z, K)))
        return self._integrator.quick(margin, np.vstack([self._hints(), self.design.crashes]), self.rng(2))

    def has_seen_failure(self) -> bool:
        return bool((system_value(self.design.responses, self.settings.system) <= 0).any())

    def _decide(self, estimate: ThreeFold, count: int, calls: int) -> tuple[Array, float, str | None]:
        """The next points with the criterion's value, or else how the learning ends."""
        memory, nothing = self.memory, self.design.z[:0]
        memory.closed_streak = memory.closed_streak + 1 if self._is_closed(estimate) else 0
        if memory.stage == "probe" and estimate.gap() > 2 * self.settings.tolerance:
            memory.owed = min(memory.owed + 2, _CHALLENGES)  # it was wrong once, so it may be again
        if memory.closed_streak:
            if len(probes := self._probes(estimate, max(count, 1))):
                return (self._staged("probe", probes), math.nan, None) if count > 0 else (nothing, math.nan, "budget")
            if memory.closed_streak >= 2:
                estimate = self.precise_estimate()
                if self._is_closed(estimate):
                    outline = self._outline_crashes(estimate, count)
                    return outline, math.nan, None if len(outline) else "closed"
                memory.closed_streak = 0
        if count <= 0 or self._will_not_close(calls):
            return nothing, math.nan, "budget"
        allowed = self.design.crash_margin(estimate.pool.z) > 0
        points, value = enrich(self.settings.criterion, estimate, allowed, self.metamodel, count, self.rng(3))
        if estimate.pf < _NEGLIGIBLE and not self.has_seen_failure():
            # With no failure in sight the surrogate's doubts are no guide, so every other run searches the tails.
            if memory.searched >= 2 * self._patience:
                return nothing, value, "no failure"
            if not len(points) or memory.stage == "enrich":
                memory.searched += count
                depth = max(1e-6 * 10.0 ** -(memory.searched / 2), DEEPEST)
                return self._staged("search", spread_out(self.test_set, count, self.design.z, depth)), value, None
        if not len(points):  # no doubt is left to go by, so the estimate is put to the test where it is likeliest
            points = self._confirmations(estimate, count)
        return self._staged("enrich", points), value, None

    def _probes(self, estimate: ThreeFold, count: int) -> Array:
        memory = self.memory
        probes = self._prober.probes(estimate.pf, self.design.z, count)
        if len(probes) < count and memory.owed:
            wanted = min(count - len(probes), memory.owed)
            probes = np.vstack(
                [probes, self._prober.challenges(estimate, self.metamodel, self.design, wanted, memory.challenged)]
            )
            memory.challenged, memory.owed = memory.challenged + wanted, memory.owed - wanted
        return probes

    def _confirmations(self, estimate: ThreeFold, count: int) -> Array:
        known = self.design.crash_margin(estimate.pool.z) > 0
        points = estimate.pool.z[known][np.argsort(np.abs(estimate.safety[known]))[:count]]
        return points if len(points) else spread_out(self.test_set, count, self.design.z, 1e-8)

    def _is_closed(self, estimate: ThreeFold) -> bool:
        """Doubt inside regions of crashes does not count, since no run can settle it."""
        seen = self.has_seen_failure() or len(self.design.crashes) > 0
        known, tolerance = self.design.crash_margin(estimate.pool.z) > 0, self.settings.tolerance
        if not seen or estimate.gap(known) > tolerance:
            return False
        # Signs alone never make a surrogate very sure, so the outskirts get only so many runs.
        if estimate.outskirts(known) <= 2 * tolerance or self.memory.doubted >= self._patience:
            return True
        self.memory.doubted += self.settings.batch_size
        return False

    def _will_not_close(self, calls: int) -> bool:
        """Whether the calls that are left are better spent on verification."""
        settings, dim = self.settings, self.space.dim
        remaining = settings.max_calls - calls
        share = 0.5 if dim <= MANY_DIMENSIONS else 0.75  # with many inputs, further runs teach little
        if settings.verify is not None or not _FEWEST_TO_VERIFY <= remaining <= share * (settings.max_calls - dim):
            return False
        records = [record for record in self._events.history if "gap" in record]
        span = 0.3 * (calls - dim)
        recent = [min(r["gap"], 1e6) for r in records if r["calls"] > calls - span / 3]
        earlier = [min(r["gap"], 1e6) for r in records if calls - 4 * span / 3 < r["calls"] <= calls - span]
        if not recent or not earlier or not self.has_seen_failure():
            return False
        now, before = max(float(np.median(recent)), 1e-9), max(float(np.median(earlier)), 1e-9)
        expected = now * min(now / before, 1.0) ** (remaining / span)
        return bool(
            expected > settings.tolerance or (remaining < 2 * _FEWEST_TO_VERIFY and now > 1.3 * settings.tolerance)
        )

    def _verification(self, ending: str, remaining: int) -> Array:
        count = self.settings.verify
        if count is None:
            count = remaining if ending == "budget" and remaining >= _FEWEST_TO_VERIFY else 0
        if min(count, remaining) < 2 or ending == "no failure":
            return self._end(ending)
        estimate = self.precise_estimate()
        drawn = Plan.draw(
            estimate,
            self.design.crash_margin(estimate.pool.z) > 0,
            min(count, remaining),
            len(self.design.z),
            self.rng(5),
        )
        if drawn is None:
            return self._end(ending)
        self.memory.plan, self.memory.closed = vars(drawn[0]), ending == "closed"
        # The same point may be drawn twice, and no run is to be an exact repeat.
        return self._staged("verify", drawn[1] + 1e-7 * self.rng(6).standard_normal(drawn[1].shape))

    def _initial(self, room: int) -> Array:
        wanted = self.settings.initial_size
        missing = wanted - len(self.design.z)
        if missing <= 0 and len(self.design.completed) < max(wanted // 2, 2):  # the tails crash: try the bulk
            return self._staged(
                "initial", spread_out(self.test_set, min(self.settings.batch_size, room), self.design.z, 1.0)
            )
        if missing <= 0:
            return self.design.z[:0]
        return self._staged("initial", initial_design(self.test_set, min(missing, room), self.design.z))

    def _retries(self, room: int) -> Array:
        """A run just beside each crash, until crashes have shown themselves to belong to their place."""
        design = self.design
        crashed = design.z[~design.ran]
        if not len(design.crashes):
            return design.crashes
        repeated = np.tril(np.linalg.norm(crashed[:, None] - crashed, axis=2) <= SAME_PLACE, -1).any(axis=1)
        policy = RetryPolicy(succeeded=len(crashed) - len(design.crashes), failed=int(repeated.sum()))
        places = design.crashes[
            ~np.tril(np.linalg.norm(design.crashes[:, None] - design.crashes, axis=2) <= SAME_PLACE, -1).any(axis=1)
        ]
        attempts = design.attempts_at(places)
        places = places[np.argsort(attempts, kind="stable")][np.sort(attempts) < policy.ATTEMPTS][
            : min(policy.allowance, room)
        ]
        nudge = self.rng(7).standard_normal(places.shape)
        return self._staged("retry", places + 0.2 * SAME_PLACE * nudge / np.linalg.norm(nudge, axis=1, keepdims=True))

    def _outline_crashes(self, estimate: ThreeFold, count: int) -> Array:
        """A few runs that pull the edge of a crash region away from the likely part of the safe domain."""
        if count <= 0 or self.memory.outlined >= self._patience:
            return self.design.z[:0]
        region = self.crash_region()
        if region.probability <= 0.25 * self.settings.tolerance * estimate.pf:
            return self.design.z[:0]
        points = np.unique(region.draw(count, self.rng(8)), axis=0)
        self.memory.outlined += len(points)
        return self._staged("outline", points)

    def _training(self) -> Array:
        """The rows of the design that the surrogate sees; those that verify it are kept from it."""
        return np.flatnonzero(self.design.ran[: self.memory.plan["design_size"] if self.memory.plan else None])

    def _fit(self) -> None:
        rows = self._training()
        if self._fitted != len(rows):
            self.metamodel.fit(self.design.z[rows], self.design.responses[rows])
            self._fitted = len(rows)
        errors = np.array(self.memory.surprises)
        recency = np.exp(-np.arange(len(errors))[::-1] / _MEMORY)
        self.metamodel.inflation = max(1.0, math.sqrt((4 + recency @ errors**2) / (1 + recency.sum())))

    def _refit(self) -> ThreeFold:
        self._fit()
        hints, rng = self._hints(), self.rng(0)
        last = self._estimate
        reach = last.reach(self.space) if last is not None and last.gap() <= 2 * self.settings.tolerance else None
        self._estimate = ThreeFold.of(self.metamodel, self._integrator.quick, hints, rng, reach, 0.05)
        return self._estimate

    def _hints(self) -> Array:
        """Points that may lie in the failure domain: the test set, the runs, and the last estimate's samples."""
        last = self._estimate
        depth = 1e-6 if last is None else min(1e-3 * (last.pf or last.pool.probability or 1e-9), 1e-4)
        earlier = self.design.z[:0] if last is None else last.pool.draw(30, self.rng(9))
        return np.vstack([self.test_set.down_to(depth)[0], self.design.completed, earlier])

    def _record(self, estimate: ThreeFold, criterion: float, calls: int) -> Record:
        low, high = estimate.bounds
        return {
            "iteration": len(self._events.history),
            "calls": calls,
            "pf": estimate.pf,
            "pf_lower": low,
            "pf_upper": high,
            "gap": estimate.gap(),
            "criterion": 0.0 if math.isnan(criterion) else criterion,
            "inflation": self.metamodel.inflation,
            "next": "stop" if self.ending else self.memory.stage,
        }

    def _staged(self, stage: str, points: Array) -> Array:
        if len(points):
            self.memory.stage = stage
        return points

    def _end(self, ending: str) -> Array:
        self.ending = ending
        return self.design.z[:0]
