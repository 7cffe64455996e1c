"""The limit state as FORM takes it: the planes through the design points, joined as the system joins its responses."""

from dataclasses import dataclass

import numpy as np

from alhmc.arrays import Array
from alhmc.estimators.form.design_point import DesignPoint
from alhmc.estimators.integration.integrator import SubsetIntegrator
from alhmc.estimators.integration.margin import Margin
from alhmc.estimators.integration.samples import WeightedSamples
from alhmc.samplers.rejection import RSHMC
from alhmc.samplers.space import Space

# The margin, in standard deviations, of what has no design point.
_FAR = 1e3


@dataclass(frozen=True)
class Planes:
    #: For each response, 1 if it is safe at the origin and -1 if it fails there.
    signs: Array
    #: The design points of the single responses.
    own: list[DesignPoint]
    #: For a system that is not in series: the design points of its cut sets, and its own sign at the origin.
    joint: list[DesignPoint] | None = None
    side: float = 1.0

    def of_response(self, response: int, z: Array, is_curved: bool = False) -> Array:
        """Return one response's margin at the points z, in standard deviations.

        Each design point cuts off a half-space from the side of the origin. With `is_curved`, a paraboloid stands for
        the plane wherever it cuts off more.
        """
        side = self.signs[response]
        margins = np.full(len(z), _FAR)
        for point in self.own:
            if point.response == response:
                margin = side * (point.beta - z @ point.normal)
                if is_curved and point.curvatures is not None:
                    margin = margin + (side * 0.5 * (z @ point.axes.T) ** 2 @ point.curvatures).clip(max=0)
                margins = np.minimum(margins, margin)
        return np.asarray(side * margins)

    def of_system(self, z: Array, is_curved: bool = False) -> Array:
        """Return the system's margin at the points z, in standard deviations."""
        if self.joint is None:
            searched = {point.members[0] for point in self.own}
            fixed = min((sign for response, sign in enumerate(self.signs) if response not in searched), default=1.0)
            margins = [self.of_response(response, z, is_curved) for response in searched]
            return np.asarray(np.min([np.full(len(z), _FAR * fixed), *margins], axis=0))
        nearest = np.full(len(z), _FAR)
        for point in self.joint:
            margins = self.side * (point.distances - z @ point.normals.T)
            # A member that is already on the far side at the origin stays there only within all of its own planes.
            for column, member in enumerate(point.members):
                if self.signs[member] != self.side and sum(one.response == member for one in self.own) > 1:
                    margins[:, column] = self.side * self.of_response(member, z)
            nearest = np.minimum(nearest, margins.max(axis=1))
        return self.side * nearest

    def failure_domain(self, space: Space, rng: np.random.Generator) -> WeightedSamples:
        hints = np.array([(point.beta + 0.5) * point.normal for point in self.joint or self.own])
        return SubsetIntegrator(space, RSHMC()).precise(Margin(self.of_system), hints, rng)
