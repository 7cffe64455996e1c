"""The prequential score (Dawid, 1984), by which competing models are compared.

Each model predicts a run before it is fitted to that run, and scores the log density that it gave to the observed
value. Scores are in nats. A challenger replaces the model in use if it leads on the latest runs.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from surrogates.protocol import TINY, Array

# Scores are summed over the latest _WINDOW runs, or over the latest _WINDOW_SHARE of all runs if that is more. Two
# models are compared only if both have a score at _FEWEST_SCORED of these runs.
_WINDOW, _WINDOW_SHARE, _FEWEST_SCORED = 12, 0.25, 4
# A lead is significant if it exceeds this number of nats plus this number of its standard errors.
_MARGIN_NATS, _MARGIN_ERRORS = 3.0, 1.5
# The runs go where the model in use is least sure, which flatters a challenger by about this many nats a run.
_HANDICAP = 0.3
# Errors below this fraction of the largest observed value count as equal.
_NEGLIGIBLE_ERROR = 1e-9


@dataclass
class Scorecard:
    """The scores of one model."""

    #: The nats that the model forfeits at each run, as for its complexity.
    penalty: float = 0.0
    #: The score at each run that the model has predicted, by the run's row.
    scores: dict[int, float] = field(default_factory=dict)

    def note(self, first_row: int, scores: Array) -> None:
        """Add the scores, shape (n,), of the runs from `first_row` on. Any that is not finite is left out."""
        self.scores |= {first_row + row: score for row, score in enumerate(scores.tolist()) if math.isfinite(score)}

    def latest_rows(self, runs: int) -> list[int]:
        """Return the rows on which models are compared when there are so many `runs` in all."""
        return list(self.scores)[-max(_WINDOW, int(_WINDOW_SHARE * runs)) :]

    def gains_over(self, other: "Scorecard", rows: list[int]) -> Array:
        """Return by how much this model beat the `other` at each of the `rows` that both have scored."""
        shared = [row for row in rows if row in self.scores and row in other.scores]
        return np.array([self.scores[row] - other.scores[row] for row in shared])

    def lead_over(self, other: "Scorecard", rows: list[int], needs_significance: bool = True) -> float | None:
        """Return the sum of the gains, less the penalties and any significance margin, or None if there are too few."""
        if len(gains := self.gains_over(other, rows)) < _FEWEST_SCORED:
            return None
        margin = _MARGIN_NATS + _MARGIN_ERRORS * gains.std() * np.sqrt(len(gains)) if needs_significance else 0.0
        return float(gains.sum() - (self.penalty - other.penalty) * len(gains) - margin)


def error_scores(predicted: Array, observed: Array) -> Array:
    """Return -log|error|, shape (n,), which is the score for models whose predictive densities cannot be compared."""
    floor = _NEGLIGIBLE_ERROR * np.abs(observed).max(where=np.isfinite(observed), initial=0.0) + TINY
    with np.errstate(invalid="ignore"):
        return np.asarray(-np.log(np.abs(predicted - observed) + floor))


def predicts_better(challenger: Array, holder: Array, observed: Array) -> bool:
    """Return whether a challenger predicts some held-out runs significantly better than the model in use.

    This serves a challenger that is too costly to be fitted at every run. All three arrays have shape (n,).
    """
    own, other = Scorecard(_HANDICAP), Scorecard()
    own.note(0, error_scores(challenger, observed))
    other.note(0, error_scores(holder, observed))
    return (own.lead_over(other, list(own.scores)) or 0.0) > 0
