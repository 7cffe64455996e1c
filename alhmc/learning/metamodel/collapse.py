"""Collapse as a failure mode of its own, of which only the sign is known.

A nonlinear analysis often stops converging before its margin has reached zero. The smooth margin cannot show where that
happens, so the boundary of collapse, called the edge, is learnt separately. It stays uncertain between a finished run
and a collapsed one until a run has been made there.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from alhmc.arrays import Array
from alhmc.learning.data.training import Training
from alhmc.learning.domain.active_inputs import ActiveInputs
from alhmc.learning.domain.features import form_over
from surrogates.gp.posterior import Posterior
from surrogates.gp.regression import Regression
from surrogates.values.saturation import Saturation

_FEWEST_FINISHED = 4
# A response jumps if its finite values all stay above this share of their median.
_JUMP = 0.05
# The edge mostly follows a contour of the smooth margin. This weight on that margin, which is of order 1, makes it the
# first guess, and the signs alone need not find the edge's direction.
_GUIDE_WEIGHT, _LARGEST_GUIDE = 15.0, 5.0


def collapsed_rows(responses: Array) -> Array:
    """Return a mask of the runs that are known only to fail, shape (n,).

    The mask is all False unless the other runs have enough graded values to be learnt without them.
    """
    collapsed = (responses == -np.inf).all(axis=1)
    if responses.shape[1] == 1:  # some models return one fixed value for it
        collapsed |= Saturation.of(responses[:, 0]).censored & (responses[:, 0] <= 0)
    finished = responses[~collapsed]
    is_graded = len(finished) >= _FEWEST_FINISHED and not Saturation.of(finished).censored.all()
    return np.asarray(collapsed & is_graded)


def has_lone_collapse(responses: Array, fails: Array) -> bool:
    """Return whether some response falls to -inf from well above zero, in failing runs that are no collapse of all.

    `responses` has shape (n, responses), and `fails`, shape (n,), marks the runs in which the system fails.
    """
    is_alone = (responses == -np.inf) & (fails & ~(responses == -np.inf).all(axis=1))[:, None]
    for g in responses.T[is_alone.any(axis=0)]:
        graded = g[np.isfinite(g) & ~Saturation.of(g).censored]
        if len(graded) and graded.min() > _JUMP * abs(np.median(graded)):
            return True
    return False


def root_mean_square(values: Array) -> Array:
    """Return the root mean square of each column, or 1 for a column of zeros."""
    spread = np.sqrt(np.mean(values**2, axis=0))
    return np.where(spread > 0, spread, 1.0)


@dataclass(frozen=True)
class _Guide:
    """The smooth margin as one more column beside the inputs."""

    inputs: ActiveInputs
    smooth_margin: Callable[[Array], Array]
    #: The value of the smooth margin at which collapse seems to begin.
    level: float = 0.0

    def margins(self, z: Array, known: Array | None = None) -> Array:
        """Return the clipped smooth margin, ignoring inputs that the model does not read and so cannot collapse it."""
        if known is None or not self.inputs.is_whole:
            known = self.smooth_margin(self.inputs.without_the_rest(z))
        return np.asarray(known.clip(-_LARGEST_GUIDE, _LARGEST_GUIDE))

    def rows(self, z: Array, known: Array | None = None) -> Array:
        places = self.inputs.classes.encode(self.inputs.project(z))
        guide = (self.margins(z, known) - self.level) * (_GUIDE_WEIGHT * places.shape[1] ** 0.5)
        return np.column_stack([places, guide])


@dataclass(frozen=True)
class Edge:
    """A fitted classifier of collapse. Its prediction is negative where the model collapses."""

    posterior: Posterior
    guide: _Guide
    #: The size of its predictions at the runs, and the highest response that stands for collapse.
    scale: Array
    highest_value: float

    def predict(self, z: Array, smooth_margins: Array) -> tuple[Array, Array]:
        return self.posterior.predict(self.guide.rows(z, smooth_margins))

    def correlation(self, z: Array) -> Array:
        return self.posterior.correlation(self.guide.rows(z))


class EdgeRegression:
    def __init__(self, inputs: ActiveInputs) -> None:
        self._inputs = inputs
        self._regression = Regression(replace(form_over(inputs.space), signs_only=True, guides=1))

    def fit(self, training: Training, collapsed: Array, smooth_margin: Callable[[Array], Array]) -> Edge:
        margins = _Guide(self._inputs, smooth_margin).margins(training.z)
        guide = _Guide(self._inputs, smooth_margin, (margins[~collapsed].min() + margins[collapsed].max()) / 2)
        rows = guide.rows(training.z)
        posterior = self._regression.fit(rows, np.where(collapsed, -1.0, 1.0))
        return Edge(posterior, guide, root_mean_square(posterior.predict(rows)[0]), training.responses[collapsed].max())
