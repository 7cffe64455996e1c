"""Which runs belong to which component of a piecewise model, and by what rule.

After one bend of all values, each component is taken to be a plane with a little curvature and scatter. A partition is
worth the evidence of each component's own runs, and the chance that it governed there: by a rule of least and
greatest, or because the runs lie on its side of a jump.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy import special

from surrogates.protocol import TINY, Array
from surrogates.structures.planes import Plane, Planes
from surrogates.structures.rule import JUMP, Rule, rules_of, state_probabilities
from surrogates.values.bend import bent, best_kappas, normalised

#: The label of a run that gave only a limit.
CENSORED = -1
_MOST_COMPONENTS = 6
_STARTS, _SWEEPS = 6, 8
# In nats: what a further component, or a gate, must gain.
_COST_OF_A_COMPONENT = 8.0
# A component of few runs is unsure of all others alike, and such chances must not be multiplied.
_EVEN = 0.5


class Partition(NamedTuple):
    #: In nats.
    score: float
    #: A component's number for each run, all 0 if one will do.
    labels: Array
    rule: Rule
    #: (runs, components): the chance that each lay below the value, and that it was the one to decide it.
    below: Array
    governs: Array
    kappa: float

    @property
    def pieces(self) -> int:
        return int(self.labels.max()) + 1


def partition(x: Array, features: Array, y: Array, sides: Array, known: Array, rng: np.random.Generator) -> Partition:
    """A value lay above or below y where `sides` is 1 or -1. The `known` labels are tried first."""
    search = _Search(Planes(x, features), y, sides, rng)
    starts = [np.where(sides != 0, CENSORED, 0)]
    if known.max() > 0:
        starts.append(known)
    best = latest = max(map(search.refined, starts), key=_score)
    # A split that gains nothing is split once more: the middle one of three is no better told by two than by one.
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
    def __init__(self, planes: Planes, y: Array, sides: Array, rng: np.random.Generator) -> None:
        self._planes, self._y, self._sides, self._uncensored, self._rng = planes, y, sides, sides == 0, rng
        self._fits: dict[tuple[bytes, float], Plane] = {}

    def refined(self, labels: Array) -> Partition:
        """With the bend that suits these labels best."""
        labels = _without_gaps(labels)

        def evidence(values: Array) -> Array:
            own, count = labels[self._uncensored], labels.max() + 1
            return np.sum([self._planes.evidence(labels == one, values[own == one]) for one in range(count)], axis=0)

        return self.reassigned(labels, float(best_kappas(self._y[self._uncensored, None], evidence)[0]))

    def splits(self, found: Partition, x: Array) -> list[Array]:
        """Ways to start a new component: the runs that lie too low, too high, or beside an ill explained one."""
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
        """The runs of each component in turn go to the others, since two may be one that was cut in half."""
        if found.pieces <= 2:
            return []
        densities = self._densities(found.labels, found.kappa)
        next_best = np.where(found.labels[:, None] == np.arange(found.pieces), -np.inf, densities).argmax(axis=1)
        return [
            self.reassigned(np.where(found.labels == one, next_best, found.labels), found.kappa)
            for one in range(found.pieces)
        ]

    def reassigned(self, labels: Array, kappa: float) -> Partition:
        """Move runs to the component that explains them best, a few at a time since each move changes two fits."""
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
        # The foot of a steep mode looks like a jump, so it is one only where the runs contradict the rules.
        is_jump = of_gate > _log_product(uncensored, _EVEN).max()
        return Partition(score + of_gate, labels, JUMP, below, sides, kappa) if is_jump else found

    def _densities(self, labels: Array, kappa: float) -> Array:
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
    """With their (components, states, rules) criticalities, their (states, rules) sides, and their log priors.

    The least and the greatest are each as likely as all others together.
    """
    rules = rules_of(count)
    log_priors = np.where(np.arange(len(rules)) < 2, 0.0, -np.log(len(rules)))
    criticalities = np.ascontiguousarray(np.array([rule.is_critical for rule in rules], dtype=float).T)
    return rules, criticalities, np.array([rule.is_below for rule in rules], dtype=float).T, log_priors


def _log_product(probabilities: list[Array], enough: float = 1.0) -> Array:
    """For each rule, over the runs of all groups. A chance that is `enough` counts as sure."""
    return np.asarray(np.log((np.vstack(probabilities) / enough).clip(TINY, 1)).sum(axis=0))


def _score(found: Partition) -> float:
    return found.score


def _without_gaps(labels: Array) -> Array:
    """Renumbered from 0, since a component may have lost all its runs."""
    return np.where(labels == CENSORED, CENSORED, np.cumsum(np.bincount(labels[labels != CENSORED]) > 0)[labels] - 1)
