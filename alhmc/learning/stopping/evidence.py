"""Evidence that no point agrees with is an error. Evidence that no failure agrees with ends the study."""

from dataclasses import dataclass, replace

import numpy as np

from alhmc.diagnosis.updating import IMPOSSIBLE
from alhmc.estimators.integration.margin import Margin
from alhmc.learning.checkpoint import stored
from alhmc.learning.domain.active_inputs import ActiveInputs
from alhmc.learning.estimation.events import Observed
from alhmc.learning.estimation.strata import integrator_over
from alhmc.learning.estimation.three_fold import SMALLEST_PF, K
from alhmc.learning.metamodel.evidence_model import EvidenceRegression
from alhmc.learning.protocols import Ending
from alhmc.learning.query import Query
from alhmc.learning.state import State
from alhmc.models.definition import Definition
from alhmc.samplers.kernel import Kernel


def check_possible(definition: Definition, query: Query, whole: ActiveInputs, kernel: Kernel) -> None:
    """Refuse evidence on inputs that no point agrees with. This needs no run."""
    if definition.evidence is None or (given := EvidenceRegression(whole, definition).of_inputs_alone) is None:
        return
    event, hints = Observed(replace(given, dates=query.dates), None), np.empty((0, whole.space.dim + given.further))
    integrator = integrator_over(whole, kernel, given.further)
    if query.design is not None:  # the hull of the designs is no distribution of the inputs
        integrator = query.framed(integrator_over(query.design.inputs, kernel, given.further))
    if (
        integrator.quick(Margin(lambda z: event.margin(z, 0.0)), hints, np.random.default_rng(0)).probability
        < SMALLEST_PF
    ):
        raise ValueError(IMPOSSIBLE)


@dataclass
class NothingAgrees:
    """A criterion that ends the study if the evidence, or failure given it, stays negligible for many iterations.

    Meanwhile the runs go where the surrogate is uncertain, or else far from all others. Evidence that stays negligible
    raises a ValueError.
    """

    iterations: int = stored("without_agreement", 0)

    def check(self, state: State) -> Ending | None:
        estimate, given = state.estimate, state.estimate.given
        if given is None:
            return None
        has_no_evidence = given.probability(K) < SMALLEST_PF
        has_no_failure = estimate.most < SMALLEST_PF and state.design.has_failure
        self.iterations = self.iterations + 1 if has_no_evidence or has_no_failure else 0
        if self.iterations < state.patience:
            return None
        if has_no_evidence:
            raise ValueError(IMPOSSIBLE)
        return Ending.NEGLIGIBLE
