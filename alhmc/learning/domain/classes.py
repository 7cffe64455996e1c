"""The classes of discrete inputs, and the cells of latent space that their combinations make."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from alhmc.arrays import Array
from alhmc.inputs.law import Law
from alhmc.inputs.parameters import parameters_of
from alhmc.inputs.steps import Stepped
from alhmc.inputs.swept import Parameter
from alhmc.learning.domain.iso_density import DEEPEST
from alhmc.samplers.space import NormalSpace, Space
from alhmc.samplers.widened_space import SweptSpace

# With more values than this a table, or a count, is taken as an ordered variable like any other.
_MOST_CLASSES, _MOST_COUNTED = 64, 12
# A variable with more classes than this is treated as a set of similar cases, such as recorded ground motions. Each
# case is modelled as a common trend plus a deviation.
_MOST_APART = 12
# Sampling finds a class of this probability by itself. A rarer one is integrated on its own.
_COMMON = 0.1
_MOST_STRATA = 300
# The encoded distance between two classes, and the range of their encoded values, in standard deviations of a
# continuous input.
_APART, _RANGE = 2.0, 3.0


def has_classes(variable: Stepped) -> bool:
    if isinstance(variable, Parameter):
        return False
    return len(variable.levels) <= (_MOST_COUNTED if variable.is_count else _MOST_CLASSES)


def _has_rare_class(variable: Stepped) -> bool:
    """Return whether a class needs its own stratum. In a set of cases, the limit is divided by their number."""
    common = _COMMON / len(variable.levels) if _is_a_set(variable) else _COMMON
    return has_classes(variable) and variable.probabilities.min() < common


def _is_a_set(variable: Stepped) -> bool:
    return len(variable.levels) > _MOST_APART


def check_strata(law: Law) -> None:
    """Refuse more combinations of rare classes than can be integrated one by one."""
    stepped = law.stepped
    rare = [name for name, variable in stepped.items() if _has_rare_class(variable)]
    if (count := math.prod(len(stepped[name].levels) for name in rare)) > _MOST_STRATA:
        raise ValueError(
            f"the classes of {rare} make {count:,} combinations, and active learning takes at most {_MOST_STRATA}; "
            "merge some, or use monte_carlo or subset_simulation"
        )


def axes_of_parameters(space: Space) -> list[int]:
    """Return the latent axes that stand for no random input, but for a swept value, a date or a design."""
    if not isinstance(space, NormalSpace):
        return [space.dim - 1] if isinstance(space, SweptSpace) else []
    law = space.law
    axes = (law.own_axis(name) for name in parameters_of(law) if name in law.random_names)
    return [axis for axis in axes if axis is not None]


@dataclass(eq=False)
class Cell:
    """A region of latent space in which some discrete variables each take one class.

    It has its own standard normal coordinates, which `lift` maps to the whole space.
    """

    #: For each fixed variable: its axis, the variable, and the index of its class.
    fixed: tuple[tuple[int, Stepped, int], ...] = ()

    @property
    def probability(self) -> float:
        return math.prod(float(variable.probabilities[index]) for _, variable, index in self.fixed)

    def holds(self, z: Array) -> Array:
        inside = np.ones(len(z), dtype=bool)
        for axis, variable, index in self.fixed:
            inside &= variable.classes(z[:, axis]) == index
        return inside

    def lift(self, w: Array) -> Array:
        z = w.copy()
        for axis, variable, index in self.fixed:
            z[:, axis] = variable.lift(w[:, axis], index)
        return z

    def lower(self, z: Array) -> Array:
        """Invert `lift`. A point of another cell is mapped to the corresponding point of this one."""
        w = z.copy()
        for axis, variable, _ in self.fixed:
            w[:, axis] = variable.within(z[:, axis])
        return w


class Classes:
    """The cells of a space's discrete inputs. Without such inputs, the whole space is one cell."""

    def __init__(self, space: Space) -> None:
        law = space.law if isinstance(space, NormalSpace) else None
        axes = {} if law is None else {law.own_axis(name): variable for name, variable in law.stepped.items()}
        self.variables = {axis: variable for axis, variable in axes.items() if axis is not None}
        if isinstance(space, SweptSpace):
            self.variables[space.dim - 1] = space.parameter
        choices = {
            axis: [(axis, variable, index) for index in range(len(variable.levels))]
            for axis, variable in self.variables.items()
            if has_classes(variable)
        }
        rare = [axis for axis in choices if _has_rare_class(self.variables[axis])]
        #: The strata partition the space. They combine the variables that have a rare class, likeliest first.
        self.strata = _likeliest_first([Cell(fixed) for fixed in itertools.product(*(choices[axis] for axis in rare))])
        #: The cells that runs must visit are the strata and each class of the other variables.
        common = [Cell((choice,)) for axis in choices if axis not in rare for choice in choices[axis]]
        self.cells = _likeliest_first([*self.strata, *common])
        #: The cells that are cases of a set. They share their failure modes, and so the probes for these modes.
        self.cases = [cell for cell in common if _is_a_set(cell.fixed[0][1])]

    def snapped(self, z: Array) -> Array:
        """Return the latent points, shape (n, d), moved on the discrete axes to where their runs will be recorded."""
        z = z.copy() if self.variables else z
        for axis, variable in self.variables.items():
            z[:, axis] = variable.snapped(z[:, axis])
        return z

    def encode(self, z: Array) -> Array:
        """Encode latent points, shape (n, d), as inputs of a surrogate.

        Each variable with classes is given by its scaled value. If its values need not act in order, it also gets one
        further indicator column for each class.
        """
        if not self.variables:
            return z
        x, flags = self.snapped(z), []
        for axis, variable in self.variables.items():
            if has_classes(variable):
                ends = [variable.lift(np.array([-2.0, 2.0]), index) for index in range(len(variable.levels))]
                low, high = np.quantile(variable.values(np.concatenate(ends)), [0, 1])
                x[:, axis] = (variable.values(z[:, axis]) - (low + high) / 2) * (_RANGE / (high - low))
                if variable.spreads or (len(variable.levels) > 2 and not variable.is_count):
                    flags.append(variable.classes(z[:, axis, None]) == np.arange(len(variable.levels)))
        return np.hstack([x, *(_APART / 2**0.5 * flag for flag in flags)])


def _likeliest_first(cells: list[Cell]) -> list[Cell]:
    return sorted((cell for cell in cells if cell.probability > DEEPEST), key=lambda cell: -cell.probability)
