"""A design point, with the planes that stand for the limit state there, and its β by SORM."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import integrate, linalg, optimize, special

from alhmc.arrays import Array

#: A design point counts as found if its β is known to within this.
ALLOWED_ERROR = 0.05
# SORM is too near its pole where 1 + β κ is below this. There the probability is decided far from the design point.
_NEAR_THE_POLE = 0.25
# Curvatures are not good enough for SORM if the limit state is rougher than this, in standard deviations.
_TOO_ROUGH = 0.01


@dataclass(frozen=True, eq=False)
class DesignPoint:
    #: The responses that define it: one, or the members of a cut set.
    members: tuple[int, ...]
    #: The distance from the origin, negative if the origin fails, and the unit vector towards failure.
    beta: float
    normal: Array
    #: The last point that was run, and each member's gradient there, shape (members, d).
    last: Array
    slopes: Array
    #: Each member's plane, which fails where `normals @ z >= distances`.
    normals: Array
    distances: Array
    #: An estimate of the error of β, and the roughness of the limit state, both in standard deviations.
    error: float = 0.0
    roughness: float = 0.0
    #: The principal curvatures, positive where the failure domain is convex, and their directions as rows.
    curvatures: Array | None = None
    tangents: Array | None = None

    @property
    def response(self) -> int | None:
        """Return the response, or None for the joint point of several."""
        return self.members[0] if len(self.members) == 1 else None

    @property
    def point(self) -> Array:
        return self.beta * self.normal

    @property
    def axes(self) -> Array:
        """Return orthonormal tangents as rows: the principal directions, if they are known."""
        return linalg.null_space(self.normal[None]).T if self.tangents is None else self.tangents

    def is_near(self, point: Array) -> bool:
        reach = 0.1 * max(abs(self.beta), 1.0) + math.sqrt(2 * abs(self.beta) * min(self.error, ALLOWED_ERROR))
        return bool(np.linalg.norm(point - self.point) < reach)

    @property
    def obstacle_to_sorm(self) -> str | None:
        """Return why SORM has no value here, or None if it has one."""
        if self.response is None:
            return "several limit states meet there"
        if self.roughness > _TOO_ROUGH or self.error > ALLOWED_ERROR:
            return "the limit state is too rough or kinked there to have curvatures"
        if self.curvatures is None:
            return "its curvatures would take too many runs, or one of those runs failed"
        if (1 + self.beta * self.curvatures < _NEAR_THE_POLE).any():
            return (
                "the limit state curves almost like the sphere through that point, where SORM has a pole; "
                "FORM may then underestimate the probability by far"
            )
        return None

    @property
    def sorm_beta(self) -> float | None:
        if self.curvatures is None or self.obstacle_to_sorm is not None:
            return None
        side = math.copysign(1, self.beta)
        return -side * float(special.ndtri_exp(log_beyond_paraboloid(abs(self.beta), side * self.curvatures)))


def log_beyond_paraboloid(distance: float, curvatures: Array) -> float:
    """Return the logarithm of P[u ≥ distance + ½ Σ κ y²] for standard normal u and y.

    This is Tvedt's exact integral, which inverts the moment generating function along a line through its saddle point.
    Breitung's formula and Tvedt's three terms are its asymptotic forms, and fail where there are many curvatures.
    """

    def exponent(s: complex) -> complex:
        return complex(s**2 / 2 - s * distance - 0.5 * np.log(1 + s * curvatures).sum() - np.log(s))

    pole = 1 / max(-curvatures.min(initial=0.0), 0.01)
    saddle = optimize.minimize_scalar(lambda s: exponent(s).real, bounds=(1e-6, pole * (1 - 1e-6)), method="bounded").x
    height = exponent(saddle).real
    area = integrate.quad(lambda t: np.exp(exponent(saddle + 1j * t) - height).real, 0, 10, limit=200)[0]
    return min(height + math.log(area / math.pi), -1e-16)
