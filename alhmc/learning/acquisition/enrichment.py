"""Enrichment of the experimental design by a learning function, while the bounds on Pf are too wide."""

import numpy as np
from scipy import special

from alhmc.arrays import Array, resample
from alhmc.learning.acquisition.learning_functions import LEARNING_FUNCTIONS, Candidates, LearningFunction
from alhmc.learning.acquisition.space_filling import spread_out
from alhmc.learning.estimation.events import Observed
from alhmc.learning.estimation.spread import CAUTION
from alhmc.learning.protocols import Request
from alhmc.learning.state import State
from alhmc.learning.streams import Stream

_SHORTLIST = 200


def enrichment(state: State) -> Request:
    """Run the candidates that the learning function scores best. Unlike other rules, it always proposes points."""
    function = LEARNING_FUNCTIONS[state.settings.criterion]
    if (candidates := _shortlist(state, state.rng(Stream.ENRICHING))) is not None:
        points, value = greedy_batch(function, candidates, len(state.pending), state.count)
        if len(points := distinct(points, state.taken)):
            return Request("enrich", points, value)
    # No sample is likely to be misclassified, so test those nearest to the predicted limit state.
    estimate, reachable = state.estimate, state.reachable
    points = estimate.samples.z[reachable][np.argsort(np.abs(estimate.u[reachable]))[: state.count]]
    if not len(points := distinct(points, state.taken)):
        points = spread_out(state.active, state.count, state.taken, state.rng(Stream.EXPLORING))
    return Request("enrich", points)


def enriching(state: State, count: int) -> Array:
    """Return up to `count` points of enrichment, for a goal that needs more precision than the bounds on Pf ask for."""
    return enrichment(state).z[:count]


def distinct(points: Array, taken: Array) -> Array:
    """Leave out repeated points, and those that are `taken`. A chain stays where it is if a move is rejected."""
    first_rows = np.sort(np.unique(np.vstack([taken, points]), axis=0, return_index=True)[1]) - len(taken)
    return points[first_rows[first_rows >= 0]]


def greedy_batch(function: LearningFunction, candidates: Candidates, pending: int, count: int) -> tuple[Array, float]:
    """Choose up to `count` distinct points, shape (n, d), and return them with the absolute score of the first.

    The last `pending` candidates are runs in progress. These runs, and each chosen point, reduce the predictive
    standard deviation of the candidates near them.
    """
    chosen, values = list(range(len(candidates.z) - pending, len(candidates.z))), []
    for row in chosen:
        candidates = candidates.after_run(row)
    while len(chosen) < min(pending + count, len(candidates.z)):
        scores = function.scores(candidates)
        scores[chosen] = -np.inf
        chosen.append(int(scores.argmax()))
        values.append(abs(float(scores.max())))
        candidates = candidates.after_run(chosen[-1])
    return candidates.z[chosen[pending:]], values[0] if values else np.nan


def _shortlist(state: State, rng: np.random.Generator) -> Candidates | None:
    """Draw candidates in proportion to their weight times their probability of misclassification.

    The pending runs are appended to the candidates. Returns None if no sample can be misclassified.
    """
    estimate = state.estimate.least_sure
    reachable = state.design.crash_margin(estimate.samples.z) > 0
    misclassified = estimate.samples.weights * special.ndtr(-np.abs(estimate.u) / CAUTION) * reachable
    if not misclassified.sum() > 0:
        return None
    rows, draws = np.unique(resample(misclassified, max(_SHORTLIST, 6 * state.count), rng), return_counts=True)
    event, points = estimate.observed or (state.model, estimate.samples.z)
    z, u, governing, std = (part[rows] for part in (points, estimate.u, estimate.governing, estimate.std))
    if len(state.pending):
        z = np.vstack([z, np.pad(state.pending, ((0, 0), (0, z.shape[1] - state.space.dim)))])
        (u, governing, std), draws = event.u_function(z), np.pad(draws, (0, len(z) - len(draws)))
    to_run = event.run_points(z, governing) if isinstance(event, Observed) else z
    return Candidates(
        to_run, u, std, draws / draws.sum(), event.yields(z, governing, u), event.correlation(z, governing)
    )
