"""Enrichment for a stochastic simulator. No single run settles a sign, so runs are drawn at random, in batches."""

import math

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from alhmc.arrays import resample
from alhmc.learning.acquisition.space_filling import spread_out
from alhmc.learning.estimation.spread import CAUTION
from alhmc.learning.metamodel.scatter_model import seed_axes
from alhmc.learning.protocols import Request
from alhmc.learning.state import Progress, State
from alhmc.learning.streams import Stream
from alhmc.study.imported.matching import SAME_RUN

# A round adds this fraction of the number of runs so far.
_GROWTH = 0.08
# One run in this many is placed far from all others. Such runs determine the slopes, and replace the probes.
_SPREAD_EVERY = 8


def scatter_draws(state: State) -> Request:
    """Draw runs in proportion to the samples' weight times their probability of misclassification."""
    estimate, rng, done = state.estimate, state.rng(Stream.ENRICHING), len(state.taken)
    count = min(max(state.count, math.ceil(_GROWTH * done) - len(state.pending)), state.room)
    in_doubt = estimate.samples.weights * special.ndtr(-np.abs(estimate.u) / CAUTION)
    spread = (done + count) // _SPREAD_EVERY - done // _SPREAD_EVERY
    drawn = estimate.samples.z[resample(in_doubt, count - spread, rng) if count > spread and in_doubt.any() else []]
    if not seed_axes(state.space):  # a run that is made twice would show a scatter of nothing
        drawn = np.unique(drawn, axis=0)
        drawn = drawn[cdist(drawn, state.taken).min(axis=1) > SAME_RUN]
    return Request("enrich", np.vstack([drawn, spread_out(state.active, count - len(drawn), state.taken, rng)]))


def with_fresh_seeds(request: Request, state: Progress) -> Request:
    """Draw the seeds of the requested runs at random, if the model has any.

    A rule may have chosen a point on a seed's axis for the scatter that it stands for, but no actual seed can be chosen
    to give that scatter.
    """
    if not (axes := seed_axes(state.space)):
        return request
    z, first = request.z.copy(), len(state.pending)
    z[:, axes] = state.rng(Stream.SEEDS).standard_normal((first + len(z), len(axes)))[first:]
    return request._replace(z=z)
