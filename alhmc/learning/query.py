"""A query says which probability is wanted. Every goal is made of queries, which one surrogate answers."""

from dataclasses import dataclass

from alhmc.arrays import Array
from alhmc.estimators.integration.integrator import Integrator
from alhmc.learning.frames import DesignFrame, Frame, InFrame, Pinned


@dataclass(frozen=True)
class Query:
    """The probability of failure, given any evidence. By default it is that of the system under the study's inputs."""

    #: The axes that are held at a value, such as that of a sweep.
    pins: tuple[Pinned, ...] = ()
    design: DesignFrame | None = None
    #: The name of the one mode that counts, or None for the system.
    mode: str | None = None
    #: The allowed Pf, if all that matters is on which side of it Pf lies.
    allowed: float = 0.0

    @property
    def frames(self) -> list[Frame]:
        """The frames in the order in which they lift a point."""
        return [*self.pins] if self.design is None else [self.design, *self.pins]

    def lift(self, u: Array) -> Array:
        """Map latent points of this query to points of the study."""
        for frame in self.frames:
            u = frame.lift(u)
        return u

    def lower(self, z: Array) -> Array:
        """Map points of the study to latent points of this query. Pinned axes are left as they are."""
        return z if self.design is None else self.design.lower(z)

    def framed(self, integrator: Integrator) -> Integrator:
        """Wrap an integrator over this query's latent space, so that it takes and returns points of the study."""
        for frame in self.frames:
            integrator = InFrame(integrator, frame)
        return integrator
