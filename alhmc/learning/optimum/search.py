"""The cheapest design whose slacks are not negative, or else the one that comes nearest. It runs no model."""

import functools
import itertools
import math
import warnings
from collections.abc import Callable, Iterator

import numpy as np
from scipy import optimize

from alhmc.arrays import Array
from alhmc.models.families.designs import Design, Designs

# Listed values are all tried up to so many combinations. Else so many designs for each variable are, and the best of
# these are improved.
_MOST_ENUMERATED, _SCREENED_PER_VARIABLE, _STARTS = 600, 24, 3
#: A slack that is this little under 0 counts as met.
MET = 1e-3
# Among designs that miss by as much, to within this, the cheapest is the nearest.
_SAME_SHORTFALL = 0.02
# As a share of a variable's range.
_STEP, _ITERATIONS = 1e-3, 30
# A plain constraint comes before any target.
_PLAIN_WEIGHT = 100.0


class Search:
    def __init__(self, designs: Designs, cost: Callable[[Design], float], plain: Callable[[Design], Array]) -> None:
        """`plain` gives the constraints that need no surrogate."""
        self._variables, self.cost = designs.variables, functools.cache(cost)
        self._free = [index for index, one in enumerate(self._variables) if not one.is_listed]
        count = math.prod(len(one.values) for one in self._variables)
        self._is_enumerated = not self._free and count <= _MOST_ENUMERATED
        every = itertools.product(*(one.values for one in self._variables))
        safest = [tuple(one.values[end] for one in self._variables) for end in (0, -1)]
        spread = [*designs.spread(_SCREENED_PER_VARIABLE * len(self._variables)), *safest]
        self.screened: list[Design] = sorted(every if self._is_enumerated else dict.fromkeys(spread), key=self.cost)
        self._cost_unit = float(np.ptp([self.cost(design) for design in self.screened])) or 1.0
        units = np.ptp([plain(design) for design in self.screened], axis=0)
        self.plain = lambda design: _PLAIN_WEIGHT * plain(design) / np.where(units > 0, units, 1.0)

    def best(self, reserves: Callable[[Design], Array], start: Design | None, is_global: bool) -> Design:
        slacks = functools.cache(lambda design: np.r_[self.plain(design), reserves(design)])
        rank, starts = functools.partial(self._rank, slacks), [] if start is None else [start]
        if is_global or start is None:
            met = (design for design in self.screened if self.allows(design) and not rank(design)[0])
            starts += list(itertools.islice(met, _STARTS)) or sorted(self.screened, key=rank)[:_STARTS]
        return min((self._improved(design, slacks) for design in starts), key=rank)

    def allows(self, design: Design) -> bool:
        return bool((self.plain(design) >= -MET).all())

    def _shortfall(self, slacks: Callable[[Design], Array], design: Design) -> float:
        shortfall = -float(slacks(design).min(initial=0.0))
        return shortfall * (shortfall > MET)

    def _rank(self, slacks: Callable[[Design], Array], design: Design) -> tuple[int, float]:
        return math.ceil(self._shortfall(slacks, design) / _SAME_SHORTFALL), self.cost(design)

    def _improved(self, design: Design, slacks: Callable[[Design], Array]) -> Design:
        rank = functools.partial(self._rank, slacks)
        design = self._with_best_free(design, slacks)
        while True:
            others = [
                one
                for one in self.neighbours(design)
                if self._free or rank(design)[0] or self.cost(one) < self.cost(design)
            ]
            better = min((self._with_best_free(one, slacks) for one in others), key=rank, default=design)
            if rank(better) >= rank(design):
                return design
            design = better

    def neighbours(self, design: Design) -> Iterator[Design]:
        """One listed variable a step or many away; or, if all are listed, one a step down and another some up."""

        def moved(start: Design, index: int, steps: int) -> Design:
            values = self._variables[index].values
            value = values[int(np.clip(values.index(start[index]) + steps, 0, len(values) - 1))]
            return (*start[:index], value, *start[index + 1 :])

        listed = [index for index in range(len(design)) if index not in self._free]
        found = [moved(design, index, steps) for index in listed for steps in (-1, 1, -4, 4)]
        for first, second in itertools.permutations([] if self._free else listed, 2):
            found += [moved(moved(design, first, -1), second, steps) for steps in (-1, 1, 2, 3)]
            found += [moved(moved(design, first, steps), second, 1) for steps in (-2, -3)]
        return (one for one in dict.fromkeys(found) if one != design)

    def _with_best_free(self, design: Design, slacks: Callable[[Design], Array]) -> Design:
        if not self._free:
            return design

        def at(shares: Array) -> Design:
            moved = dict(zip(self._free, shares.tolist(), strict=False))
            return tuple(
                one.at(moved[index]) if index in moved else design[index] for index, one in enumerate(self._variables)
            )

        shares = np.array([self._variables[index].share_of(design[index]) for index in self._free])
        found, shortfall = [design], self._shortfall(slacks, design)
        if shortfall:  # the last unknown is then the shortfall
            start = np.r_[shares, shortfall]
            shares = _solved(lambda both: both[-1], lambda both: slacks(at(both)) + both[-1], start, True)[:-1]
            found.append(at(shares))
            shortfall = self._shortfall(slacks, found[-1])
        allowance = shortfall + MET if shortfall else 0.0
        shares = _solved(
            lambda one: self.cost(at(one)) / self._cost_unit, lambda one: slacks(at(one)) + allowance, shares
        )
        return min([*found, at(shares)], key=functools.partial(self._rank, slacks))


def _solved(
    objective: Callable[[Array], float], slacks: Callable[[Array], Array], start: Array, ends_unbounded: bool = False
) -> Array:
    bounds = [(0.0, 1.0)] * (len(start) - ends_unbounded) + [(0.0, math.inf)] * ends_unbounded
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # of steps beyond the bounds, which it clips
        found = optimize.minimize(
            objective,
            start,
            method="SLSQP",
            bounds=bounds,
            constraints={"type": "ineq", "fun": slacks} if len(slacks(start)) else (),
            options={"eps": _STEP, "maxiter": _ITERATIONS, "ftol": 1e-5},
        )
    return np.asarray(np.nan_to_num(found.x))
