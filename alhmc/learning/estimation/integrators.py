"""The integrators that sample the domains of a query, in that query's frame."""

import numpy as np

from alhmc.arrays import Array
from alhmc.estimators.integration.integrator import Integrator
from alhmc.estimators.integration.margin import Margin
from alhmc.estimators.integration.samples import WeightedSamples
from alhmc.learning.domain.active_inputs import ActiveInputs
from alhmc.learning.estimation.lives import Integrate
from alhmc.learning.estimation.strata import integrator_over
from alhmc.learning.frames import InFrame, Subspace
from alhmc.learning.query import Query
from alhmc.learning.state import Fitted


class Integrators:
    """Makes an integrator when it is first needed, and keeps it, because it keeps samples for the next estimate."""

    def __init__(self) -> None:
        self._by_further: dict[int, Integrator] = {}
        self._over: ActiveInputs | None = None

    def of(self, state: Fitted, query: Query, further: int = 0) -> Integrator:
        """Return an integrator in the query's frame, with so many further standard normal axes."""
        inputs = (state.whole if further else varying_inputs(state)) if query.design is None else query.design.inputs
        if self._over is not inputs:  # the active subspace changes as the gradients show more of it
            self._over, self._by_further = inputs, {}
        if further not in self._by_further:
            integrator = integrator_over(inputs, state.settings.kernel, further, query.sampling)
            self._by_further[further] = InFrame(integrator, Subspace(inputs)) if inputs.is_oblique else integrator
        return query.framed(self._by_further[further])

    def for_estimate(self, state: Fitted, query: Query, further: int, is_precise: bool) -> Integrate:
        """Return the function by which a three-fold estimate samples its domains."""

        def integrate(domain: Margin, hints: Array, rng: np.random.Generator, added: int) -> WeightedSamples:
            integrator = self.of(state, query, further + added)
            return (integrator.precise if is_precise else integrator.quick)(domain, hints, rng)

        return integrate

    def forget(self) -> None:
        for integrator in self._by_further.values():
            integrator.forget()


def varying_inputs(state: Fitted) -> ActiveInputs:
    """Return the inputs on which the events depend. Evidence may depend on directions in which g does not vary."""
    return state.active if state.active.is_oblique and state.model.given is None else state.whole
