"""A last check of the surrogate's structure against one that has predicted better, even if not significantly."""

from collections.abc import Sequence

import numpy as np

from alhmc.learning.estimation.estimator import Estimator
from alhmc.learning.estimation.events import FIRST_CONDITION
from alhmc.learning.estimation.three_fold import SMALLEST_PF, ThreeFold
from alhmc.learning.metamodel.trainer import Trainer
from alhmc.learning.state import Fitted

# The other structure's estimate must differ by this many tolerances, which is well beyond the sampling error.
_DISSENT = 0.6


def reselected(state: Fitted, trainer: Trainer, estimators: Sequence[Estimator]) -> Fitted:
    """Return the state with the better-predicting structure, unless that structure confirms every estimate."""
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
    """Return whether the `other` estimate differs from the study's `own` by enough to matter.

    Its upper bound counts only for components that govern none of the failed runs.
    """
    pursued = state.model.u_function(state.design.z[state.design.g <= 0])[1]
    unpursued = other.probability(
        other.spread.high, among=~np.isin(other.governing, pursued) & (other.governing > FIRST_CONDITION)
    )
    return max(abs(other.pf - own.pf), unpursued) > max(_DISSENT * state.settings.tolerance * own.pf, SMALLEST_PF)
