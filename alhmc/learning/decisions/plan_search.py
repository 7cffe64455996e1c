"""The search for the best plan of inspections. It costs no run, since it judges plans on samples of lives."""

import functools
from collections.abc import Callable, Iterator

#: The periods at whose ends the structure is inspected, counted from now and in ascending order.
Plan = tuple[int, ...]
#: A function that ranks a plan: first by how far it misses the target, and then by its cost. Less is better.
Rank = Callable[[Plan], tuple[float, float]]
# The search begins from so many of the best regular plans.
_STARTS = 2
# The regular plans begin and end at about so many places in the life.
_PLACES = 6


def even_plan(interval: int, periods: int) -> Plan:
    return tuple(range(interval, periods, interval))


def best_even_interval(rank: Rank, periods: int) -> int | None:
    return min(range(1, periods), key=lambda interval: rank(even_plan(interval, periods)), default=None)


def best_plan(rank: Rank, periods: int) -> Plan:
    """Improve the best of the regular plans by small changes, for as long as any change helps."""
    rank = functools.cache(rank)
    starts = sorted(set(_regular_plans(periods)), key=lambda plan: (rank(plan), plan))[:_STARTS]
    return min((_improved(plan, rank, periods) for plan in starts), key=rank)


def _regular_plans(periods: int) -> Iterator[Plan]:
    """Yield no inspection at all, every even plan, and even plans that cover only a part of the life."""
    yield ()
    places = sorted({1 + (periods - 1) * place // _PLACES for place in range(_PLACES + 1)})
    for interval in range(1, periods):
        yield even_plan(interval, periods)
        if interval & (interval - 1) == 0 or interval == 3:
            yield from (tuple(range(first, end, interval)) for first in places for end in places if first < end)


def _improved(plan: Plan, rank: Rank, periods: int) -> Plan:
    while True:
        before = plan
        for time in range(1, periods):
            plan = min([plan, *_changed_at(plan, time, periods)], key=rank)
        if plan == before:
            return plan


def _changed_at(plan: Plan, time: int, periods: int) -> Iterator[Plan]:
    """Yield the plans that add an inspection at this time, or that drop or move the one that is there."""
    if time not in plan:
        yield tuple(sorted((*plan, time)))
        return
    index = plan.index(time)
    before, after = plan[:index], plan[index + 1 :]
    changes = [(*before, *after)]
    for step in (-1, 1):
        changes.append((*before, time + step, *after))
        changes.append((*(one + step for one in before), time + step, *after))
        changes.append((*before, time + step, *(one + step for one in after)))
    if after:  # one inspection in the place of two
        changes.append((*before, (time + after[0]) // 2, *after[1:]))
    yield from (tuple(sorted({one for one in change if 0 < one < periods})) for change in changes)
