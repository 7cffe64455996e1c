"""The design points of all responses, and a look around for further ones."""

import contextlib
from dataclasses import dataclass, field

import numpy as np
from scipy import linalg, special

from alhmc.arrays import Array
from alhmc.estimators.form.search import FARTHEST, DesignPoint, nearest_point, runs_for_curvatures, with_curvatures
from alhmc.estimators.form.slopes import Responses
from alhmc.models.errors import BudgetExhausted
from alhmc.study.study import Study

_MOST_RESPONSES, _MOST_POINTS, _MOST_FOR_CURVATURES = 12, 24, 500
# Probes go to both sides of so many tangents, and to the opposite side. In β: how far beyond the nearest point they
# lie, and out to where a further mode counts.
_PROBED_TANGENTS, _PROBE_BEYOND, _RELEVANT = 6, 0.5, 1.5
# In standard deviations: where a search begins again if the centre is flat, and beside a saddle.
_ASIDE = 1.0
_BESIDE_A_FAILED_RUN = 0.1


@dataclass
class Modes:
    """What is found is kept, whenever the budget ends."""

    study: Study
    responses: Responses
    points: list[DesignPoint] = field(default_factory=list)
    #: The responses whose search was stuck though they come near, and those that were not searched.
    stuck: list[int] = field(default_factory=list)
    left_out: int = 0
    is_finished: bool = False

    def find(self, starts: list[tuple[int, Array]]) -> None:
        """`starts` are responses with a point that is thought to be their design point."""
        with contextlib.suppress(BudgetExhausted):
            self._of_each_response(starts)
            self.points = [self._curved(point) for point in self.points]
            for saddle in [point for point in self.points if point.is_a_saddle]:
                self._leave(saddle)
            self._look_around()
            self.is_finished = True
        self.points.sort(key=lambda point: point.beta)

    def _of_each_response(self, starts: list[tuple[int, Array]]) -> None:
        count = self.responses.at((starts[0][1] if starts else self._centre())[None]).shape[1]
        for response, start in (pair for pair in starts if pair[0] < count):
            self._search(response, start)
        wanted = [response for response in range(count) if all(point.response != response for point in self.points)]
        if len(wanted) > _MOST_RESPONSES:
            self.left_out, wanted = (
                len(wanted) - _MOST_RESPONSES,
                sorted(wanted, key=self._first_guess)[:_MOST_RESPONSES],
            )
        for response in wanted:
            is_remote = len(wanted) < count or count > 1
            if self._search(response, self._centre()) or (is_remote and self._first_guess(response) > FARTHEST):
                continue
            if not self._search(response, self._aside()) and not (is_remote and self._never_came_near(response)):
                self.stuck.append(response)

    def _aside(self) -> Array:
        dim = self.responses.space.dim
        return np.asarray(_ASIDE * np.cos(np.arange(1, dim + 1)) / np.sqrt(dim))

    def _centre(self) -> Array:
        """Or a point beside it, if the run there failed."""
        centre = np.zeros(self.responses.space.dim)
        return centre if np.isfinite(self.responses.at(centre[None])).all() else _BESIDE_A_FAILED_RUN * self._aside()

    def _first_guess(self, response: int) -> float:
        """Of its β. A response of which nothing is known may be near."""
        centre = self._centre()
        g, size = self.responses.at(centre[None])[0, response], np.linalg.norm(self.responses.slope(centre, response))
        if not np.isfinite([g, size]).all():
            return 0.0
        return float(g / size) if size > 0 else np.inf

    def _never_came_near(self, response: int) -> bool:
        return bool((np.nan_to_num(self.responses.runs[1][:, response], nan=-1.0) > 0).all())

    def _search(self, response: int, start: Array) -> DesignPoint | None:
        found = nearest_point(self.responses, response, start, self.points)
        if found is not None and not any(found is point for point in self.points) and len(self.points) < _MOST_POINTS:
            self.points.append(found)
        return found

    def _curved(self, point: DesignPoint) -> DesignPoint:
        most = min(_MOST_FOR_CURVATURES, self.study.evaluator.room)
        is_due = point.curvatures is None and runs_for_curvatures(self.responses, point) <= most
        return with_curvatures(self.responses, point) if is_due else point

    def _leave(self, saddle: DesignPoint) -> None:
        assert saddle.tangents is not None
        self.points = [point for point in self.points if point is not saddle]
        found = [self._search(saddle.response, saddle.point + side * _ASIDE * saddle.tangents[0]) for side in (1, -1)]
        self.points += [] if any(found) else [saddle]

    def _look_around(self) -> None:
        """A probe starts a search if a response falls so fast towards it that no known plane explains that."""
        if not self.points or (first := min(self.points, key=lambda point: point.beta)).beta <= 0:
            return
        tangents = linalg.null_space(first.normal[None]).T if first.tangents is None else first.tangents
        directions = np.vstack([-first.normal, tangents[:_PROBED_TANGENTS], -tangents[:_PROBED_TANGENTS]])
        radius, at_centre = first.beta + _PROBE_BEYOND, self.responses.at(self._centre()[None])
        with np.errstate(all="ignore"):
            falls = 1 - self.responses.at(radius * directions) / at_centre
        for row, response in np.argwhere(falls > radius / (first.beta + _RELEVANT))[:_MOST_POINTS].tolist():
            known = [point for point in self.points if point.response == response]
            is_explained = any(point.normal @ directions[row] > special.cosdg(40) for point in known)
            if not is_explained and (known or not self.left_out):
                self._search(response, directions[row] * radius / max(falls[row, response], 1.0))
        self.points = [self._curved(point) for point in self.points]
