"""Before a study ends on one structure's word, another that has predicted better is heard, significantly or not."""

from collections.abc import Sequence

import numpy as np

from alhmc.learning.estimation.estimator import Estimator
from alhmc.learning.estimation.events import FIRST_CONDITION
from alhmc.learning.estimation.three_fold import SMALLEST_PF, ThreeFold
from alhmc.learning.metamodel.trainer import Trainer
from alhmc.learning.state import Fitted

# In tolerances: by how much its estimate must differ to count, which is well beyond the noise of sampling.
_DISSENT = 0.6


def reselected(state: Fitted, trainer: Trainer, estimators: Sequence[Estimator]) -> Fitted:
    """It takes over, unless it only bears out every estimate."""
    if (model := trainer.reselect()) is None:
        return state
    own, other = {estimator: estimator.latest for estimator in estimators}, state.with_model(model)
    for estimator in estimators:
        estimator.forget()
    for estimator, estimate in own.items():
        if estimate and _dissents(other, estimator.quick_anew(other), estimate):
            return other
    for estimator, estimate in own.items():
        estimator.latest = estimate
    return state.with_model(trainer.revert())


def _dissents(state: Fitted, other: ThreeFold, own: ThreeFold) -> bool:
    """Its upper bound counts only where that concerns a component that no run has pursued into failure."""
    pursued = state.model.u_function(state.design.z[state.design.g <= 0])[1]
    unpursued = other.probability(
        other.spread.high, among=~np.isin(other.governing, pursued) & (other.governing > FIRST_CONDITION)
    )
    return max(abs(other.pf - own.pf), unpursued) > max(_DISSENT * state.settings.tolerance * own.pf, SMALLEST_PF)
