"""Results that stand still until something begins. A run there says nothing of how far off failure is.

Both tests take the runs from the centre outwards.
"""

from collections.abc import Sequence

import numpy as np

from alhmc.arrays import Array
from alhmc.learning.metamodel.shared_model import MOST_SEPARATE
from alhmc.models.limit_state.question import Question
from alhmc.models.runs import Outputs
from surrogates.values.censoring import TIES


def has_flat_margin(responses: Array) -> bool:
    """In a field, a margin that never moves is that of a support or of the first instant, and does not count."""
    if responses.shape[1] > MOST_SEPARATE and (moves := (responses != responses[0]).any(axis=0)).any():
        responses = responses[:, moves]
    is_safest = (responses[0] == responses.max(axis=0)) & (responses[0] > 0)
    return bool((is_safest & ((responses == responses[0]).sum(axis=0) >= TIES)).any())


def has_flat_output(outputs: Sequence[Outputs], question: Question | None) -> bool:
    """One that is wholly zero. Its margin may yet move, with a random limit."""
    if question is None:
        return False
    for name in outputs[0]:
        is_zero = [name in one and not np.any(one[name]) for one in outputs]
        if is_zero[0] and sum(is_zero) >= TIES and question.uses(name):
            return True
    return False
