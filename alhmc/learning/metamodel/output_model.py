"""Surrogates of a model's outputs, over the inputs that it reads, with the limit state applied exactly."""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from alhmc.arrays import Array, chunks
from alhmc.inputs.swept import SWEPT
from alhmc.learning.data.training import Training
from alhmc.learning.domain.active_inputs import ActiveInputs
from alhmc.learning.domain.features import form_over
from alhmc.learning.metamodel.output_processes import Ends, Processes, SeparateOutputs, Shared, SharedOutputs
from alhmc.learning.metamodel.responses import Layout, one_component_each
from alhmc.models.definition import Definition
from alhmc.models.limit_state.question import Question
from alhmc.models.limit_state.system import MOST_SEPARATE
from alhmc.models.runs import Outputs, stacked_outputs
from alhmc.samplers.space import NormalSpace
from surrogates import GaussianProcess
from surrogates.gaussian_process import form_of, is_plain
from surrogates.gp.posterior import prediction_errors
from surrogates.protocol import TINY
from surrogates.values.rounding import rounding
from surrogates.values.saturation import Saturation, with_exact_ties

# A margin's σ is found by moving the outputs this many σ, which is far enough to see a term that does not govern yet.
_SPAN = 3.0
# Margins that are rounded more coarsely than this fraction of their standard deviation are learnt directly, since those
# surrogates allow for rounding.
_COARSE = 3e-3
# The limit on a predicted margin and the floor on its σ, in multiples of the largest margin so far.
_FAR, _LEAST_STD = 1e3, 1e-9
# A margin this many σ from zero is beyond the reach of any bound, at any inflation.
_SURE = 16.0
# Up to this many numbers, formulas are applied to all variants of the outputs in one call, which saves its overhead.
_MOST_STACKED = 20_000


def learnable_outputs(
    question: Question, outputs: Sequence[Outputs | None], responses: Array, may_saturate: bool = False
) -> Outputs | None:
    """Return the outputs that the limit state uses, stacked over the runs, or None if the margins should be learnt."""
    if any(one is None for one in outputs) or not np.isfinite(responses).all():
        return None  # some runs collapsed, or are known only by their margins
    wanted = {name for one in outputs for name in one or () if question.takes(name)}
    used = {name: values for name, values in stacked_outputs(outputs).items() if name in wanted}
    if not used or len(used) < len(wanted):
        return None
    columns = np.column_stack([values.reshape(len(values), -1) for values in used.values()])
    # Only a process of its own could do better on a flat or a coarse column.
    margins = responses if responses.shape[1] <= MOST_SEPARATE else responses.min(axis=1, keepdims=True)
    sizes = columns if columns.shape[1] <= MOST_SEPARATE else np.abs(columns).max(axis=1, keepdims=True)
    saturates = Saturation.of(with_exact_ties(np.hstack([margins, sizes]))).has_plateau.any()
    if not np.isfinite(columns).all() or (saturates and not may_saturate):
        return None
    return None if any(rounding(g)[0] > _COARSE * g.std() for g in margins.T) else used


def inputs_of_outputs(definition: Definition, process: GaussianProcess) -> Sequence[str]:
    """Return the names of the inputs that the model reads, or of all if the user gave features or a kernel."""
    return definition.reads if is_plain(process) else definition.law.names


def _followed(ends: Ends, start: Array, shares: Array, is_up: Array, cells: tuple[Array, ...]) -> Array:
    """Return the number of σ in which a margin reaches its goal, which lies at `shares` of the way to an end.

    A saturating output is far from linear in its error, so the distance is computed to that exact output value.
    """
    assert ends.cut_off is not None
    rows, column = cells[0], ends.column
    end = np.where(is_up[cells], ends.up[rows, column], ends.down[rows, column])
    return ends.cut_off.sigmas_to(rows, start[rows] + shares[cells] * (end - start[rows])).clip(min=_LEAST_STD)


class _Inputs:
    """The maps from latent points to the arguments of the Gaussian processes and of the limit state."""

    def __init__(self, whole: ActiveInputs, names: Sequence[str], definition: Definition) -> None:
        """The processes are given the inputs with these `names`."""
        assert definition.question is not None
        space, self.active, self._names = whole.space, whole.restricted_to(names), definition.law.names
        # Under a joint density each latent variable is one input, so those that are read can be picked out.
        self._columns = slice(None) if space.is_normal else [self._names.index(name) for name in names]
        self._used = [name for name in self._names if definition.question.takes(name)]
        # A sweep may change any of them.
        self._used_inputs = ActiveInputs(space, 0, None if SWEPT in self._names else self._used)
        self._medians = dict(zip(self._names, space.to_physical(np.zeros((1, space.dim)))[0], strict=True))

    def of_processes(self, z: Array) -> Array:
        return self.active.classes.encode(self.active.project(z))[:, self._columns]

    def of_limit_state(self, z: Array) -> dict[str, Array]:
        """Return the physical values of only those inputs that the limit state uses, as quantile functions are slow."""
        space, values = self._used_inputs.space, {name: np.full(len(z), self._medians[name]) for name in self._used}
        if isinstance(space, NormalSpace) and not set(self._used) & set(space.law.random_names):
            return values
        names = space.law.names if isinstance(space, NormalSpace) else self._names
        found = dict(zip(names, space.to_physical(self._used_inputs.project(z)).T, strict=True))
        return {name: found.get(name, median) for name, median in values.items()}


@dataclass(frozen=True)
class OutputModel:
    """A `ResponseModel` that applies the limit state to predicted outputs. It works in the margins' own units."""

    processes: Processes
    inputs: _Inputs
    question: Question
    shapes: dict[str, tuple[int, ...]]
    #: The largest absolute margin of each response so far.
    sizes: Array
    is_noisy: bool
    #: The latent points of the training runs, shape (runs, d).
    runs: Array

    knows_covariance = True

    @property
    def layout(self) -> Layout:
        return one_component_each(len(self.sizes))

    def for_responses(self, responses: Sequence[int]) -> "OutputModel":
        """Return a model that predicts only the outputs that these responses use. Its other responses are void.

        Each response must be one formula, as each condition of the evidence is.
        """
        formulas = self.question.formulas
        # Other members of a family may use an output that the formulas of the first do not.
        users = [[index for index, one in enumerate(formulas) if one.takes(name)] for name in self.shapes]
        is_needed = np.array([not own or not set(own).isdisjoint(responses) for own in users])
        if not is_needed.any():
            return self
        widths = [math.prod(shape) for shape in self.shapes.values()]
        return replace(self, processes=self.processes.only(is_needed.repeat(widths)))

    def predict(self, z: Array) -> tuple[Array, Array]:
        """Return the mean and the predictive σ of the margins, both of shape (n, responses).

        If many outputs share a kernel, points far from the limit state, which most are, get only a bound on their σ.
        """
        if not isinstance(self.processes, Shared) or not len(z):
            return self._with_std(z)
        mean, spread = self._at_medians(self.processes, z)
        std = np.maximum(np.outer(spread, self._largest_effects), _LEAST_STD * self.sizes)
        is_near = ~(np.abs(mean) > _SURE * std).all(axis=1)
        mean[is_near], std[is_near] = self._with_std(z[is_near])
        return mean, std

    def _with_std(self, z: Array, goals: Array | None = None) -> tuple[Array, Array]:
        if not len(z):
            return np.empty((0, len(self.sizes))), np.empty((0, len(self.sizes)))
        parts = [(mean, np.sqrt(np.square(effects).sum(axis=0))) for mean, effects in self._effects(z, goals=goals)]
        mean, std = (np.vstack(part) for part in zip(*parts, strict=True))
        # Where the limit state is undefined, only a run can tell what that means.
        unknown = np.isnan(mean)
        return np.where(unknown, 0.0, mean), np.where(unknown, self.sizes, np.maximum(std, _LEAST_STD * self.sizes))

    def _at_medians(self, processes: Shared, z: Array) -> tuple[Array, Array]:
        """Return the margins at the outputs' medians, shape (n, responses), and the shared σ, shape (n,)."""
        means, spreads = [], []
        for inputs, x in self._chunks(z):
            median, spread = processes.medians(x)
            means.append(self._margins(inputs, median))
            spreads.append(spread)
        return np.vstack(means), np.concatenate(spreads)

    @functools.cached_property
    def _largest_effects(self) -> Array:
        """The largest ratio of each margin's σ to the shared σ, over the runs and their mirror images."""
        assert isinstance(self.processes, Shared)
        z = np.vstack([self.runs, -self.runs])
        return np.asarray((self._with_std(z)[1] / self._at_medians(self.processes, z)[1][:, None]).max(axis=0))

    def values(self, z: Array) -> Array:
        return self.predict(z)[0]

    def standardised_errors(self, z: Array, responses: Array) -> Array:
        mean, std = self._with_std(z, responses if self.processes.saturates else None)
        return np.asarray(prediction_errors(responses, mean) / np.hypot(std, self.nuggets(z)[0] * self.is_noisy))

    def nuggets(self, z: Array) -> tuple[Array, Array]:
        nuggets = np.vstack([np.linalg.norm(effects, axis=0) for _, effects in self._effects(z, of_nugget=True)])
        return nuggets, nuggets

    def warp(self, responses: Array) -> Array:
        return responses

    def correlation(self, z: Array, governing: Array) -> Array:
        effects = np.hstack([effects for _, effects in self._effects(z)])[:, np.arange(len(z)), governing]
        shares = effects / np.linalg.norm(effects, axis=0).clip(min=TINY)
        by_error = self.processes.correlations(self.inputs.of_processes(z))
        correlation = np.sum([np.outer(a, a) * rho for a, rho in zip(shares, by_error, strict=True)], axis=0)
        np.fill_diagonal(correlation, 1.0)
        return np.asarray(correlation)

    error_correlation = correlation

    def yields(self, z: Array, inflation: float) -> Array:
        return np.ones((len(z), len(self.sizes)))

    def _effects(self, z: Array, of_nugget: bool = False, goals: Array | None = None) -> Iterator[tuple[Array, Array]]:
        """Yield, for each chunk of points, the margins at the outputs' medians and the effect of one σ of each error.

        The shapes are (n, modes) and (errors, n, modes). An output may err to either side. The side that counts is the
        one that moves the margin towards `goals`, or by default towards zero.
        """
        done = 0
        for inputs, x in self._chunks(z):
            median, variants = self.processes.variants(x, _SPAN, of_nugget)
            mean, *moved = self._each_margins(inputs, [median, *(y for ends in variants for y in ends[:2])])
            changes = np.array(moved) - mean
            changes = (changes if np.isfinite(changes).all() else np.nan_to_num(changes)) / _SPAN
            way, done = -mean if goals is None else goals[done : done + len(x)] - mean, done + len(x)
            side, effects = np.where(way < 0, 1.0, -1.0), []
            for ends, down, up in zip(variants, changes[::2], changes[1::2], strict=True):
                is_up = side * up < side * down
                effects.append(np.where(is_up, up, -down))
                if ends.cut_off is not None:
                    with np.errstate(all="ignore"):
                        shares = way / (_SPAN * np.where(is_up, up, down))
                    cells = np.nonzero((shares > 0) & (shares < np.inf))
                    sigmas = _followed(ends, median[:, ends.column], shares, is_up, cells)
                    effects[-1][cells] = np.where(is_up, way, -way)[cells] / sigmas
            yield mean, np.array(effects)

    def _chunks(self, z: Array) -> Iterator[tuple[dict[str, Array], Array]]:
        """Yield, for each chunk of points, the inputs of the limit state and those of the Gaussian processes."""
        inputs, x = self.inputs.of_limit_state(z), self.inputs.of_processes(z)
        for rows in chunks(len(z), sum(math.prod(shape) for shape in self.shapes.values())):
            yield {name: values[rows] for name, values in inputs.items()}, x[rows]

    def _each_margins(self, inputs: dict[str, Array], ys: list[Array]) -> list[Array]:
        """Return the margins for each of several arrays of outputs at the same inputs."""
        are_formulas = len(self.question.formulas) == len(self.question.forms)
        if not are_formulas or len(ys) * ys[0].size > _MOST_STACKED:
            return [self._margins(inputs, y) for y in ys]
        repeated = {name: np.concatenate([values] * len(ys)) for name, values in inputs.items()}
        return list(self._margins(repeated, np.concatenate(ys)).reshape(len(ys), len(ys[0]), -1))

    def _margins(self, inputs: dict[str, Array], y: Array) -> Array:
        outputs, first = {}, 0
        for name, shape in self.shapes.items():
            outputs[name] = y[:, first : (first := first + math.prod(shape))].reshape(len(y), *shape)
        with np.errstate(all="ignore"):
            g = self.question.margins(inputs | outputs, len(y), lenient=True)[0]
        return np.asarray(g.clip(-_FAR * self.sizes, _FAR * self.sizes))


class OutputsRegression:
    def __init__(self, whole: ActiveInputs, definition: Definition, process: GaussianProcess) -> None:
        assert definition.question is not None
        self._inputs, self._question = (
            _Inputs(whole, inputs_of_outputs(definition, process), definition),
            definition.question,
        )
        self.active, self._form = self._inputs.active, form_of(process, form_over(self._inputs.active.space))
        self._shapes: dict[str, tuple[int, ...]] = {}
        self._regression: SeparateOutputs | SharedOutputs | None = None

    def fit(self, training: Training) -> OutputModel:
        outputs = {name: y for name, y in stacked_outputs(training.outputs).items() if self._question.takes(name)}
        shapes = {name: values.shape[1:] for name, values in outputs.items()}
        y = np.column_stack([values.reshape(len(values), -1) for values in outputs.values()])
        if self._regression is None or shapes != self._shapes:
            count, self._shapes = y.shape[1], shapes
            self._regression = (
                SeparateOutputs(self._form, count) if count <= MOST_SEPARATE else SharedOutputs(self._form)
            )
        processes = self._regression.fit(self._inputs.of_processes(training.z), y, training.is_noisy)
        sizes = np.abs(training.responses).max(axis=0) + TINY
        return OutputModel(processes, self._inputs, self._question, shapes, sizes, training.is_noisy, training.z)
