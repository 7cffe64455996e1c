"""Drawn constraints of an optimum, and the design that is then the cheapest. Nothing here is alhmc's.

A design has a `size` and a `grade` of 1 or 1.2. It costs size * √grade, and is safe if size * grade reaches the factor
at which the structure just meets its target. Sizes here are in units of that factor.
"""

import random
from collections.abc import Callable
from typing import NamedTuple

SIZES, GRADES = (0.6, 1.3), [1.0, 1.2]


class _Role(NamedTuple):
    #: Of the size and the grade. It may be at most 1.
    usage: Callable[[float, float], float]
    #: The size and the grade of the optimum, or None if there is none.
    best: tuple[float, float] | None


ROLES = {
    "slack": _Role(lambda size, grade: 0.7 / size, (1 / 1.2, 1.2)),
    "binding": _Role(lambda size, grade: 0.88 / size, (0.88, 1.2)),
    "against the better grade": _Role(lambda size, grade: grade / 1.1, (1.0, 1.0)),
    "in conflict with the target": _Role(lambda size, grade: size * grade / 0.9, None),
    "impossible": _Role(lambda size, grade: 1.4 / size, None),
}
_WEIGHTS = (2, 5, 2, 3, 1)
# A constraint may be exceeded by this share of its limit, which is rounding.
_ROUNDING = 1e-6


class Constraint(NamedTuple):
    """`limit * (1 - usage ** power)` must not be negative, as an allowed sag less the sag."""

    role: str
    #: In the user's units.
    limit: float
    #: At 0.01 the constraint varies by under 1 % of its limit over all designs, and at 30 by up to 1e11 times it.
    power: float

    def function(self, factor: float) -> Callable[[float, float], float]:
        usage, limit, power = ROLES[self.role].usage, self.limit, self.power
        return lambda size, grade: limit * (1 - usage(size / factor, grade) ** power)

    def is_broken_by(self, value: float) -> bool:
        return value < -_ROUNDING * self.limit


def draw_constraint(rng: random.Random) -> Constraint:
    return Constraint(
        rng.choices(list(ROLES), _WEIGHTS)[0], rng.choice([1e-6, 1.0, 1e6]), rng.choice([0.01, 1, 30, 30])
    )
