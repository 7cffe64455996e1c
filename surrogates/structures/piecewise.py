"""A piecewise structure: several smooth pieces, combined by a min-max rule or separated by a jump."""

from dataclasses import dataclass, replace

import numpy as np

from surrogates.gp.form import Form
from surrogates.gp.posterior import Posterior
from surrogates.gp.regression import Regression
from surrogates.protocol import TINY, Array
from surrogates.schedule import OUTLIER, REFIT_GROWTH, SEARCH_GROWTH
from surrogates.structures.components import Component, Components
from surrogates.structures.partition import CENSORED, partition
from surrogates.structures.rule import JUMP, SINGLE, state_probabilities, states
from surrogates.structures.structure import Observations
from surrogates.values.bend import bent, unbent
from surrogates.values.censoring import UNCENSORED, limits_of
from surrogates.values.saturation import Saturation

# A new partition is searched for on schedule only up to this number of runs, or twice as many while the structure is
# selected.
_MOST_PARTITIONED = 300
# After a new partition, a piece keeps its regression if its old and new sets of runs share more than this part of their
# union.
_SAME_RUNS = 0.8
# A run's value bounds a piece that did not govern it if the piece lies on one side of it with this probability.
_SURE_SIDE = 0.95
# A limit this far below zero, in multiples of the largest magnitude among the values, carries no information.
_NO_LIMIT = 1e3


class Piecewise:
    """A `Structure` with one Gaussian process for each piece of a piecewise smooth margin.

    Each piece is fitted to the values of the runs that it governed. At the other runs it is censored, because the rule
    only implies on which side of the observed value it lay. Each run has a label, which is the index of its governing
    piece, or `CENSORED`.
    """

    # The penalty is high because a fit with kinks that do not exist does the most harm.
    complexity_penalty, is_presumed = 0.8, False

    def __init__(self, form: Form) -> None:
        self._form, self._searched_at = form, 0
        self._labels, self._rule, self._kappa = np.zeros(0, dtype=int), SINGLE, 0.0
        #: The probability that each piece lay below each run's value, shape (n, pieces), before conditioning on which
        #: piece governed that run.
        self._below: Array = np.zeros((0, 1))
        self._regressions: list[Regression] = []
        self._gate = Regression(replace(form, signs_only=True))
        self.components: Components | None = None

    def suits(self, data: Observations) -> bool:
        return self._form.is_margin and data.can_reveal_structure

    def fit(self, data: Observations, is_selected: bool) -> None:
        """Assign the new runs to pieces, search for a new partition if one is due, and fit each piece.

        `components` becomes None if a single piece explains all runs.
        """
        censored, known, pieces = Saturation.of(data.y).censored, len(self._labels), len(self._regressions)
        x, y = data.x, limits_of(data.y, censored)
        sides = np.where(censored, np.where(data.y > 0, 1, -1), 0)
        growth, labels = SEARCH_GROWTH, np.r_[self._labels, np.zeros(len(x) - known, dtype=int)]
        if self.components is not None and known < len(x):
            new = x[known:], y[known:]
            labels[known:] = np.nan_to_num(self.components.log_shares(*new)[:, :pieces], nan=-np.inf).argmax(axis=1)
            self._below = np.vstack([self._below, self.components.probabilities_below(*new)[:, :pieces]])
            if is_selected and self.components.standardised_errors(x[known:], data.y[known:]).max() > OUTLIER:
                # The outlier may be the first run of a new piece, so the next search comes sooner.
                growth = REFIT_GROWTH
        labels = np.where(censored, CENSORED, labels.clip(min=0))
        # The partition no longer holds if a value lies beyond the pole of its logarithm, or an old label has changed.
        is_invalid = (self._kappa * y <= -1).any() or not np.array_equal(labels[:known], self._labels)
        is_due = growth * self._searched_at <= len(x) <= _MOST_PARTITIONED * (2 if is_selected else 1)
        if is_due or (is_invalid and self.components is not None):
            self._searched_at, labels = len(x), self._partition(x, y, sides, labels)
        self._labels, self.components = labels, None
        if labels.max() > 0:
            members = [*self._pieces(replace(data, y=y), sides), *self._gates(x)]
            self.components = Components(members, self._rule, saturated=tuple(np.unique(data.y[censored])))

    def _partition(self, x: Array, y: Array, sides: Array, labels: Array) -> Array:
        """Search for a new partition, adopt its rule and its curvature κ, and return its labels."""
        places, features = np.hsplit(self._form.rows(x).numpy(), [x.shape[1]])
        found = partition(places, features, y, sides, labels, np.random.default_rng(len(x)))
        self._keep_similar_fits(found.labels, is_same_rule=(found.rule == JUMP) == (self._rule == JUMP))
        self._rule, self._kappa, self._below = found.rule, found.kappa, found.below
        return found.labels

    def _keep_similar_fits(self, labels: Array, is_same_rule: bool) -> None:
        """Give each new piece the regression of an old piece with nearly the same runs, or else a new regression."""
        old, regressions = self._labels, []
        for label in range(labels.max() + 1):
            members = (labels[: len(old)] == label) & (old != CENSORED)
            regression = Regression(self._form)
            if members.any() and self._regressions and is_same_rule:
                old_label = np.bincount(old[members]).argmax()
                old_members = old == old_label
                if (members & old_members).sum() > _SAME_RUNS * (members | old_members).sum():
                    regression = self._regressions[old_label]
            regressions.append(regression)
        self._regressions = regressions if len(regressions) > 1 else []
        if not np.array_equal(labels[: len(old)], old):
            self._gate = Regression(replace(self._form, signs_only=True))

    def _pieces(self, data: Observations, sides: Array) -> list[Component]:
        """Fit each piece to its own runs, with the values of the other runs as censoring limits."""
        y, pieces = bent(data.y, self._kappa), list[Component]()
        for label, (regression, below) in enumerate(
            zip(self._regressions, self._probabilities_below(sides).T, strict=True)
        ):
            values = np.where(self._labels == label, y, np.where(below > _SURE_SIDE, -np.inf, np.inf))
            limits = np.where(np.maximum(below, 1 - below) > _SURE_SIDE, y, -_NO_LIMIT * np.abs(y).max())
            pieces.append(_Piece(regression.fit(data.x, values, data.is_noisy, limits), self._kappa))
        return pieces

    def _probabilities_below(self, sides: Array) -> Array:
        """Return the probability that each piece lay below each run's value, shape (n, pieces).

        It is conditional on which piece governed the run or, for a censored run, on the side of its limit on which the
        value lay. Across a jump, a run says nothing about the other piece.
        """
        if self._rule == JUMP:
            return np.full(self._below.shape, 0.5)
        below = self._below.clip(1e-6, 1 - 1e-6)
        is_possible = self._rule.is_critical.T[self._labels]
        is_possible[sides != 0] = self._rule.is_below == (sides[sides != 0, None] < 0)
        probabilities = state_probabilities(below, 1 - below) * is_possible
        below = probabilities @ states(self._rule.count) / probabilities.sum(axis=1, keepdims=True)
        # A censored run must bound some piece, however uncertain it is which one. It bounds the pieces that are
        # critical in its most probable state.
        likeliest = probabilities.argmax(axis=1)
        is_decisive = self._rule.is_critical[likeliest] & (sides != 0)[:, None]
        return np.where(is_decisive, states(self._rule.count)[likeliest], below)

    def _gates(self, x: Array) -> list[Component]:
        """Fit the classifier of a jump, and return it as the two gates of `JUMP`. Other rules have no gates."""
        if self._rule != JUMP:
            return []
        uncensored = self._labels != CENSORED
        posterior = self._gate.fit(x[uncensored], 2.0 * self._labels[uncensored] - 1)
        return [_Gate(posterior, 1.0), _Gate(posterior, -1.0)]


@dataclass(frozen=True)
class _Piece:
    """A `Component` whose process was fitted to the shifted logarithm of the values, with curvature `kappa`."""

    posterior: Posterior
    kappa: float

    window = UNCENSORED

    @property
    def sign_loss(self) -> float:
        return self.posterior.sign_loss

    @property
    def scatter(self) -> float:
        return self.posterior.scatter

    @property
    def nugget(self) -> float:
        return self.posterior.nugget

    def predict(self, x: Array) -> tuple[Array, Array]:
        return self.posterior.predict(x)

    def warp(self, y: Array) -> Array:
        return self.posterior.warp(bent(y, self.kappa))

    def unwarp(self, warped: Array) -> Array:
        return unbent(self.posterior.unwarp(warped), self.kappa)

    def correlation(self, x: Array) -> Array:
        return self.posterior.correlation(x)


@dataclass(frozen=True)
class _Gate:
    """A `Component` that lies above every value on one side of a jump, and below every value on the other side."""

    posterior: Posterior
    side: float

    window = (0.0, 0.0)
    sign_loss = scatter = nugget = 0.0

    def predict(self, x: Array) -> tuple[Array, Array]:
        mean, std = self.posterior.predict(x)
        return self.side * mean, std

    def warp(self, y: Array) -> Array:
        return np.zeros(y.shape)

    def unwarp(self, warped: Array) -> Array:
        return np.asarray(np.sign(warped) / TINY)

    def correlation(self, x: Array) -> Array:
        return self.posterior.correlation(x)
