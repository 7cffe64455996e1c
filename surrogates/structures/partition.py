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
from surrogates.structures.rule import JUMP, Rule, rules_of, state_chances
from surrogates.values.bend import bent, best_bends, normalised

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
    worth: float
    #: A component's number for each run, all 0 if one will do.
    labels: Array
    rule: Rule
    #: (runs, components): the chance that each lay below the value, and that it was the one to decide it.
    below: Array
    governs: Array
    bend: float

    @property
    def pieces(self) -> int:
        return int(self.labels.max()) + 1


def partition(x: Array, features: Array, y: Array, sides: Array, known: Array, rng: np.random.Generator) -> Partition:
    """A value lay above or below y where `sides` is 1 or -1. The `known` labels are tried first."""
    search = _Search(Planes(x, features), y, sides, rng)
    starts = [np.where(sides, CENSORED, 0), *([known] if known.max() > 0 else [])]
    best = latest = max(map(search.polished, starts), key=_worth)
    # A split that gains nothing is split once more: the middle one of three is no better told by two than by one.
    for _ in range(_MOST_COMPONENTS - latest.pieces):
        splits = [search.settled(labels, latest.bend) for labels in search.splits(latest, x)]
        lasting = [split for split in splits if split.pieces > latest.pieces]
        was_best, latest = latest is best, search.polished(max(lasting or splits, key=_worth).labels)
        if latest.worth > best.worth + 1:
            best = latest
        elif not was_best:
            break
    return max([best, *search.with_one_less(best)], key=_worth)


class _Search:
    def __init__(self, planes: Planes, y: Array, sides: Array, rng: np.random.Generator) -> None:
        self._planes, self._y, self._sides, self._graded, self._rng = planes, y, sides, sides == 0, rng
        self._fits: dict[tuple[bytes, float], Plane] = {}

    def polished(self, labels: Array) -> Partition:
        """With the bend that suits these labels best."""
        labels = _without_gaps(labels)

        def evidence(values: Array) -> Array:
            own, count = labels[self._graded], labels.max() + 1
            return np.sum([self._planes.evidence(labels == one, values[own == one]) for one in range(count)], axis=0)

        return self.settled(labels, float(best_bends(self._y[self._graded, None], evidence)[0]))

    def splits(self, found: Partition, x: Array) -> list[Array]:
        """Ways to start a new component: the runs that lie too low, too high, or beside an ill explained one."""
        labels, rows = found.labels, np.arange(len(x))
        residuals = np.array([plane.residuals for plane in self._planes_of(labels, found.bend)])[labels, rows]
        odds = (residuals**2 + 1e-3) * self._graded
        directions = x / np.linalg.norm(x, axis=1, keepdims=True).clip(min=1e-9)
        groups = [residuals < -1.0, residuals > 1.0]
        for seed in self._rng.choice(len(rows), _STARTS, p=odds / odds.sum()):
            alignment = np.where(labels == labels[seed], directions @ directions[seed], -2.0)
            size = self._rng.uniform(0.15, 0.6) * (labels == labels[seed]).sum()
            groups.append(np.isin(rows, np.argsort(-alignment)[: max(int(size), 1)]))
        return [np.where(group & self._graded, labels.max() + 1, labels) for group in groups]

    def with_one_less(self, found: Partition) -> list[Partition]:
        """The runs of each component in turn go to the others, since two may be one that was cut in half."""
        if found.pieces <= 2:
            return []
        densities = self._densities(found.labels, found.bend)
        heirs = np.where(found.labels[:, None] == np.arange(found.pieces), -np.inf, densities).argmax(axis=1)
        return [
            self.settled(np.where(found.labels == one, heirs, found.labels), found.bend) for one in range(found.pieces)
        ]

    def settled(self, labels: Array, bend: float) -> Partition:
        """Move runs to the component that explains them best, a few at a time since each move changes two fits."""
        best = latest = self._judged(_without_gaps(labels), bend)
        for _ in range(_SWEEPS):
            labels = latest.labels
            odds = self._densities(labels, bend) + np.log(latest.governs.clip(min=TINY))
            gains = (odds.max(axis=1) - odds[np.arange(len(labels)), labels]) * self._graded
            if not gains.any():
                break
            moving = gains >= np.median(gains[gains > 0])
            latest = self._judged(_without_gaps(np.where(moving, odds.argmax(axis=1), labels)), bend)
            best = max(best, latest, key=_worth)
        return best

    def _judged(self, labels: Array, bend: float) -> Partition:
        planes, rows = self._planes_of(labels, bend), np.arange(len(labels))
        worth = sum(plane.evidence - _COST_OF_A_COMPONENT for plane in planes) + float(
            normalised(self._y[self._graded], bend)[1]
        )
        below = np.column_stack([plane.below for plane in planes])
        chances = state_chances(below, 1 - below)
        rules, criticalities, are_below, log_priors = _table_of_rules(len(planes))
        graded = [chances[labels == label] @ critical for label, critical in enumerate(criticalities)]
        censored = [chances[self._sides < 0] @ are_below, chances[self._sides > 0] @ (1 - are_below)]
        scores = log_priors + _log_product(graded) + _log_product(censored, _EVEN)
        rule = rules[scores.argmax()]
        found = Partition(worth + scores.max(), labels, rule, below, chances @ rule.is_critical, bend)
        if len(planes) != 2 or not self._graded.all():
            return found
        sides = special.ndtr(np.outer(self._planes.side_scores(labels == 1), [-1, 1])).clip(min=TINY)
        of_gate = np.log(sides[rows, labels]).sum() - _COST_OF_A_COMPONENT
        # The foot of a steep mode looks like a jump, so it is one only where the runs contradict the rules.
        is_jump = of_gate > _log_product(graded, _EVEN).max()
        return Partition(worth + of_gate, labels, JUMP, below, sides, bend) if is_jump else found

    def _densities(self, labels: Array, bend: float) -> Array:
        return np.column_stack([plane.density for plane in self._planes_of(labels, bend)])

    def _planes_of(self, labels: Array, bend: float) -> list[Plane]:
        keys = [((labels == label).tobytes(), bend) for label in range(labels.max() + 1)]
        for label, key in enumerate(keys):
            if key not in self._fits:
                values = bent(self._y, bend)
                size = max(float(np.sqrt(np.mean(values[self._graded] ** 2))), TINY)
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


def _log_product(chances: list[Array], enough: float = 1.0) -> Array:
    """For each rule, over the runs of all groups. A chance that is `enough` counts as sure."""
    return np.asarray(np.log((np.vstack(chances) / enough).clip(TINY, 1)).sum(axis=0))


def _worth(found: Partition) -> float:
    return found.worth


def _without_gaps(labels: Array) -> Array:
    """Renumbered from 0, since a component may have lost all its runs."""
    return np.where(labels == CENSORED, CENSORED, np.cumsum(np.bincount(labels[labels != CENSORED]) > 0)[labels] - 1)
