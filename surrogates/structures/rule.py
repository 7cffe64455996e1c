"""Rules that combine several components into one value: the minimum over cut sets of the maximum within each.

Every continuous function that is pieced together from the components has this form (Tarela and Martínez, 1999). A
*state* says which components lie below some level. It is numbered so that bit k is set if component k does, and c
components have 2ᶜ states.
"""

import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from surrogates.protocol import Array

CutSets = tuple[tuple[int, ...], ...]
# Up to this number of components, every possible rule is tried.
_ALL_RULES = 4


@dataclass(frozen=True)
class Rule:
    """A min-max rule. Its value lies below a level if all the components of some cut set do."""

    cut_sets: CutSets

    @functools.cached_property
    def count(self) -> int:
        """The number of components."""
        return 1 + max(map(max, self.cut_sets))

    def governing(self, values: Array) -> Array:
        """Return the index of the component that gives the rule's value, shape (n,), for `values` of shape (n, c)."""
        worst = [np.array(cut)[values[:, cut].argmax(axis=1)] for cut in self.cut_sets if len(cut) > 1]
        alone = [np.full(len(values), cut[0]) for cut in self.cut_sets if len(cut) == 1]
        chosen = np.column_stack([*alone, *worst])
        return np.asarray(chosen[np.arange(len(values)), np.take_along_axis(values, chosen, axis=1).argmin(axis=1)])

    def value(self, values: Array) -> Array:
        """Return the rule's value, shape (n,), for the components' `values`, shape (n, c)."""
        return np.asarray(values[np.arange(len(values)), self.governing(values)])

    @functools.cached_property
    def is_below(self) -> Array:
        """Whether the rule's value lies below the level in each state, shape (states,)."""
        return np.any([states(self.count)[:, cut].all(axis=1) for cut in self.cut_sets], axis=0)

    @functools.cached_property
    def is_critical(self) -> Array:
        """Whether each component is critical in each state, shape (states, c) (Birnbaum, 1969).

        A component is critical if the rule's value lies on whichever side of the level that component does.
        """
        numbers, bits = np.arange(2**self.count)[:, None], 2 ** np.arange(self.count)
        return np.asarray(self.is_below[numbers | bits] != self.is_below[numbers & ~bits])


#: The rule of a single component.
SINGLE = Rule(((0,),))
#: The rule of a jump. Its components are two pieces, a gate, and the negative of the gate. The gate is a classifier
#: with a huge value of either sign. The first piece applies where the gate is negative, and the second elsewhere.
JUMP = Rule(((0, 2), (1, 3), (0, 1)))


@functools.cache
def states(count: int) -> Array:
    """Return which components lie below the level in each state, shape (2**count, count)."""
    bits = (np.arange(2**count)[:, None] >> np.arange(count)) & 1
    return np.asarray(bits == 1)


def state_probabilities(below: Array, above: Array) -> Array:
    """Return the probability of each state, shape (n, states), for independent components.

    `below` and `above`, shape (n, c), are the probabilities that each component lies below and above the level.
    """
    probabilities = np.ones((len(below), 1))
    for one_below, one_above in zip(below.T, above.T, strict=True):
        probabilities = np.hstack([probabilities * one_above[:, None], probabilities * one_below[:, None]])
    return probabilities


@functools.cache
def rules_of(count: int) -> list[Rule]:
    """Return the distinct rules that are tried for `count` components, beginning with the minimum and the maximum.

    For few components these are all rules that use every component. For more they are the k-out-of-n rules, and the
    series-parallel and parallel-series systems of disjoint groups.
    """
    members = tuple(range(count))
    found = [tuple(itertools.combinations(members, size)) for size in (1, count, *range(2, count))]
    if count <= _ALL_RULES:
        subsets = [cut for size in members for cut in itertools.combinations(members, size + 1)]
        found += [cuts for cuts in _antichains(subsets) if len({one for cut in cuts for one in cut}) == count]
    else:
        # The system fails if all members of some group fail, or else if some member of every group fails.
        found += [cuts for groups in _groupings(members) for cuts in (groups, tuple(itertools.product(*groups)))]
    return list({Rule(cuts).is_below.tobytes(): Rule(cuts) for cuts in found}.values())


def _antichains(subsets: list[tuple[int, ...]]) -> Iterator[CutSets]:
    """Yield every family of the `subsets` in which no set contains another. `subsets` must be sorted by size."""
    yield ()
    for index, first in enumerate(subsets):
        for rest in _antichains([other for other in subsets[index + 1 :] if not set(first) <= set(other)]):
            yield (first, *rest)


def _groupings(members: tuple[int, ...]) -> Iterator[CutSets]:
    """Yield every partition of `members` into non-empty groups."""
    if not members:
        yield ()
        return
    for groups in _groupings(members[1:]):
        yield (members[:1], *groups)
        for index, group in enumerate(groups):
            yield (*groups[:index], (members[0], *group), *groups[index + 1 :])
