"""The targets to which the search for an optimum is held, each with its reserve and its estimator."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from scipy import special

from alhmc.learning.estimation.estimator import Estimator
from alhmc.learning.goals.target import noise_in_beta
from alhmc.learning.optimum.reserves import Reserve
from alhmc.learning.query import Query
from alhmc.learning.state import Fitted
from alhmc.models.families.designs import Design
from alhmc.samplers.space import Space

# A precise estimate of β must come this close to its target.
_ON_TARGET = 0.004
#: A target is active if β is within the first of these, and missed if β is lower by more than the second.
BINDING, MISSED = 0.03, 0.015


class Targets:
    """The user's targets, followed by one for each period that has turned out to limit a rate of failure."""

    def __init__(
        self, betas: Mapping[str | None, float], space: Space, query_at: Callable[[Design], Query], design: Design
    ) -> None:
        """`betas` has the β of each mode, with None for the system. `query_at` gives the system's query at a design."""
        self._space, self._query_at, self._design = space, query_at, design
        #: The number of the user's targets.
        self.asked = len(betas)
        self.reserves = [Reserve(beta, space) for beta in betas.values()]
        self.estimators = [
            Estimator(replace(query_at(design), mode=mode, allowed=reserve.allowed))
            for mode, reserve in zip(betas, self.reserves, strict=True)
        ]

    def at(self, design: Design) -> list[tuple[Reserve, Query]]:
        """Return each target's reserve, with the query at which it is to be evaluated for a design."""
        queries = [one.resolved(query) for one, query in zip(self.estimators, self._queries(design), strict=True)]
        return list(zip(self.reserves, queries, strict=True))

    def move_to(self, design: Design) -> None:
        """Turn the estimators to another design."""
        self._design = design
        for estimator, query in zip(self.estimators, self._queries(design), strict=True):
            estimator.move_to(query)

    def hold_rival_periods(self, state: Fitted) -> bool:
        """If the design misses a rate in another period than the one that it was made for, hold it to both from now on.

        Return whether that has added a target.
        """
        count = len(self.estimators)
        for estimator, (reserve, made_for) in list(zip(self.estimators, self.at(self._design), strict=True)):
            estimate = estimator.precise(state)
            if estimate.query.life != made_for.life and -special.ndtri(estimate.pf) < reserve.beta - MISSED:
                self._hold(made_for, reserve.beta)
                self._hold(estimate.query, reserve.beta)
        return len(self.estimators) > count

    def correct(self, state: Fitted) -> bool:
        """Correct the reserves by precise estimates at the present design.

        Return whether any target is missed, or is active although it is met with room to spare.
        """
        estimates, is_off = [one.precise(state) for one in self.estimators], False
        for (reserve, query), estimate in zip(self.at(self._design), estimates, strict=True):
            if 0.1 < estimate.pf / reserve.allowed < 10:
                miss = -special.ndtri(estimate.pf) - reserve.beta
                near = max(_ON_TARGET, noise_in_beta(estimate))
                is_off |= miss < -near or (miss > near and reserve.at(state.model, query, 0.0) < BINDING)
                reserve.correct(state.model, query, estimate)
        return is_off

    def _hold(self, query: Query, beta: float) -> None:
        """Add a target for the one period of this query, unless there is one."""
        if not any((one.query.mode, one.query.life) == (query.mode, query.life) for one in self.estimators):
            self.estimators.append(Estimator(query))
            self.reserves.append(Reserve(beta, self._space))

    def _queries(self, design: Design) -> list[Query]:
        query, present = self._query_at(design), [one.query for one in self.estimators]
        return [replace(query, mode=one.mode, allowed=one.allowed, life=one.life) for one in present]
