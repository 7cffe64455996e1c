"""The structures compete on runs that they had not seen, and the one that predicted them best leads."""

from dataclasses import dataclass, field, replace

import numpy as np

from surrogates.gp.regression import Form, Regression
from surrogates.protocol import Array
from surrogates.structures.candidates import Candidate, Observations, Piecewise, Plain, Ridge, WithGradients
from surrogates.structures.components import Components

# Scores are summed over the latest runs: this many, or this share of all if that is more.
_WINDOW, _WINDOW_SHARE, _FEWEST_SCORED = 12, 0.25, 4
# In nats: by how much a rival must win, and by how much it must lose to be left alone until the runs have grown.
_WINNING, _HOPELESS, _REST_GROWTH = 3.0, 12.0, 1.3
# In standard errors of the lead.
_LUCK = 1.5
# A first fit to many runs, as on resuming, catches up on the contest by holding some of them out.
_HELD_OUT, _CATCH_UP_STEPS = 0.2, 3

_FIRST_SIGN_CONTEST, _SIGN_CONTEST_GROWTH = 60, 1.3
_MOST_INPUTS_FOR_SIGNS = 10
# In nats of leave-one-out score: values teach faster than signs, so signs must win clearly.
_SIGN_HANDICAP = 3.0
# There is no jump at the limit state if the values on each side come down to this share of their largest.
_NEAR_ZERO = 0.2


@dataclass
class _Entry:
    candidate: Candidate
    #: The number of runs of its last fit; its log density at each later one that it predicted, by row.
    fitted: int = 0
    scores: dict[int, float] = field(default_factory=dict)
    rests_until: float = 0.0


class ModelSelection:
    def __init__(self, form: Form) -> None:
        self._form = form
        self._start()

    def _start(self) -> None:
        form, self._seen = self._form, Observations(np.empty((0, 0)), np.empty(0))
        self.plain = Plain(form)
        gains: dict[float, float] = {}
        shapes: list[Candidate] = [Ridge(self.plain), Piecewise(form, True, gains), Piecewise(form, False, gains)]
        self._entries = [
            _Entry(one) for one in (self.plain, *(shapes if form.kernel is None else ()), WithGradients(form))
        ]
        self._leader = self._beaten_by_signs = self._entries[0]
        self._signs, self._by_signs, self._signs_contested_at = Regression(replace(form, signs_only=True)), False, 0

    @property
    def components(self) -> Components:
        components = Components([self._signs]) if self._by_signs else self._leader.candidate.components
        assert components is not None
        return components

    def fit(self, data: Observations) -> None:
        """If the data extend those of the last fit, it goes on from there."""
        known, count = len(self._seen.x), len(data.x)
        if known and not (
            np.array_equal(self._seen.x, data.x[:known]) and np.array_equal(self._seen.y, data.y[:known])
        ):
            self._start()
        steps = [count]
        if not len(self._seen.x) and any(
            entry.candidate.suits(data.first(int((1 - _HELD_OUT) * count))) for entry in self._entries[1:]
        ):
            steps = np.linspace(int((1 - _HELD_OUT) * count), count, _CATCH_UP_STEPS).astype(int).tolist()
        try:
            for step in steps:
                self._advance(data.first(step))
            self._contest_signs(data)
        except Exception:
            self._start()  # a fit that fails leaves nothing to build on
            raise

    def _advance(self, data: Observations) -> None:
        count = len(data.x)
        for entry in self._entries:
            self._score(entry, data)
        if not data.is_settled:
            self._choose(count)
        for entry in self._entries:
            is_leading = entry is self._leader
            if entry.candidate is self.plain:
                self.plain.fit(data, is_leading)
            elif not entry.candidate.suits(data) or (self._rests(entry, count) and not is_leading):
                continue
            else:
                try:
                    entry.candidate.fit(data, is_leading)
                except (ArithmeticError, RuntimeError, ValueError):  # the plain process is always there
                    entry.rests_until = np.inf
                    continue
            # Gradients tell so much more than values that they lead until they are shown to mislead.
            if isinstance(entry.candidate, WithGradients) and not entry.fitted:
                self._leader = entry
            entry.fitted = count
        if self._leader.fitted != count or self._leader.candidate.components is None:
            self._leader = self._entries[0]
        self._seen = Observations(data.x.copy(), data.y.copy())

    def _rests(self, entry: _Entry, count: int) -> bool:
        """While the least of some modes leads, their greatest is not looked for, and the other way round."""
        both_kinked = isinstance(entry.candidate, Piecewise) and isinstance(self._leader.candidate, Piecewise)
        return both_kinked or count < entry.rests_until

    def _score(self, entry: _Entry, data: Observations) -> None:
        known, components = len(self._seen.x), entry.candidate.components
        if components is not None and entry.fitted == known < len(data.x):
            scores = components.log_densities(data.x[known:], data.y[known:])
            entry.scores |= {known + row: score for row, score in enumerate(scores.tolist()) if np.isfinite(score)}

    def heed_rivals(self) -> bool:
        """Before a study ends on the leader's word, one that has predicted better gets its turn, by luck or not."""
        self._displaced = self._leader
        self._choose(len(self._seen.x), allow_for_luck=False)
        return self._leader is not self._displaced and not self._by_signs

    def overrule_rivals(self) -> None:
        self._leader = self._displaced

    def _choose(self, count: int, allow_for_luck: bool = True) -> None:
        recent = range(count - max(_WINDOW, int(_WINDOW_SHARE * count)), count)
        leads = {}
        for index, entry in enumerate(self._entries):
            shared = [row for row in recent if row in entry.scores and row in self._leader.scores]
            if len(shared) < _FEWEST_SCORED or entry.fitted != len(self._seen.x) or entry.candidate.components is None:
                continue
            gains = np.array([entry.scores[row] - self._leader.scores[row] for row in shared])
            # A structure must pay for itself at every run, and win by more than luck. The plain process need not.
            luck = _WINNING + _LUCK * gains.std() * np.sqrt(len(gains))
            complexity_penalty = (entry.candidate.complexity_penalty - self._leader.candidate.complexity_penalty) * len(
                gains
            )
            is_simpler = entry.candidate is self.plain and not isinstance(self._leader.candidate, WithGradients)
            leads[index] = gains.sum() - complexity_penalty - (luck if allow_for_luck and not is_simpler else 0.0)
            if gains.sum() < -_HOPELESS and entry.candidate is not self.plain:
                entry.rests_until, entry.scores = _REST_GROWTH * count, {}
        best = max(leads, key=lambda index: leads[index], default=None)
        if best is not None and leads[best] > 0:
            self._leader = self._entries[best]

    def _contest_signs(self, data: Observations) -> None:
        """Where g jumps at the limit state, the signs alone may predict the signs better."""
        (count, dim), y = data.x.shape, data.y
        is_due = count >= max(_FIRST_SIGN_CONTEST, _SIGN_CONTEST_GROWTH * self._signs_contested_at)
        is_due |= self._by_signs and self._leader is not self._beaten_by_signs
        is_due &= dim <= _MOST_INPUTS_FOR_SIGNS and min((y > 0).sum(), (y <= 0).sum()) >= 5
        # A mode with few runs is unsure of all signs, but it is the only hint of where that mode fails.
        has_graded_modes = isinstance(self._leader.candidate, Piecewise) and _passes_through_zero(y)
        if not self._form.is_margin or data.is_noisy or has_graded_modes:
            self._by_signs = False
        elif is_due or self._by_signs:
            self._signs.fit(data.x, y)
            if is_due:
                self._signs_contested_at, self._beaten_by_signs = count, self._leader
                of_values = sum(getattr(component, "sign_loss", 0.0) for component in self._leader_members())
                self._by_signs = self._signs.sign_loss + _SIGN_HANDICAP < of_values

    def _leader_members(self) -> list[object]:
        assert self._leader.candidate.components is not None
        return list(self._leader.candidate.components.members)


def _passes_through_zero(y: Array) -> bool:
    return all(len(side) and side.min() < _NEAR_ZERO * side.max() for side in (y[y > 0], -y[y <= 0]))
