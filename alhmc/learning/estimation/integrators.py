"""The integrators that sample the domains of a query, in that query's frame."""

import numpy as np

from alhmc.arrays import Array
from alhmc.estimators.integration.integrator import Integrator, disagree
from alhmc.estimators.integration.margin import WIDEST, Margin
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

    def resumable(self, state: Fitted, query: Query, further: int) -> Integrate:
        """Return a function that samples precisely, and saves its samples or takes over those of an interrupted study.

        Those were drawn with another fit to the same runs. They serve only for a domain that reaches well beyond the
        upper bound's, and so holds the failures of either fit, and only if a quick estimate confirms its probability.
        """
        anew, key = self.for_estimate(state, query, further, is_precise=True), ("samples", state.key, query.key)

        def integrate(domain: Margin, hints: Array, rng: np.random.Generator, added: int) -> WeightedSamples:
            if added or domain.k is None or domain.k <= WIDEST:
                return anew(domain, hints, rng, added)
            if (saved := state.saved.take(key)) is not None:
                inside, cov, size = domain.signs(saved["z"]) <= 0, float(saved["cov"]), float(saved["size"])
                samples = WeightedSamples(saved["z"][inside], saved["weights"][inside], cov, size)
                if not disagree(samples, self.of(state, query, further).quick(domain, hints, rng)):
                    return samples
            samples = anew(domain, hints, rng, added)
            if samples.probability:
                state.saved.save(key, vars(samples))
            return samples

        return integrate

    def forget(self) -> None:
        for integrator in self._by_further.values():
            integrator.forget()


def varying_inputs(state: Fitted) -> ActiveInputs:
    """Return the inputs on which the events depend. Evidence may depend on directions in which g does not vary."""
    return state.active if state.active.is_oblique and state.model.given is None else state.whole
