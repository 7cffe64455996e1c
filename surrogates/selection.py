"""Model selection by prequential score (Dawid, 1984): each structure predicts every new run before its fit."""

from dataclasses import dataclass, field, replace

import numpy as np

from surrogates.gp.form import Form
from surrogates.gp.regression import Regression
from surrogates.protocol import Array
from surrogates.schedule import SEARCH_GROWTH
from surrogates.structures.components import Components
from surrogates.structures.gradients import WithGradients
from surrogates.structures.piecewise import Piecewise
from surrogates.structures.plain import Plain
from surrogates.structures.ridge import Ridge
from surrogates.structures.structure import Observations, Structure

# Scores are summed over the latest runs: this many, or this share of all if that is more.
_WINDOW, _WINDOW_SHARE, _FEWEST_SCORED = 12, 0.25, 4
# The significance margin by which a candidate must win: so many nats, and so many standard errors of its lead.
_MARGIN_NATS, _MARGIN_ERRORS = 3.0, 1.5
# One that loses by so many nats is not fitted until the next search.
_CLEAR_LOSS = 12.0
# A first fit to many runs, as on resuming, gets its scores by holding some of them out.
_HELD_OUT, _CATCH_UP_STEPS = 0.2, 3

_FIRST_SIGN_COMPARISON = 60
_MOST_INPUTS_FOR_SIGNS, _FEWEST_OF_A_SIGN = 10, 5
# There is no jump at the limit state if the values on each side come down to this share of their largest.
_NEAR_ZERO = 0.2


def structures_for(plain: Plain) -> list[Structure]:
    """Those that compete with the plain process. A user's kernel says what shape it expects, so it gets no other."""
    form = plain.form
    if form.kernel is not None:
        return [WithGradients(form)]
    return [Ridge(plain), Piecewise(form), WithGradients(form)]


@dataclass
class _Candidate:
    structure: Structure
    #: The number of runs of its last fit; its log density at each later one that it predicted, by row.
    fitted: int = 0
    scores: dict[int, float] = field(default_factory=dict)
    paused_until: float = 0.0

    def is_fitted_to(self, count: int) -> bool:
        return self.fitted == count and self.structure.components is not None


class ModelSelection:
    def __init__(self, form: Form) -> None:
        self._form = form
        self._start()

    def _start(self) -> None:
        self._seen, self.plain = Observations(np.empty((0, 0)), np.empty(0)), Plain(self._form)
        self._candidates = [_Candidate(one) for one in (self.plain, *structures_for(self.plain))]
        self._selected = self._before_reselection = self._beaten_by_signs = self._candidates[0]
        self._sign_regression, self._signs_compared_at = Regression(replace(self._form, signs_only=True)), 0
        #: The fit to the signs alone, while it stands in for the selected structure.
        self._by_signs: Components | None = None

    @property
    def structure(self) -> Structure:
        return self._selected.structure

    @property
    def components(self) -> Components:
        components = self._by_signs or self.structure.components
        assert components is not None
        return components

    def fit(self, data: Observations) -> Components:
        """If the data extend those of the last fit, it goes on from there."""
        known, count = len(self._seen.x), len(data.x)
        if known and not (
            np.array_equal(self._seen.x, data.x[:known]) and np.array_equal(self._seen.y, data.y[:known])
        ):
            self._start()
        steps, first = [count], int((1 - _HELD_OUT) * count)
        if not len(self._seen.x) and any(one.structure.suits(data.first(first)) for one in self._candidates[1:]):
            steps = np.linspace(first, count, _CATCH_UP_STEPS).astype(int).tolist()
        try:
            for step in steps:
                self._advance(data.first(step))
            self._compare_with_signs(data)
        except Exception:
            self._start()  # a fit that fails leaves nothing to build on
            raise
        return self.components

    def reselect(self) -> bool:
        """With no significance margin. Returns whether the components have changed."""
        self._before_reselection = self._selected
        self._select(len(self._seen.x), needs_significance=False)
        return self._selected is not self._before_reselection and self._by_signs is None

    def revert(self) -> None:
        """Undo `reselect`."""
        self._selected = self._before_reselection

    def _advance(self, data: Observations) -> None:
        count = len(data.x)
        for candidate in self._candidates:
            self._score(candidate, data)
        if not data.is_settled:
            self._select(count)
        for candidate in self._candidates:
            structure, is_selected = candidate.structure, candidate is self._selected
            if structure is self.plain:
                structure.fit(data, is_selected)
            elif not structure.suits(data) or (count < candidate.paused_until and not is_selected):
                continue
            else:
                try:
                    structure.fit(data, is_selected)
                except (ArithmeticError, RuntimeError, ValueError):  # the plain process is always there
                    candidate.paused_until = np.inf
                    continue
            if not candidate.fitted and structure.is_presumed and self.structure is self.plain and not data.is_settled:
                self._selected = candidate
            candidate.fitted = count
        if not self._selected.is_fitted_to(count):
            self._selected = self._candidates[0]
        self._seen = Observations(data.x.copy(), data.y.copy())

    def _score(self, candidate: _Candidate, data: Observations) -> None:
        known, components = len(self._seen.x), candidate.structure.components
        if components is not None and candidate.fitted == known < len(data.x):
            scores = components.log_densities(data.x[known:], data.y[known:]).tolist()
            candidate.scores |= {known + row: score for row, score in enumerate(scores) if np.isfinite(score)}

    def _select(self, count: int, needs_significance: bool = True) -> None:
        # The plain process has a score at every run that was not censored.
        recent = list(self._candidates[0].scores)[-max(_WINDOW, int(_WINDOW_SHARE * count)) :]
        selected, leads = self._selected, {}
        for index, candidate in enumerate(self._candidates):
            shared = [row for row in recent if row in candidate.scores and row in selected.scores]
            if len(shared) < _FEWEST_SCORED or not candidate.is_fitted_to(len(self._seen.x)):
                continue
            gains = np.array([candidate.scores[row] - selected.scores[row] for row in shared])
            # A structure must pay for itself at every run, and win significantly. The plain process
            # need not, except against one that is presumed.
            margin = _MARGIN_NATS + _MARGIN_ERRORS * gains.std() * np.sqrt(len(gains))
            penalty = (candidate.structure.complexity_penalty - self.structure.complexity_penalty) * len(gains)
            is_simpler = candidate.structure is self.plain and not self.structure.is_presumed
            leads[index] = gains.sum() - penalty - (margin if needs_significance and not is_simpler else 0.0)
            if gains.sum() < -_CLEAR_LOSS and candidate.structure is not self.plain:
                candidate.paused_until, candidate.scores = SEARCH_GROWTH * count, {}
        best = max(leads, key=lambda index: leads[index], default=None)
        if best is not None and leads[best] > 0:
            self._selected = self._candidates[best]

    def _compare_with_signs(self, data: Observations) -> None:
        """Where g jumps at the limit state, the signs alone may predict the signs better."""
        count, dim = data.x.shape
        y, is_by_signs = data.y, self._by_signs is not None
        has_grown = count >= max(_FIRST_SIGN_COMPARISON, SEARCH_GROWTH * self._signs_compared_at)
        has_new_rival = is_by_signs and self._selected is not self._beaten_by_signs
        can_learn_signs = dim <= _MOST_INPUTS_FOR_SIGNS and min((y > 0).sum(), (y <= 0).sum()) >= _FEWEST_OF_A_SIGN
        is_due = (has_grown or has_new_rival) and can_learn_signs
        # A component with few runs is unsure of all signs, but it is the only hint of where its mode fails.
        has_continuous_components = isinstance(self.structure, Piecewise) and _passes_through_zero(y)
        self._by_signs = None
        if not self._form.is_margin or data.is_noisy or has_continuous_components or not (is_due or is_by_signs):
            return
        of_signs = self._sign_regression.fit(data.x, y)
        if is_due:
            self._signs_compared_at, self._beaten_by_signs = count, self._selected
            is_by_signs = of_signs.sign_loss + _MARGIN_NATS < sum(one.sign_loss for one in self.components.members)
        self._by_signs = Components([of_signs]) if is_by_signs else None


def _passes_through_zero(y: Array) -> bool:
    return all(len(side) and side.min() < _NEAR_ZERO * side.max() for side in (y[y > 0], -y[y <= 0]))
