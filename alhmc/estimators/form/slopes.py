"""The responses and their slopes in standard normal space, with no point run twice."""

import math
from collections import defaultdict

import numpy as np

from alhmc.arrays import Array
from alhmc.estimators.form.roughness import OFFSETS, fitted_line
from alhmc.study.study import Study

# The steps of the differences, in standard deviations. There are few of them, so that responses can share their runs.
_STEPS = (1e-3 * math.sqrt(2), 0.011, 0.037, 0.13, 0.27, 0.53, 0.9)
# The largest roughness that each step but the last is used for.
_ROUGHNESSES = (3e-6, 3e-5, 2e-4, 1.2e-3, 5e-3, 0.025)
# Differences are central from this step on.
_CENTRAL = 0.1
# The shortest step is tested by a run this many steps out, which must lie on the slope to this share of its rise.
_TESTED_AT, _TEST_TOLERANCE = 2.618, 0.005


def have_crossed(g: Array, side: Array | float) -> Array:
    """Return where the margins g are in the other state than at the origin. A margin of 0 fails, and NaN is neither."""
    return np.asarray(np.where(side > 0, g <= 0, g > 0))


class Responses:
    """The model as the searches see it. It keeps every run, and suits each response's differences to its roughness."""

    def __init__(self, study: Study) -> None:
        call, self._study, self.space = study.definition.call, study, study.space
        self.has_gradient = call is not None and call.gradient is not None
        contents = None if study.journal is None else study.journal.contents
        starts = [] if contents is None else contents.notes_of("start", contents.question)
        #: Such a study takes its curvatures where it took them then, so that it finds its stored runs again.
        self.began_in_version_0_1 = bool(starts) and starts[0].get("alhmc") == "0.1.0"
        #: By response: how far its scatter moves its limit state, in standard deviations. It is 0 until it is measured.
        self.roughness: dict[int, float] = defaultdict(float)
        #: By response: the index of its step, and the least index that it may still take.
        self._levels: dict[int, int] = defaultdict(int)
        self._least_levels: dict[int, int] = defaultdict(int)
        #: The responses whose first slope has been tested, each with whether that was taken by differences.
        self._tested: set[tuple[int, bool]] = set()
        #: By point: the point, its responses, and its gradients by the physical inputs.
        self._runs: dict[bytes, tuple[Array, Array, Array | None]] = {}

    @property
    def runs(self) -> tuple[Array, Array]:
        """Return the points of all runs so far, shape (n, d), and their responses, shape (n, responses)."""
        points = np.array([run[0] for run in self._runs.values()]).reshape(-1, self.space.dim)
        return points, self.at(points)

    @property
    def oblique(self) -> Array:
        """Return a fixed direction of about unit length along which every input moves, each by another amount."""
        return np.asarray(np.cos(np.arange(1, self.space.dim + 1)) / np.sqrt(self.space.dim))

    def at(self, points: Array) -> Array:
        """Return the responses, shape (n, responses). They are not finite for a run that failed."""
        new = {point.tobytes(): point for point in points if point.tobytes() not in self._runs}
        if new:
            runs = self._study.evaluator(self.space.to_physical(np.array(list(new.values()))), self.has_gradient)
            for row, (key, point) in enumerate(new.items()):
                self._runs[key] = point, runs.responses[row], None if runs.gradients is None else runs.gradients[row]
        shape = self._study.evaluator.ledger.modes or 1
        return np.array([np.broadcast_to(self._runs[point.tobytes()][1], shape) for point in points]).reshape(-1, shape)

    def step(self, response: int) -> float:
        return _STEPS[self._levels[response]]

    def is_central(self, response: int) -> bool:
        return self.step(response) > _CENTRAL

    def slope_error(self, response: int) -> float:
        """Return the angle by which the roughness may turn a slope that is taken by differences."""
        spread = math.sqrt(self.space.dim * (0.5 if self.is_central(response) else 2.0))
        return self.roughness[response] * spread / self.step(response)

    def slope(self, point: Array, response: int) -> Array:
        """Return the gradient of one response. It is not finite if the runs on both sides of an axis failed."""
        given = self.given_slope(point, response)
        slope = self._by_differences(point, response) if given is None else given
        if (response, given is None) in self._tested or not np.isfinite(slope).all():
            return slope
        self._tested.add((response, given is None))
        if not self._is_straight(point, response, slope):
            self.measure(point, response, given)
        return self._by_differences(point, response) if given is None else given

    def given_slope(self, point: Array, response: int) -> Array | None:
        """Return the problem's own gradient. If it gives only one, that belongs to the response which governs."""
        g, gradient = self.at(point[None]), self._runs[point.tobytes()][2]
        if gradient is None or (gradient.ndim == 1 and self._study.definition.system.governing(g)[0] != response):
            return None
        own = gradient if gradient.ndim == 1 else gradient[response]
        slope = self.space.pull_back(point[None], self.space.to_physical(point[None]), own[None])[0]
        return slope if np.isfinite(slope).all() else None

    def measure(self, point: Array, response: int, slope: Array | None = None) -> float:
        """Measure the roughness at a point and suit the step to it. Returns the smoothed response at the point.

        `slope` is the gradient there, if one is known that the roughness has not spoilt.
        """
        size = 0.0 if slope is None else float(np.linalg.norm(slope))
        direction = self.oblique
        if slope is not None and size:
            direction = slope / size + math.copysign(0.7, slope @ direction) * direction
        line = fitted_line(self.at(point + np.outer(OFFSETS, direction / np.linalg.norm(direction)))[:, response])
        if line is None:
            return float(self.at(point[None])[0, response])
        if size:
            self._suit(response, line.scatter, size)
            return line.value
        # The line shows one component of the slope. That chooses a step, and the step shows the whole slope.
        self._suit(response, line.scatter, abs(line.slope) * math.sqrt(self.space.dim))
        size = float(np.linalg.norm(self.slope(point, response)))
        self._suit(response, line.scatter, size)
        return line.value

    def lengthen(self, response: int) -> None:
        """Give up the present step for good, because runs farther apart have contradicted its slope."""
        first_central = int(np.searchsorted(_STEPS, _CENTRAL))
        level = min(max(self._levels[response] + 1, first_central), len(_STEPS) - 1)
        self._levels[response] = self._least_levels[response] = level

    def _suit(self, response: int, scatter: float, size: float) -> None:
        """A response that shows no slope at all is given the longest step."""
        has_slope = 0 < size < math.inf
        self.roughness[response] = scatter / size if has_slope else 0.0
        level = int(np.searchsorted(_ROUGHNESSES, scatter / size if has_slope else math.inf))
        self._levels[response] = max(level, self._least_levels[response])

    def _by_differences(self, point: Array, response: int) -> Array:
        step, here = self.step(response), self.at(point[None])[0, response]
        steps = step * np.eye(len(point))
        with np.errstate(invalid="ignore"):
            if self.is_central(response):
                ahead, behind = np.split(self.at(np.vstack([point + steps, point - steps]))[:, response] - here, 2)
            else:
                ahead, behind = self.at(point + steps)[:, response] - here, np.full(len(point), np.nan)
                failed = ~np.isfinite(ahead)
                behind[failed] = self.at(point - steps[failed])[:, response] - here
            one_sided = np.where(np.isfinite(ahead), ahead, -behind)
            return np.asarray(np.where(np.isfinite(ahead - behind), (ahead - behind) / 2, one_sided) / step)

    def _is_straight(self, point: Array, response: int, slope: Array) -> bool:
        """Test the slope by one further run along its steepest axis."""
        if not slope.any():
            return False
        axis, step = int(np.abs(slope).argmax()), _TESTED_AT * self.step(response)
        here, there = self.at(np.array([point, point + step * np.eye(len(point))[axis]]))[:, response]
        return not abs(there - here - step * slope[axis]) > _TEST_TOLERANCE * step * np.linalg.norm(slope)
