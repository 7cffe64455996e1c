"""Probes, which are runs that look for missed failure modes where the surrogate is confident."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy.cluster.vq import vq

from alhmc.arrays import Array
from alhmc.learning.checkpoint import stored
from alhmc.learning.domain.half_spaces import RELEVANT_SHARE, HalfSpaces
from alhmc.learning.estimation.three_fold import NEARLY_CLOSED
from alhmc.learning.exploration.design_values import design_values
from alhmc.learning.exploration.local_minima import NEAR
from alhmc.learning.metamodel.calibration import Miss
from alhmc.learning.protocols import Ending, Lead
from alhmc.learning.state import State
from alhmc.learning.streams import Stream

_FEWEST_VALIDATED, _MOST_VALIDATED, _MORE_AFTER_REOPENING = 6, 8, 2
# Whether each successive validation point lies on the safe side. All the safe ones must be run, since an island of
# failure there gives no other sign of itself.
_IS_SAFE = (False, True, False, True, True, True, False, False)
# A target that seems met needs only points on the safe side, and so fewer.
_VALIDATED_IF_MET = 4
# Validation points in the failure domain stay in its likeliest part, which holds this fraction of its probability.
_LIKELY = 0.9
# With evidence, the safe points are samples that agree with it, moved this many times as far from their mean.
_STRETCH = 1.5


@dataclass
class Probes:
    """A search that first probes the distant half-spaces that contain no run, and then runs validation points."""

    #: The number of validation points that have been run, and the number still due.
    validated: int = stored("challenged", 0)
    owed: int = stored("owed", _FEWEST_VALIDATED)
    #: Whether the bounds were closed in the last iteration, and whether no probe was left then.
    were_closed: bool = stored("probed_while_closed", True)
    have_passed: bool = stored("probed", False)
    #: The allowed Pf of the target that the counts are for, and the same three numbers for each other target.
    allowed: float | None = stored("probed_for", None)
    set_aside: list[list[float]] = stored("probed_for_others", [])
    #: The modes whose design values have been checked. Unlike the other validation points, each mode needs its own.
    checked: list[str] = stored("checked_at_design_values", [])

    def lead(self, state: State) -> Lead | None:
        if state.estimate.verdict is False:  # a missed mode could only add to a Pf that is already too large
            return None
        self._turn_to(state.estimate.allowed)
        count, is_open = max(state.count, 1), state.estimate.gap() > NEARLY_CLOSED * state.settings.tolerance
        if state.estimate.verdict and not self.validated:
            self.owed = min(self.owed, _VALIDATED_IF_MET)
        if state.estimate.verdict and _mode_of(state) not in self.checked:
            self.owed = max(self.owed, 1)
        if state.last_stage == "probe":
            self.owed = self._owed_after_a_probe(state, count, is_open)
        self.were_closed, self.have_passed = state.closed_streak > 0, False
        is_due = bool(state.closed_streak or state.verifies_next)
        if is_open and not is_due:
            return None
        far = _far_probes(state, count)
        if not is_due:  # far probes are needed anyway, and now they also help to close the bounds
            return Lead("probe", lambda _: far)
        self.have_passed = not (self.owed or len(far))
        return None if self.have_passed else Lead("probe", functools.partial(self._points, state, far), Ending.BUDGET)

    def _turn_to(self, allowed: float) -> None:
        """Switch to the counts of validation points for the target that allows this Pf.

        Modes with the same target share one count, because their validation points lie equally far out.
        """
        if self.allowed is not None and self.allowed != allowed:
            counts = {row[0]: row[1:] for row in self.set_aside} | {self.allowed: [self.validated, self.owed]}
            self.validated, self.owed = map(int, counts.pop(allowed, (0, _FEWEST_VALIDATED)))
            self.set_aside = [[other, *own] for other, own in counts.items()]
        self.allowed = allowed

    def _points(self, state: State, far: Array, count: int) -> Array:
        """Fill what the `far` probes leave of the batch with validation points.

        If the round has to be filled in any case, it also takes those that a miss would make due later.
        """
        ahead = _MOST_VALIDATED - self.validated if state.settings.largest_round else 0
        if not (wanted := min(count - len(far), max(self.owed, ahead))):
            return far
        last = design_values(state) if wanted >= self.owed else far[:0]
        if wanted >= self.owed and state.estimate.verdict:
            self.checked = sorted({*self.checked, _mode_of(state)})
        points = np.vstack([far, _validation_points(state, wanted - len(last), self.validated), last])
        self.validated, self.owed = self.validated + wanted, max(self.owed - wanted, 0)
        return points

    def _owed_after_a_probe(self, state: State, count: int, is_open: bool) -> int:
        """Return the number of validation points due, which grows if the last probe contradicted the surrogate."""
        is_contradicted = is_open or (self.validated > 0 and state.last_miss is Miss.UNFORESEEN)
        if self.were_closed and is_contradicted:  # it was wrong once, so it may be again
            return min(self.owed + _MORE_AFTER_REOPENING, _MOST_VALIDATED)
        if self.validated and (state.last_miss or state.design.is_flat):  # a flat run cannot show a miss
            return max(self.owed, min(self.owed + count, _MOST_VALIDATED - self.validated))
        return self.owed


def _mode_of(state: State) -> str:
    return state.estimate.query.mode or ""


def _far_probes(state: State, count: int) -> Array:
    frame, calls, rng = state.frame, state.room - _MOST_VALIDATED, state.rng(Stream.EXPLORING)
    if frame is None:
        half_spaces = HalfSpaces(state.active, state.seed, state.design.is_flat, are_alone=bool(state.estimate.verdict))
        return half_spaces.probes(state.estimate.joint, state.taken, count, calls, rng)
    is_run = functools.partial(frame.is_among, state.taken)
    half_spaces = HalfSpaces(frame.inputs, state.seed, state.design.is_flat, is_run=is_run)
    return frame.lift(half_spaces.probes(state.estimate.joint, frame.own(state.taken), count, calls, rng))


def _validation_points(state: State, count: int, done: int) -> Array:
    """Choose `count` points at which the surrogate is confident only because it assumes smoothness.

    They lie in the failure domain, or in the safe parts of the test set that could hold a relevant share of Pf. They
    are chosen by Euclidean distance from the runs, since the surrogate's length scales are what is being tested. `done`
    is the number of earlier validation points.
    """
    active, samples = state.active, state.estimate.samples
    order = np.argsort(-(state.frame or state.whole).log_density(samples.z))
    likely = samples.z[order[np.cumsum(samples.weights[order]) <= _LIKELY * samples.probability]]
    safe = _plausible_points(state)
    model = state.model.of_mode(state.estimate.query.mode)
    groups = [likely[:0] if state.estimate.verdict else likely, safe[model.margin(safe, 0.0) > 0]]
    groups = [points[state.design.crash_margin(points) > 0] for points in groups]
    groups = [points for points in groups if len(points)]

    def places(z: Array) -> Array:
        return active.classes.snapped(active.project(z))

    taken = state.taken
    for number in range(done, done + count if groups else done):
        points = groups[-1 if _IS_SAFE[number % len(_IS_SAFE)] else 0]
        distances = vq(places(points), places(taken), check_finite=False)[1]
        chosen = distances.argmax()
        if state.estimate.verdict and number == 0:
            chosen = np.where(distances > NEAR, model.margin(points, 0.0), np.inf).argmin()
        taken = np.vstack([taken, points[chosen]])
    return taken[len(state.taken) :]


def _plausible_points(state: State) -> Array:
    """Return latent points, shape (n, d), that reach as far out as a mode could hold a relevant share of Pf."""
    estimate, rng = state.estimate, state.rng(Stream.VALIDATING)
    depth = RELEVANT_SHARE * estimate.size
    query = estimate.query
    if query.design is None:
        points = state.active.lift(state.active.test_set.down_to(depth)[0], rng)
    else:
        points = query.lift(query.design.inputs.test_set.down_to(depth)[0])
    if estimate.given is None or not estimate.given.pf:
        return points
    agreeing = query.lower(estimate.given.samples.draw(len(points), rng))
    return query.lift(agreeing + (_STRETCH - 1) * (agreeing - agreeing.mean(axis=0)))
