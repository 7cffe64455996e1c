"""The selection among the structures of one response, by their prequential scores."""

from dataclasses import dataclass, replace

import numpy as np

from surrogates.gp.form import Form
from surrogates.gp.regression import Regression
from surrogates.prequential import Scorecard
from surrogates.protocol import Array
from surrogates.schedule import SEARCH_GROWTH
from surrogates.structures.components import Components
from surrogates.structures.gradients import WithGradients
from surrogates.structures.piecewise import Piecewise
from surrogates.structures.plain import Plain
from surrogates.structures.ridge import Ridge
from surrogates.structures.structure import Observations, Structure

# A candidate that loses by this many nats is not fitted again until the runs have grown by SEARCH_GROWTH.
_CLEAR_LOSS = 12.0
# A first fit to many runs, as when a study resumes, has no scores yet. It gets them by holding out this share of the
# runs at first, and reaching all runs in this many fits.
_HELD_OUT, _CATCH_UP_STEPS = 0.2, 3

# A fit to the signs of g alone is tried from this number of runs on.
_FIRST_SIGN_COMPARISON = 60
# It must predict the signs better by this many nats.
_SIGN_MARGIN = 3.0
# It is tried only up to this number of inputs, and only with this many runs of each sign.
_MOST_INPUTS_FOR_SIGNS, _FEWEST_OF_A_SIGN = 10, 5
# g is taken to be continuous at the limit state if, on each side, the smallest |g| is below this share of the largest.
_NEAR_ZERO = 0.2


def structures_for(plain: Plain) -> list[Structure]:
    """Return the structures that compete with the plain process.

    A user's kernel already states what shape the user expects, so no ridge or piecewise model competes with it.
    """
    form = plain.form
    if form.kernel is not None:
        return [WithGradients(form)]
    return [Ridge(plain), Piecewise(form), WithGradients(form)]


@dataclass
class _Candidate:
    """A structure and its record in the competition."""

    structure: Structure
    record: Scorecard
    #: The number of runs in the structure's last fit.
    fitted: int = 0
    #: The structure is not fitted until there are this many runs, unless it is the selected one.
    paused_until: float = 0.0

    def is_fitted_to(self, count: int) -> bool:
        return self.fitted == count and self.structure.components is not None


class ModelSelection:
    """Fits all structures to one response as runs are added, and selects the one that predicts new runs best."""

    def __init__(self, form: Form) -> None:
        self._form = form
        self._start()

    def _start(self) -> None:
        self._seen, self.plain = Observations(np.empty((0, 0)), np.empty(0)), Plain(self._form)
        structures = [self.plain, *structures_for(self.plain)]
        self._candidates = [_Candidate(one, Scorecard(one.complexity_penalty)) for one in structures]
        self._selected = self._before_reselection = self._beaten_by_signs = self._candidates[0]
        self._sign_regression, self._signs_compared_at = Regression(replace(self._form, signs_only=True)), 0
        #: The fit to the signs alone while it replaces the selected structure, and otherwise None.
        self._by_signs: Components | None = None

    @property
    def structure(self) -> Structure:
        """The selected structure."""
        return self._selected.structure

    @property
    def components(self) -> Components:
        """The fit to predict with: that of the selected structure, unless the fit to the signs alone replaces it."""
        components = self._by_signs or self.structure.components
        assert components is not None
        return components

    def fit(self, data: Observations) -> Components:
        """Score the structures on the new runs, select one, refit them, and return the fit to predict with.

        If `data` extends the data of the last fit, the selection continues from there. Otherwise it starts afresh.
        """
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
            # The next fit must not continue from a half-finished one.
            self._start()
            raise
        return self.components

    def reselect(self) -> bool:
        """Select again without the significance margin, and return whether this changed `components`."""
        self._before_reselection = self._selected
        self._select(len(self._seen.x), needs_significance=False)
        return self._selected is not self._before_reselection and self._by_signs is None

    def revert(self) -> None:
        """Undo the last `reselect`."""
        self._selected = self._before_reselection

    def _advance(self, data: Observations) -> None:
        """Take one step of the selection: score the new runs, select a structure, and refit the candidates."""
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
                except (ArithmeticError, RuntimeError, ValueError):
                    # The candidate can be dropped, since the plain process is always available.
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
            candidate.record.note(known, components.log_densities(data.x[known:], data.y[known:]))

    def _select(self, count: int, needs_significance: bool = True) -> None:
        """Select the candidate with the largest lead over the selected one on the latest runs, if any has a lead.

        A candidate that has lost clearly is paused. `count` is the present number of runs.
        """
        # The plain process has a score at every run that was not censored.
        rows, selected, leads = self._candidates[0].record.latest_rows(count), self._selected.record, {}
        for index, candidate in enumerate(self._candidates):
            # The plain process needs no significance, except against a structure that is presumed.
            is_simpler = candidate.structure is self.plain and not self.structure.is_presumed
            lead = candidate.record.lead_over(selected, rows, needs_significance and not is_simpler)
            if lead is None or not candidate.is_fitted_to(len(self._seen.x)):
                continue
            leads[index] = lead
            has_lost_clearly = candidate.record.gains_over(selected, rows).sum() < -_CLEAR_LOSS
            if has_lost_clearly and candidate.structure is not self.plain:
                candidate.paused_until, candidate.record.scores = SEARCH_GROWTH * count, {}
        best = max(leads, key=lambda index: leads[index], default=None)
        if best is not None and leads[best] > 0:
            self._selected = self._candidates[best]

    def _compare_with_signs(self, data: Observations) -> None:
        """Replace the selected fit by a fit to the signs of g alone, if that predicts the signs clearly better.

        This can happen where g jumps at the limit state. The two are compared by their leave-one-out `sign_loss`, and
        not prequentially, because each new run is chosen where the selected fit knows least about its sign.
        """
        count, dim = data.x.shape
        y, is_by_signs = data.y, self._by_signs is not None
        has_grown = count >= max(_FIRST_SIGN_COMPARISON, SEARCH_GROWTH * self._signs_compared_at)
        has_new_rival = is_by_signs and self._selected is not self._beaten_by_signs
        can_learn_signs = dim <= _MOST_INPUTS_FOR_SIGNS and min((y > 0).sum(), (y <= 0).sum()) >= _FEWEST_OF_A_SIGN
        is_due = (has_grown or has_new_rival) and can_learn_signs
        # A continuous piecewise model is never replaced. A component with few runs predicts all signs poorly, but it is
        # the only hint of where its mode fails.
        has_continuous_components = isinstance(self.structure, Piecewise) and _passes_through_zero(y)
        self._by_signs = None
        if not self._form.is_margin or data.is_noisy or has_continuous_components or not (is_due or is_by_signs):
            return
        of_signs = self._sign_regression.fit(data.x, y)
        if is_due:
            self._signs_compared_at, self._beaten_by_signs = count, self._selected
            is_by_signs = of_signs.sign_loss + _SIGN_MARGIN < sum(one.sign_loss for one in self.components.members)
        self._by_signs = Components([of_signs]) if is_by_signs else None


def _passes_through_zero(y: Array) -> bool:
    """Return whether the values come close to zero from both sides, which shows that g does not jump there."""
    return all(len(side) and side.min() < _NEAR_ZERO * side.max() for side in (y[y > 0], -y[y <= 0]))
