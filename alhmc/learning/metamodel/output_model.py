"""Surrogates of a model's outputs, over the inputs that it reads, with the limit state applied exactly."""

from collections.abc import Callable, Sequence

import numpy as np

from alhmc.arrays import Array
from alhmc.inputs.swept import SWEPT
from alhmc.learning.data.training import Training
from alhmc.learning.domain.active_inputs import ActiveInputs
from alhmc.learning.domain.features import physical_features
from alhmc.learning.metamodel.margin_model import MOST_SEPARATE
from alhmc.models.definition import Definition
from alhmc.models.limit_state.question import Question
from alhmc.models.runs import Outputs, stacked_outputs
from alhmc.samplers.space import NormalSpace, Space
from surrogates.gp.regression import Form, Regression, prediction_errors
from surrogates.gp.rounding import rounding
from surrogates.structures.log_output import OutputProcess

# Each output costs two evaluations of the limit state at every point of every estimate.
_MOST_OUTPUTS = 24
# The doubt about a margin is read from outputs this many σ off, far enough to see a component that does not govern yet.
_SPAN = 3.0
# Margins on a grid coarser than this share of their scatter need the margins' treatment of printed digits.
_COARSE = 3e-3
_TIES = 3
_FAR = 1e3


def learnable_outputs(question: Question, outputs: Sequence[Outputs | None], responses: Array) -> Outputs | None:
    """Those that the limit state uses, as a batch; None if the margins are the better thing to learn."""
    if any(one is None for one in outputs) or not np.isfinite(responses).all():
        return None  # some runs collapsed, or are known only by their margins
    wanted = {name for one in outputs for name in one or () if question.takes(name)}
    used = {name: values for name, values in stacked_outputs(outputs).items() if name in wanted}
    if not used or len(used) < len(wanted) or sum(values[0].size for values in used.values()) > _MOST_OUTPUTS:
        return None
    columns = np.column_stack([values.reshape(len(values), -1) for values in used.values()])
    if not np.isfinite(columns).all() or any(_saturates(y) for y in (*columns.T, *responses.T)):
        return None
    return None if any(rounding(g)[0] > _COARSE * g.std() for g in responses.T) else used


def _saturates(y: Array) -> bool:
    return bool(np.ptp(y) > 0 and max((y == y.min()).sum(), (y == y.max()).sum()) >= _TIES)


class _Constant:
    def fit(self, x: Array, y: Array, is_noisy: bool) -> None:
        self._value = y[0]

    def quantiles(self, x: Array, k: float, of_nugget: bool) -> tuple[Array, Array, Array]:
        values = np.full(len(x), self._value)
        return values, values, values

    def correlation(self, x: Array) -> Array:
        return np.eye(len(x))


class _Separate:
    """A process for each column."""

    def __init__(self, features: Callable[[Array], Array] | None, count: int) -> None:
        self._processes = [OutputProcess(features) for _ in range(count)]

    def fit(self, x: Array, y: Array, is_noisy: bool) -> None:
        self._active = [p if np.ptp(column) else _Constant() for p, column in zip(self._processes, y.T, strict=True)]
        for process, column in zip(self._active, y.T, strict=True):
            process.fit(x, column, is_noisy)

    def quantiles(self, x: Array, of_nugget: bool) -> Array:
        return np.stack([process.quantiles(x, _SPAN, of_nugget) for process in self._active], axis=2)

    def correlations(self, x: Array) -> list[Array]:
        return [process.correlation(x) for process in self._active]


class _Shared:
    """One kernel and one factorisation for all columns."""

    def __init__(self, features: Callable[[Array], Array] | None) -> None:
        self._process = Regression(Form(features, is_margin=False))

    def fit(self, x: Array, y: Array, is_noisy: bool) -> None:
        self._centre, self._spread = y.mean(axis=0), y.std(axis=0)
        self._process.is_noisy = is_noisy
        self._process.fit(x, (y - self._centre) / np.where(self._spread > 0, self._spread, 1.0))
        self._unit = self._spread / self._process.warp(np.ones(y.shape[1]))

    def quantiles(self, x: Array, of_nugget: bool) -> Array:
        mean, std = self._process.predict(x)
        std = np.full(std.shape, self._process.nugget) if of_nugget else std
        return np.asarray(self._centre + self._unit * np.array([mean - _SPAN * std, mean, mean + _SPAN * std]))

    def correlations(self, x: Array) -> list[Array]:
        return [self._process.correlation(x)] * len(self._centre)


class OutputModel:
    """It predicts the margins in their own units. The errors of different outputs are taken to be independent."""

    def __init__(self, space: Space, active: ActiveInputs, definition: Definition) -> None:
        assert definition.question is not None
        self._space, self._active, self._question = space, active, definition.question
        self._names = names = definition.law.names
        # Under a joint density each latent variable is one input, so those that are read can be picked out.
        self._read = slice(None) if space.is_normal else [names.index(name) for name in definition.reads]
        self._used = [name for name in names if self._question.takes(name)]
        self._used_inputs = ActiveInputs(
            space, 0, None if SWEPT in names else self._used
        )  # a sweep may change any of them
        self._medians = dict(zip(names, space.to_physical(np.zeros((1, space.dim)))[0], strict=True))
        self._shapes: dict[str, tuple[int, ...]] = {}
        self._processes: _Separate | _Shared | None = None

    def fit(self, training: Training) -> None:
        z, responses, self._is_noisy = training.z, training.responses, training.is_noisy
        self.layout = [(1, True)] * responses.shape[1]
        outputs = {name: y for name, y in stacked_outputs(training.outputs).items() if self._question.takes(name)}
        shapes = {name: values.shape[1:] for name, values in outputs.items()}
        y = np.column_stack([values.reshape(len(z), -1) for values in outputs.values()])
        if self._processes is None or shapes != self._shapes:
            features = physical_features(self._active.space)
            self._processes = _Separate(features, y.shape[1]) if y.shape[1] <= MOST_SEPARATE else _Shared(features)
        self._shapes, self._sizes = shapes, np.abs(responses).max(axis=0) + 1e-300
        self._processes.fit(self._places(z), y, self._is_noisy)

    def predict(self, z: Array) -> tuple[Array, Array]:
        if not len(z):
            return np.empty((0, len(self._sizes))), np.empty((0, len(self._sizes)))
        mean, effects = self._effects(z)
        std = np.sqrt(np.square(effects).sum(axis=0))
        # Where the limit state is undefined, only a run can tell what that means.
        unknown = np.isnan(mean)
        return np.where(unknown, 0.0, mean), np.where(unknown, self._sizes, np.maximum(std, 1e-9 * self._sizes))

    def values(self, z: Array) -> Array:
        return self.predict(z)[0]

    def standardised_errors(self, z: Array, responses: Array) -> Array:
        mean, std = self.predict(z)
        return np.asarray(prediction_errors(responses, mean) / np.hypot(std, self.nuggets(z)[0] * self._is_noisy))

    def nuggets(self, z: Array) -> tuple[Array, Array]:
        nuggets = np.linalg.norm(self._effects(z, of_nugget=True)[1], axis=0)
        return nuggets, nuggets

    def warp(self, responses: Array) -> Array:
        return responses

    def correlation(self, z: Array, governing: Array) -> Array:
        assert self._processes is not None
        effects = self._effects(z)[1][:, np.arange(len(z)), governing]
        shares = effects / np.linalg.norm(effects, axis=0).clip(min=1e-300)
        by_output = self._processes.correlations(self._places(z))
        correlation = np.sum([np.outer(a, a) * rho for a, rho in zip(shares, by_output, strict=True)], axis=0)
        np.fill_diagonal(correlation, 1.0)
        return np.asarray(correlation)

    knows_covariance, error_correlation = True, correlation

    def _places(self, z: Array) -> Array:
        return self._active.classes.encode(self._active.project(z))[:, self._read]

    def _effects(self, z: Array, of_nugget: bool = False) -> tuple[Array, Array]:
        """The (n, modes) margins at the outputs' medians, and what one σ of each output does to them.

        Of the two directions in which an output may be off, the one that takes the margin towards zero counts.
        """
        assert self._processes is not None
        inputs, (low, median, high) = self._inputs(z), self._processes.quantiles(self._places(z), of_nugget)
        mean = self._margins(inputs, median)
        side, effects = np.where(mean > 0, 1.0, -1.0), []
        for column in range(median.shape[1]):
            changes = []
            for end in (low, high):
                shifted = median.copy()
                shifted[:, column] = end[:, column]
                changes.append(np.nan_to_num(self._margins(inputs, shifted) - mean) / _SPAN)
            down, up = changes
            effects.append(np.where(side * up < side * down, up, -down))
        return mean, np.array(effects)

    def _inputs(self, z: Array) -> dict[str, Array]:
        """Only those that the limit state uses, since quantile functions are slow."""
        space, values = self._used_inputs.space, {name: np.full(len(z), self._medians[name]) for name in self._used}
        if isinstance(space, NormalSpace) and not set(self._used) & set(space.law.random_names):
            return values
        names = space.law.names if isinstance(space, NormalSpace) else self._names
        found = dict(zip(names, space.to_physical(self._used_inputs.project(z)).T, strict=True))
        return {name: found.get(name, median) for name, median in values.items()}

    def _margins(self, inputs: dict[str, Array], y: Array) -> Array:
        edges = np.cumsum([int(np.prod(shape)) for shape in self._shapes.values()])[:-1]
        columns = zip(self._shapes.items(), np.split(y, edges, axis=1), strict=True)
        outputs = {name: values.reshape(len(y), *shape) for (name, shape), values in columns}
        with np.errstate(all="ignore"):
            g = self._question.margins(inputs | outputs, len(y), lenient=True)[0]
        return np.asarray(g.clip(-_FAR * self._sizes, _FAR * self._sizes))
