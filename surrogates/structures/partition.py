"""The search for the partition of the runs among the components of a piecewise model, and for their rule.

All values first pass through one shifted logarithm (see `values.bend`). Each component is then modelled as a plane with
a little curvature and noise. The score of a partition adds the log marginal likelihood of each component's own runs to
the log probability that the component governed at those runs. It governs either by a min-max rule, or because the runs
lie on its side of a jump.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy import special

from surrogates.protocol import TINY, Array
from surrogates.structures.planes import Plane, Planes
from surrogates.structures.rule import JUMP, Rule, rules_of, state_probabilities
from surrogates.values.bend import bent, best_kappas, normalised

#: The label of a censored run, which belongs to no component.
CENSORED = -1
_MOST_COMPONENTS = 6
# The number of random splits that are tried for a new component, and the largest number of sweeps that reassign runs.
_STARTS, _SWEEPS = 6, 8
# A further component, or the gate of a jump, must raise the score by this many nats.
_COST_OF_A_COMPONENT = 8.0
# In some comparisons a probability of at least this counts as 1. A component with few runs is equally uncertain at all
# other runs, and those probabilities must not be multiplied as if they were independent.
_EVEN = 0.5


class Partition(NamedTuple):
    """An assignment of n runs to components, with the rule that combines the components."""

    #: The score of the partition in nats. Higher is better.
    score: float
    #: The index of each run's component, or `CENSORED`, shape (n,). No index exceeds 0 if one component is enough.
    labels: Array
    rule: Rule
    #: The probability that each component lay below each run's value, shape (n, components).
    below: Array
    #: The probability that each component was the one to govern each run, shape (n, components).
    governs: Array
    #: The curvature κ of the shifted logarithm.
    kappa: float

    @property
    def pieces(self) -> int:
        """The number of components."""
        return int(self.labels.max()) + 1


def partition(x: Array, features: Array, y: Array, sides: Array, known: Array, rng: np.random.Generator) -> Partition:
    """Search for the best partition of the runs, by splitting off one component at a time.

    `x` has shape (n, d), `features` has shape (n, k), and `y`, `sides` and `known` have shape (n,). `sides` is 0 for an
    uncensored run, 1 if the true value lay above `y`, and -1 if it lay below. `known` holds the labels of an earlier
    partition, which serve as one starting point.
    """
    search = _Search(Planes(x, features), y, sides, rng)
    starts = [np.where(sides != 0, CENSORED, 0)]
    if known.max() > 0:
        starts.append(known)
    best = latest = max(map(search.refined, starts), key=_score)
    # A split that gains nothing is split once more before the search gives up, because two components may explain the
    # median of three no better than one does.
    for _ in range(_MOST_COMPONENTS - latest.pieces):
        splits = [search.reassigned(labels, latest.kappa) for labels in search.splits(latest, x)]
        lasting = [split for split in splits if split.pieces > latest.pieces]
        was_best = latest is best
        latest = search.refined(max(lasting or splits, key=_score).labels)
        if latest.score > best.score + 1:
            best = latest
        elif not was_best:
            break
    return max([best, *search.with_one_fewer(best)], key=_score)


class _Search:
    """The moves of the search for a partition. It caches the plane of each set of runs."""

    def __init__(self, planes: Planes, y: Array, sides: Array, rng: np.random.Generator) -> None:
        self._planes, self._y, self._sides, self._uncensored, self._rng = planes, y, sides, sides == 0, rng
        self._fits: dict[tuple[bytes, float], Plane] = {}

    def refined(self, labels: Array) -> Partition:
        """Choose the curvature κ that suits these labels best, and then reassign the runs."""
        labels = _without_gaps(labels)

        def evidence(values: Array) -> Array:
            own, count = labels[self._uncensored], labels.max() + 1
            return np.sum([self._planes.evidence(labels == one, values[own == one]) for one in range(count)], axis=0)

        return self.reassigned(labels, float(best_kappas(self._y[self._uncensored, None], evidence)[0]))

    def splits(self, found: Partition, x: Array) -> list[Array]:
        """Return candidate labellings that each move a group of runs to a new component.

        The groups are the runs well below their plane, those well above it, and several random groups of runs that lie
        in about the same direction from the origin as a badly fitted run.
        """
        labels, rows = found.labels, np.arange(len(x))
        residuals = np.array([plane.residuals for plane in self._planes_of(labels, found.kappa)])[labels, rows]
        odds = (residuals**2 + 1e-3) * self._uncensored
        directions = x / np.linalg.norm(x, axis=1, keepdims=True).clip(min=1e-9)
        groups = [residuals < -1.0, residuals > 1.0]
        for seed in self._rng.choice(len(rows), _STARTS, p=odds / odds.sum()):
            alignment = np.where(labels == labels[seed], directions @ directions[seed], -2.0)
            size = self._rng.uniform(0.15, 0.6) * (labels == labels[seed]).sum()
            groups.append(np.isin(rows, np.argsort(-alignment)[: max(int(size), 1)]))
        return [np.where(group & self._uncensored, labels.max() + 1, labels) for group in groups]

    def with_one_fewer(self, found: Partition) -> list[Partition]:
        """Return the partitions in which each component in turn gives up its runs to the others.

        This repairs a partition in which one true component was cut in two. It needs at least three components.
        """
        if found.pieces <= 2:
            return []
        densities = self._densities(found.labels, found.kappa)
        next_best = np.where(found.labels[:, None] == np.arange(found.pieces), -np.inf, densities).argmax(axis=1)
        return [
            self.reassigned(np.where(found.labels == one, next_best, found.labels), found.kappa)
            for one in range(found.pieces)
        ]

    def reassigned(self, labels: Array, kappa: float) -> Partition:
        """Move runs to the components that explain them best, and return the best partition on the way.

        Each sweep moves only the half of those runs that gain most, because each move changes two planes.
        """
        best = latest = self._scored(_without_gaps(labels), kappa)
        for _ in range(_SWEEPS):
            labels = latest.labels
            odds = self._densities(labels, kappa) + np.log(latest.governs.clip(min=TINY))
            gains = (odds.max(axis=1) - odds[np.arange(len(labels)), labels]) * self._uncensored
            if not gains.any():
                break
            moving = gains >= np.median(gains[gains > 0])
            latest = self._scored(_without_gaps(np.where(moving, odds.argmax(axis=1), labels)), kappa)
            best = max(best, latest, key=_score)
        return best

    def _scored(self, labels: Array, kappa: float) -> Partition:
        """Score these labels under the best min-max rule, or as a jump between two components if that fits better."""
        planes, rows = self._planes_of(labels, kappa), np.arange(len(labels))
        log_jacobian = float(normalised(self._y[self._uncensored], kappa)[1])
        score = sum(plane.evidence - _COST_OF_A_COMPONENT for plane in planes) + log_jacobian
        below = np.column_stack([plane.below for plane in planes])
        probabilities = state_probabilities(below, 1 - below)
        rules, criticalities, are_below, log_priors = _table_of_rules(len(planes))
        uncensored = [probabilities[labels == label] @ critical for label, critical in enumerate(criticalities)]
        censored = [probabilities[self._sides < 0] @ are_below, probabilities[self._sides > 0] @ (1 - are_below)]
        scores = log_priors + _log_product(uncensored) + _log_product(censored, _EVEN)
        rule = rules[scores.argmax()]
        found = Partition(score + scores.max(), labels, rule, below, probabilities @ rule.is_critical, kappa)
        if len(planes) != 2 or not self._uncensored.all():
            return found
        sides = special.ndtr(np.outer(self._planes.side_scores(labels == 1), [-1, 1])).clip(min=TINY)
        of_gate = np.log(sides[rows, labels]).sum() - _COST_OF_A_COMPONENT
        # The onset of a steep mode looks like a jump, so a jump is accepted only if the runs contradict every rule.
        is_jump = of_gate > _log_product(uncensored, _EVEN).max()
        return Partition(score + of_gate, labels, JUMP, below, sides, kappa) if is_jump else found

    def _densities(self, labels: Array, kappa: float) -> Array:
        """Return the log density of each run's value under each component's plane, shape (n, components)."""
        return np.column_stack([plane.density for plane in self._planes_of(labels, kappa)])

    def _planes_of(self, labels: Array, kappa: float) -> list[Plane]:
        keys = [((labels == label).tobytes(), kappa) for label in range(labels.max() + 1)]
        for label, key in enumerate(keys):
            if key not in self._fits:
                values = bent(self._y, kappa)
                size = max(float(np.sqrt(np.mean(values[self._uncensored] ** 2))), TINY)
                self._fits[key] = self._planes.fit(labels == label, values / size)
        return [self._fits[key] for key in keys]


@functools.cache
def _table_of_rules(count: int) -> tuple[list[Rule], Array, Array, Array]:
    """Return the rules for `count` components, and their properties as arrays.

    The arrays are `is_critical`, shape (components, states, rules), `is_below`, shape (states, rules), and the log
    priors, shape (rules,). The minimum and the maximum are each about as probable as all other rules together.
    """
    rules = rules_of(count)
    log_priors = np.where(np.arange(len(rules)) < 2, 0.0, -np.log(len(rules)))
    criticalities = np.ascontiguousarray(np.array([rule.is_critical for rule in rules], dtype=float).T)
    return rules, criticalities, np.array([rule.is_below for rule in rules], dtype=float).T, log_priors


def _log_product(probabilities: list[Array], enough: float = 1.0) -> Array:
    """Return the log of the product of the probabilities over all runs, for each rule, shape (rules,).

    Each array holds a group of runs, shape (runs, rules). The probabilities are divided by `enough` and capped at 1.
    """
    return np.asarray(np.log((np.vstack(probabilities) / enough).clip(TINY, 1)).sum(axis=0))


def _score(found: Partition) -> float:
    return found.score


def _without_gaps(labels: Array) -> Array:
    """Renumber the labels consecutively from 0, since a component may have lost all its runs."""
    return np.where(labels == CENSORED, CENSORED, np.cumsum(np.bincount(labels[labels != CENSORED]) > 0)[labels] - 1)
