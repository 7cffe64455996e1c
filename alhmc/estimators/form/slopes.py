"""The responses and their slopes in standard normal space, with no point run twice."""

import math

import numpy as np

from alhmc.arrays import Array
from alhmc.models.runs import Outputs
from alhmc.study.study import Study

# In standard deviations. It is no round number, or a plane's exact values would look rounded.
_SHORTEST_STEP, _LONGEST_STEP = 1e-3 * math.sqrt(2), 0.5
# The usual curvature of a limit state, against which the step balances the error of rounding.
_CURVATURE = 0.2
_MOST_DIGITS, _COLUMNS_READ = 11, 200


class Responses:
    def __init__(self, study: Study) -> None:
        call, self._study, self.space = study.definition.call, study, study.space
        self.has_gradient, self.step = call is not None and call.gradient is not None, _SHORTEST_STEP
        #: In standard deviations: how far the last printed digit of the results can move the limit state.
        self.resolution = 0.0
        #: By point: the point, its responses, its gradients by the physical inputs, and what the solver printed.
        self._runs: dict[bytes, tuple[Array, Array, Array | None, Array]] = {}
        study.evaluator.keeps_outputs = True

    @property
    def runs(self) -> tuple[Array, Array]:
        """All so far, as latent points and responses."""
        points = np.array([run[0] for run in self._runs.values()]).reshape(-1, self.space.dim)
        return points, self.at(points)

    def at(self, points: Array) -> Array:
        """(n, responses), not finite for a run that failed."""
        new = {point.tobytes(): point for point in points if point.tobytes() not in self._runs}
        if new:
            runs = self._study.evaluator(self.space.to_physical(np.array(list(new.values()))), self.has_gradient)
            printed = _columns(runs.outputs) if runs.outputs else runs.responses
            for row, (key, point) in enumerate(new.items()):
                gradient = None if runs.gradients is None else runs.gradients[row]
                self._runs[key] = point, runs.responses[row], gradient, printed[row]
        shape = self._study.evaluator.ledger.modes or 1
        return np.array([np.broadcast_to(self._runs[point.tobytes()][1], shape) for point in points]).reshape(-1, shape)

    def slope(self, point: Array, response: int) -> Array:
        """Not finite if runs on both sides of an axis failed."""
        given = self.given_slope(point, response)
        return self._by_differences(point)[:, response] if given is None else given

    def given_slope(self, point: Array, response: int) -> Array | None:
        """A problem's one gradient is that of the response which governs."""
        g, gradient = self.at(point[None]), self._runs[point.tobytes()][2]
        if gradient is None or (gradient.ndim == 1 and self._study.definition.system.governing(g)[0] != response):
            return None
        own = gradient if gradient.ndim == 1 else gradient[response]
        slope = self.space.pull_back(point[None], self.space.to_physical(point[None]), own[None])[0]
        return slope if np.isfinite(slope).all() else None

    def _by_differences(self, point: Array) -> Array:
        while True:
            step, beside = self.step, point + self.step * np.eye(len(point))
            slopes = (self.at(beside) - self.at(point[None])) / step
            self._suit_the_digits(point, beside)
            if self.step < 3 * step:
                break
        if (failed := ~np.isfinite(slopes).all(axis=1)).any():
            slopes[failed] = (self.at(point[None]) - self.at(2 * point - beside[failed])) / step
        return np.asarray(slopes)

    def _suit_the_digits(self, point: Array, beside: Array) -> None:
        """The step only grows. Results that do not move at all have fewer digits than it can show."""
        printed = [self._runs[one.tobytes()][3] for one in (point, *beside)]
        values = np.array([row for row in printed if row.shape == printed[0].shape and np.isfinite(row).all()])
        if len(values) < 2:
            return
        sizes = np.linalg.norm(values[1:] - values[0], axis=0)
        moving = np.flatnonzero(sizes)[:_COLUMNS_READ]
        ratios = [_last_digit(values[:, column]) / sizes[column] for column in moving]
        resolution = float(np.median(ratios)) * self.step if ratios else 10 * self.step
        if (step := min(2 * math.sqrt(resolution / _CURVATURE), _LONGEST_STEP)) > 1.5 * self.step:
            self.step = step
        self.resolution = resolution


def _columns(outputs: Outputs) -> Array:
    return np.column_stack([values.reshape(len(values), -1) for values in outputs.values()])


def _last_digit(values: Array) -> float:
    """The unit of the coarsest decimal grid on which their differences lie; 0 if there is none."""
    first = math.floor(math.log10(np.abs(values).max()))
    for unit in 10.0 ** np.arange(first, first - _MOST_DIGITS, -1):
        steps = (values - values[0]) / unit
        if np.abs(steps).max() > 0.5 and np.abs(steps - steps.round()).max() < 1e-4:
            return float(unit)
    return 0.0
