"""Filling a round up to the batch size, so that no place in a cluster's queue stays empty."""

from dataclasses import replace

import numpy as np

from alhmc.learning.acquisition.space_filling import spread_out
from alhmc.learning.protocols import LoopRule, Needed, Request, Step
from alhmc.learning.state import Progress
from alhmc.learning.streams import Stream


def whole_batches(count: int, state: Progress) -> int:
    """Round a number of new points up, so that together with the pending ones they fill their last batch."""
    size = state.settings.largest_round
    return count if size is None or state.settings.asynchronous else count + -(count + len(state.pending)) % size


def free_places(request: Request, state: Progress) -> int:
    """Return how many more points would fill the last batch of a request, as far as `max_calls` allows.

    Runs that verify must be a sample, so they get no company.
    """
    if request.stage == "verify" or not (count := len(request.z)):
        return 0
    return max(min(whole_batches(count, state), state.room) - count, 0)


def filled(step: Step, state: Needed, learning: LoopRule[Needed] | None = None) -> Step:
    """Give the free places of a request to the `learning` rule if there is one, or to points far from all runs."""
    if not isinstance(step, Request):
        return step
    z, wanted = step.z, len(step.z) + free_places(step, state)
    if learning is not None and len(z) < min(wanted, state.count):
        further = learning(replace(state, pending=np.vstack([state.pending, z])))
        z = np.vstack([z, further.z])[:wanted] if isinstance(further, Request) else z
    if len(z) < wanted:
        far = spread_out(state.active, wanted - len(z), np.vstack([state.taken, z]), state.rng(Stream.EXPLORING))
        z = np.vstack([z, far])
    return step._replace(z=z)
