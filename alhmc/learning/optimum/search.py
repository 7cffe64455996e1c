"""The search for the cheapest design that meets the constraints and the targets. It runs no model.

If no design meets the targets, it returns the one that comes nearest among those that meet the constraints.
"""

import functools
import itertools
import math
import warnings
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy import optimize

from alhmc.arrays import Array
from alhmc.learning.optimum.constraints import ROUNDING, Constraints
from alhmc.models.families.designs import Design, Designs
from alhmc.models.families.family import digest_of_question
from alhmc.models.fingerprint import digest

#: A function that returns by how much a design meets each target, roughly in units of β.
Reserves = Callable[[Design], Array]
# All combinations of listed values are tried, if there are at most `_MOST_ENUMERATED`. Otherwise a number of designs
# for each variable are screened, and the best of these are improved.
_MOST_ENUMERATED, _SCREENED_PER_VARIABLE, _STARTS = 600, 24, 3
#: A target counts as met if its reserve is at most this far below 0.
MET = 1e-3
# Shortfalls are compared in steps of this size. Among designs with the same shortfall, the cheapest is preferred.
_SAME_SHORTFALL = 0.02
# The steps of the finite differences, as shares of a variable's range. The surrogate's reserves need the coarse one.
_STEP, _FINE_STEP = 1e-3, 1e-8
_ITERATIONS = 30
# A search is repeated, up to so often, if the cost has fallen far. Its unit is at least this share of its range.
_RESCALINGS, _SMALLEST_UNIT = 4, 1e-6
#: The tolerances of a search, relative to the cost and in β: for one that only steers the runs, and for the answer.
#: A finer one would be lost in the noise of the reserves, where the line searches only stall.
ROUGH, FINE = MET, 1e-5
# The most combinations of listed values at which a stored optimum's cost and constraints are compared.
_MOST_COMPARED = 20_000


class Search:
    def __init__(
        self, designs: Designs, cost: Callable[[Design], float], constraints: Sequence[Callable[[Design], float]]
    ) -> None:
        self._designs, self._variables, self.cost = designs, designs.variables, functools.cache(cost)
        self._free = [index for index, one in enumerate(self._variables) if not one.is_listed]
        extremes = [tuple(one.values[end] for one in self._variables) for end in (0, -1)]
        spread = [*designs.spread(_SCREENED_PER_VARIABLE * len(self._variables)), *extremes]
        every = [] if self._free else self._combinations(_MOST_ENUMERATED)
        self.screened: list[Design] = sorted(every or dict.fromkeys(spread), key=self.cost)
        self._range_of_cost = float(np.ptp([self.cost(design) for design in self.screened])) or 1.0
        self.constraints = Constraints(constraints, designs, self.screened)
        self._cheapest_allowed = self._best_from(self._starts(_no_targets), _no_targets, FINE)
        if not self.allows(self._cheapest_allowed):
            raise ValueError("no design within between meets the constraints")

    def best(self, reserves: Reserves, start: Design, is_global: bool, tolerance: float = FINE) -> Design:
        """Improve `start`, and in a global search the most promising screened designs too."""
        reserves = functools.cache(reserves)
        starts = [start, *self._starts(reserves)] if is_global else [start]
        if not any(map(self.allows, starts)):
            starts.append(self._cheapest_allowed)
        return self._best_from(starts, reserves, tolerance)

    def allows(self, design: Design) -> bool:
        """Return whether the design meets the constraints."""
        return not self.constraints.violation(design)

    def could_be_cheaper(self, design: Design) -> bool:
        """Return whether the continuous variables could lower the cost noticeably, if there were no targets."""
        saving = self.cost(design) - self.cost(self._with_best_free(design, _no_targets, FINE))
        return saving > ROUGH * self._unit_of_cost(design)

    def fingerprint(self, answer: Design) -> str:
        """Return a digest of the cost, the constraints and the problem at the answer and at its rivals."""
        compared = [answer, *self.neighbours(answer), *self.screened]
        for index, step in itertools.product(self._free, (-0.1, -0.01, 0.01, 0.1)):
            variable = self._variables[index]
            value = variable.at(variable.share_of(answer[index]) + step)
            compared.append((*answer[:index], value, *answer[index + 1 :]))
        problems = [digest_of_question(self._designs.at(design)) for design in sorted(set(compared))]
        if not self._free:
            compared += self._combinations(_MOST_COMPARED)
        found = [(self.cost(design), *self.constraints.values(design)) for design in sorted(set(compared))]
        return digest([[f"{number:.9g}" for number in numbers] for numbers in found], problems)

    def neighbours(self, design: Design) -> Iterator[Design]:
        """Move one listed variable by one step or several. If all are listed, also trade one against another."""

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

    def _combinations(self, most: int) -> list[Design]:
        """Return all combinations of the listed values, or none if there are more than `most`."""
        values = [one.values for one in self._variables]
        return list(itertools.product(*values)) if math.prod(map(len, values)) <= most else []

    def _starts(self, reserves: Reserves) -> list[Design]:
        met = (design for design in self.screened if self.allows(design) and not _shortfall(reserves, design))
        rank = functools.partial(self._rank, reserves)
        return list(itertools.islice(met, _STARTS)) or sorted(self.screened, key=rank)[:_STARTS]

    def _best_from(self, starts: list[Design], reserves: Reserves, tolerance: float) -> Design:
        found = [self._improved(design, reserves, tolerance) for design in starts]
        return min(found, key=functools.partial(self._rank, reserves))

    def _rank(self, reserves: Reserves, design: Design) -> tuple[float, int, float]:
        """Order designs by the constraints first, then by the targets, and last by their cost."""
        violation = self.constraints.violation(design)
        missed = 0 if violation else math.ceil(_shortfall(reserves, design) / _SAME_SHORTFALL)
        return violation, missed, self.cost(design)

    def _improved(self, design: Design, reserves: Reserves, tolerance: float) -> Design:
        rank = functools.partial(self._rank, reserves)
        design = self._with_best_free(design, reserves, tolerance)
        while True:
            others = list(self.neighbours(design))
            if not self._free and not any(rank(design)[:2]):  # only a cheaper design can be better
                others = [one for one in others if self.cost(one) < self.cost(design)]
            better = min((self._with_best_free(one, reserves, tolerance) for one in others), key=rank, default=design)
            if rank(better) >= rank(design):
                return design
            design = better

    def _with_best_free(self, design: Design, reserves: Reserves, tolerance: float) -> Design:
        """Optimise the continuous variables, and leave the listed ones as they are."""
        if not self._free:
            return design
        design = self._projected(design)
        if not self.allows(design):
            return design

        def slacks(shares: Array, allowance: float) -> Array:
            moved = self._designs.moved(design, shares)
            return np.asarray(np.r_[self.constraints.slacks(moved), reserves(moved) + allowance])

        found = [design]
        if shortfall := _shortfall(reserves, design):  # it is minimised first, as one more unknown
            start = np.r_[self._designs.shares_of(design), shortfall]
            least = _solved(lambda both: both[-1], lambda both: slacks(both[:-1], both[-1]), start, tolerance, 1)
            found.append(self._projected(self._designs.moved(design, least[:-1])))
            shortfall = _shortfall(reserves, found[-1])
        allowance = shortfall + MET if shortfall else 0.0
        for _ in range(_RESCALINGS):
            unit = self._unit_of_cost(found[-1])
            shares = _solved(
                lambda one, unit=unit: self.cost(self._designs.moved(design, one)) / unit,  # type: ignore[misc]
                lambda one: slacks(one, allowance),
                self._designs.shares_of(found[-1]),
                tolerance,
            )
            found.append(self._projected(self._designs.moved(design, shares)))
            if self._unit_of_cost(found[-1]) > unit / 3:
                break
        return min(found, key=functools.partial(self._rank, reserves))

    def _unit_of_cost(self, design: Design) -> float:
        """Return the cost's size near a design. Over wide ranges it may be a tiny part of the cost's whole range."""
        return float(np.clip(abs(self.cost(design)), _SMALLEST_UNIT * self._range_of_cost, self._range_of_cost))

    def _projected(self, design: Design) -> Design:
        """Move a design that breaks a constraint to the nearest one that does not, if the slopes lead to one."""
        if (self.constraints.slacks(design) >= 0).all():
            return design
        start = self._designs.shares_of(design)
        # It aims just inside. Two constraints that make an equation together leave no inside.
        for clearance in (ROUNDING, 0.0):
            shares = _solved(
                lambda one: float(np.sum((one - start) ** 2)) / 2,
                lambda one, clearance=clearance: self.constraints.slacks(self._designs.moved(design, one)) - clearance,  # type: ignore[misc]
                start,
                ROUNDING / 100,
                step=_FINE_STEP,
            )
            if self.allows(projected := self._designs.moved(design, shares)):
                return projected
        return min(design, projected, key=self.constraints.violation)


def _no_targets(design: Design) -> Array:
    return np.empty(0)


def _shortfall(reserves: Reserves, design: Design) -> float:
    shortfall = -float(reserves(design).min(initial=0.0))
    return shortfall if shortfall > MET else 0.0


def _solved(
    objective: Callable[[Array], float],
    slacks: Callable[[Array], Array],
    start: Array,
    tolerance: float,
    unbounded: int = 0,
    step: float = _STEP,
) -> Array:
    """Minimise over the unit cube, keeping the slacks non-negative. The last `unbounded` unknowns may exceed 1."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # of steps beyond the bounds, which it clips
        found = optimize.minimize(
            objective,
            start,
            method="SLSQP",
            bounds=[(0.0, 1.0)] * (len(start) - unbounded) + [(0.0, math.inf)] * unbounded,
            constraints={"type": "ineq", "fun": slacks} if len(slacks(start)) else (),
            options={"eps": step, "maxiter": _ITERATIONS, "ftol": tolerance},
        )
    return np.asarray(np.nan_to_num(found.x))
