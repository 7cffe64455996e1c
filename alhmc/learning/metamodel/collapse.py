"""Collapse as a failure mode of its own, of which only the sign is known.

A nonlinear analysis often stops converging before its margin has reached zero. The smooth margin then says nothing of
where that happens, however sure it is, so the edge is learnt apart: between a finished run and a collapsed one it is in
doubt until a run has been made there.
"""

from collections.abc import Callable

import numpy as np

from alhmc.arrays import Array
from alhmc.learning.domain.active_inputs import ActiveInputs
from alhmc.learning.domain.features import physical_features
from surrogates.gp.censoring import is_censored
from surrogates.gp.regression import Form, Regression

_FEWEST_FINISHED = 4
# The edge mostly follows a contour of the smooth margin. This weight on that margin, which is of order 1, makes it the
# first guess, and the signs alone need not find the edge's direction.
_GUIDE_WEIGHT, _LARGEST_GUIDE = 15.0, 5.0


def collapsed_rows(responses: Array) -> Array:
    """The runs that are only known to fail, if the others are graded enough to be learnt without them."""
    collapsed = (responses == -np.inf).all(axis=1)
    if responses.shape[1] == 1:  # some models return one fixed value for it
        collapsed |= is_censored(responses[:, 0]) & (responses[:, 0] <= 0)
    finished = responses[~collapsed]
    is_graded = len(finished) >= _FEWEST_FINISHED and not all(is_censored(g).all() for g in finished.T)
    return np.asarray(collapsed & is_graded)


class Edge:
    def __init__(self, active: ActiveInputs) -> None:
        self._active = active
        self._regression = Regression(Form(physical_features(active.space), signs_only=True, guides=1))

    def fit(self, z: Array, collapsed: Array, smooth_margin: Callable[[Array], Array]) -> None:
        self._smooth_margin = smooth_margin
        margins = self._guide(z, None)
        self._level = (margins[~collapsed].min() + margins[collapsed].max()) / 2
        self._regression.fit(self._guided(z, margins), np.where(collapsed, -1.0, 1.0))

    def predict(self, z: Array, margins: Array) -> tuple[Array, Array]:
        """Given the smooth margin at these points."""
        return self._regression.predict(self._guided(z, self._guide(z, margins)))

    def correlation(self, z: Array) -> Array:
        return self._regression.correlation(self._guided(z, self._guide(z, None)))

    def _guide(self, z: Array, margins: Array | None) -> Array:
        """What the model does not read cannot make it collapse."""
        if margins is None or not self._active.is_whole:
            margins = self._smooth_margin(self._active.without_the_rest(z))
        return np.asarray(margins.clip(-_LARGEST_GUIDE, _LARGEST_GUIDE))

    def _guided(self, z: Array, margins: Array) -> Array:
        places = self._active.classes.encode(self._active.project(z))
        return np.column_stack([places, (margins - self._level) * (_GUIDE_WEIGHT * places.shape[1] ** 0.5)])
