"""How components make one value: the least, over some cut sets, of the greatest in each.

Every continuous piecewise function of them is of this form (Tarela and Martínez, 1999).
"""

import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from surrogates.protocol import Array

CutSets = tuple[tuple[int, ...], ...]
# Up to so many components, every rule is tried.
_ALL_RULES = 4


@dataclass(frozen=True)
class Rule:
    cut_sets: CutSets

    @functools.cached_property
    def count(self) -> int:
        """Of the components."""
        return 1 + max(map(max, self.cut_sets))

    def governing(self, values: Array) -> Array:
        """Which of the (n, components) values is the result."""
        worst = [np.array(cut)[values[:, cut].argmax(axis=1)] for cut in self.cut_sets if len(cut) > 1]
        alone = [np.full(len(values), cut[0]) for cut in self.cut_sets if len(cut) == 1]
        chosen = np.column_stack([*alone, *worst])
        return np.asarray(chosen[np.arange(len(values)), np.take_along_axis(values, chosen, axis=1).argmin(axis=1)])

    def value(self, values: Array) -> Array:
        return np.asarray(values[np.arange(len(values)), self.governing(values)])

    @functools.cached_property
    def is_below(self) -> Array:
        """For each state, whether the result lies below the level."""
        return np.any([states(self.count)[:, cut].all(axis=1) for cut in self.cut_sets], axis=0)

    @functools.cached_property
    def is_critical(self) -> Array:
        """(states, components): whether the result lies on the side that this component does (Birnbaum, 1969)."""
        numbers, bits = np.arange(2**self.count)[:, None], 2 ** np.arange(self.count)
        return np.asarray(self.is_below[numbers | bits] != self.is_below[numbers & ~bits])


SINGLE = Rule(((0,),))
#: Of two pieces, a gate and its negative. The first piece holds where the gate is negative.
JUMP = Rule(((0, 2), (1, 3), (0, 1)))


@functools.cache
def states(count: int) -> Array:
    """Each row says which components lie below some level."""
    bits = (np.arange(2**count)[:, None] >> np.arange(count)) & 1
    return np.asarray(bits == 1)


def state_probabilities(below: Array, above: Array) -> Array:
    """(n, states), from the (n, components) chances of each side."""
    probabilities = np.ones((len(below), 1))
    for one_below, one_above in zip(below.T, above.T, strict=True):
        probabilities = np.hstack([probabilities * one_above[:, None], probabilities * one_below[:, None]])
    return probabilities


@functools.cache
def rules_of(count: int) -> list[Rule]:
    """Those that are tried, beginning with the least of all and the greatest of all."""
    members = tuple(range(count))
    found = [tuple(itertools.combinations(members, size)) for size in (1, count, *range(2, count))]
    if count <= _ALL_RULES:
        subsets = [cut for size in members for cut in itertools.combinations(members, size + 1)]
        found += [cuts for cuts in _antichains(subsets) if len({one for cut in cuts for one in cut}) == count]
    else:  # groups of which one must fail whole, or of which each must fail somewhere
        found += [cuts for groups in _groupings(members) for cuts in (groups, tuple(itertools.product(*groups)))]
    return list({Rule(cuts).is_below.tobytes(): Rule(cuts) for cuts in found}.values())


def _antichains(subsets: list[tuple[int, ...]]) -> Iterator[CutSets]:
    """The families in which no set holds another. The smaller sets come first."""
    yield ()
    for index, first in enumerate(subsets):
        for rest in _antichains([other for other in subsets[index + 1 :] if not set(first) <= set(other)]):
            yield (first, *rest)


def _groupings(members: tuple[int, ...]) -> Iterator[CutSets]:
    if not members:
        yield ()
        return
    for groups in _groupings(members[1:]):
        yield (members[:1], *groups)
        for index, group in enumerate(groups):
            yield (*groups[:index], (members[0], *group), *groups[index + 1 :])
