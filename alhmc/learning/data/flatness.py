"""Tests for results that are constant up to a threshold. A run on such a plateau gives no distance to failure.

Both tests expect the runs in order of their distance from the centre.
"""

from collections.abc import Sequence

import numpy as np

from alhmc.arrays import Array
from alhmc.models.limit_state.question import Question
from alhmc.models.limit_state.system import MOST_SEPARATE
from alhmc.models.runs import Outputs
from surrogates.values.censoring import TIES


def has_flat_margin(responses: Array) -> bool:
    """Return whether some column of `responses`, shape (n, responses), has a safe plateau at the most central run.

    In a field, a margin that never changes is that of a support or of the first instant, and does not count.
    """
    if responses.shape[1] > MOST_SEPARATE and (moves := (responses != responses[0]).any(axis=0)).any():
        responses = responses[:, moves]
    is_safest = (responses[0] == responses.max(axis=0)) & (responses[0] > 0)
    return bool((is_safest & ((responses == responses[0]).sum(axis=0) >= TIES)).any())


def has_flat_output(outputs: Sequence[Outputs], question: Question | None) -> bool:
    """Return whether an output that the limit state uses is zero at the most central run and at several in all.

    The margin may still vary there, if the output's limit is random.
    """
    if question is None:
        return False
    for name in outputs[0]:
        is_zero = [name in one and not np.any(one[name]) for one in outputs]
        if is_zero[0] and sum(is_zero) >= TIES and question.uses(name):
            return True
    return False
