"""The evidence at any point. Conditions on inputs are exact, and those on outputs come from surrogates."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from alhmc.arrays import Array
from alhmc.learning.data.training import Training
from alhmc.learning.domain.active_inputs import ActiveInputs
from alhmc.learning.domain.classes import axes_of_parameters
from alhmc.learning.frames import Date
from alhmc.learning.metamodel.output_model import OutputModel, OutputsRegression
from alhmc.models.definition import Definition
from alhmc.models.lifetime import renewed_axes
from alhmc.models.limit_state.evidence import Conditions, Evidence, accepted_misfit
from alhmc.models.runs import Outputs, stacked_outputs
from alhmc.samplers.space import Space
from alhmc.samplers.widened_space import widened
from surrogates import GaussianProcess
from surrogates.protocol import TINY

# The spreads are found at this many points, which have these places on the axes of any parameters.
_SCALED_BY, _PLACES = 200, (-1.5, -0.5, 0.5, 1.5)
# No measurement accepts a residual above `_REJECTED` standard deviations, and a change below `_SAME_RESIDUAL` does not
# matter.
_REJECTED, _SAME_RESIDUAL = 8.0, 0.1
# The distances tried in turn for replacing an infinite output, in ranges of its finite values.
_STEPS_BEYOND = (0.0, *(2.0**power for power in range(60)))


class Gathered(NamedTuple):
    """The indices of conditions of one kind and one date, and the model of the outputs that they use, if any."""

    conditions: Array
    outputs: OutputModel | None


@dataclass(frozen=True)
class EvidenceModel:
    """The evidence at *augmented* points, which hold a latent point and then the auxiliary axes.

    Those are a standard normal score for each measurement, and for each date a copy of the `renewed` axes, since the
    evidence of a lifetime was gathered under other values of the inputs that are renewed.
    """

    evidence: Evidence
    space: Space
    names: tuple[str, ...]
    outputs: OutputModel | None
    #: The spread of each condition's values over the inputs. Dividing by it keeps units from deciding which governs.
    spreads: Array
    renewed: tuple[int, ...] = ()
    #: The date of each condition, which a query sets. Without any, all hold at the point itself.
    dates: tuple[Date, ...] = ()
    #: The map from a copy of the renewed axes to a draw of them, which a query sets too.
    renewed_from: Callable[[Array], Array] = np.asarray

    @property
    def further(self) -> int:
        """The number of auxiliary axes."""
        return _auxiliary_axes(self.evidence, self.renewed)

    @functools.cached_property
    def is_measured(self) -> Array:
        return np.concatenate([group.is_measured for group in self.evidence.groups])

    @property
    def first_learnt(self) -> int:
        return 0 if self.evidence.on_inputs is None else len(self.evidence.on_inputs.is_measured)

    def points(self, augmented: Array, condition: int) -> Array:
        """Return the latent points at which this condition's evidence was gathered."""
        z = augmented[:, : self.space.dim].copy()
        if self.renewed and condition >= self.first_learnt:
            assert self.evidence.on_outputs is not None
            # Conditions of one date share the draw of the first of them.
            dates = self.dates[self.first_learnt :] or self.evidence.on_outputs.dates
            copy = self.evidence.on_outputs.occasions[dates.index(dates[condition - self.first_learnt])]
            first = self.space.dim + self.evidence.measurements + copy * len(self.renewed)
            z[:, list(self.renewed)] = self.renewed_from(augmented[:, first : first + len(self.renewed)])
        for pin in self.dates[condition] if self.dates else ():
            z = pin.lift(z)
        return z

    def values(self, augmented: Array) -> tuple[Array, Array]:
        """Return the value of each condition at its date and its σ, both of shape (n, conditions)."""
        values, std = np.zeros((2, len(augmented), len(self.is_measured)))
        for group in self.groups:
            values[:, group.conditions], std[:, group.conditions] = self._values_of(group, augmented)
        return values, std

    @functools.cached_property
    def groups(self) -> list[Gathered]:
        """The conditions in groups that one evaluation serves. Those on inputs, which cost least, come first."""
        members: dict[Any, list[int]] = {}
        for condition, date in enumerate(self.evidence.dates):
            key = condition < self.first_learnt, date, self.dates[condition] if self.dates else ()
            members.setdefault(key, []).append(condition)
        groups = []
        for (is_exact, _, _), conditions in members.items():
            learnt = [condition - self.first_learnt for condition in conditions]
            outputs = None if is_exact or self.outputs is None else self.outputs.for_responses(learnt)
            groups.append(Gathered(np.array(conditions), outputs))
        return groups

    def _values_of(self, group: Gathered, augmented: Array) -> tuple[Array, Array]:
        z = self.points(augmented, group.conditions[0])
        if group.outputs is not None:
            (values, std), own = group.outputs.predict(z), group.conditions - self.first_learnt
            return values[:, own], std[:, own]
        assert self.evidence.on_inputs is not None
        exact = self.evidence.on_inputs.values(self.names, self.space.to_physical(z), {})[:, group.conditions]
        return np.nan_to_num(exact, nan=np.inf), np.zeros(exact.shape)

    def margins(self, augmented: Array) -> tuple[Array, Array, Array]:
        """Return the scaled margins of the conditions, their σ, and the sign with which an error enters each.

        All have shape (n, conditions). A margin is of order 1, and is not positive where its condition holds.
        """
        values, std = self.values(augmented)
        signs = np.where(self.is_measured & (values < 0), -1.0, 1.0)
        return self._scaled(values, np.arange(values.shape[1]), augmented), std / self.spreads, signs

    def margins_of(self, group: Gathered, augmented: Array) -> tuple[Array, Array]:
        """Return the scaled margins of one group of conditions and their σ, both of shape (n, its conditions)."""
        values, std = self._values_of(group, augmented)
        return self._scaled(values, group.conditions, augmented), std / self.spreads[group.conditions]

    def _scaled(self, values: Array, conditions: Array, augmented: Array) -> Array:
        margins, is_measured = values.copy(), self.is_measured[conditions]
        score_axes = self.space.dim + self.is_measured.cumsum()[conditions[is_measured]] - 1
        margins[:, is_measured] = np.abs(values[:, is_measured]) - accepted_misfit(augmented[:, score_axes])
        scaled = margins / self.spreads[conditions]
        return np.where(margins > 0, np.maximum(scaled, TINY), scaled)

    def standardised_errors(self, z: Array, x: Array, outputs: list[Outputs | None]) -> Array:
        """Return each run's largest standardised error of a condition, shape (n,), or 0 if it lacks an output."""
        errors, (rows, values) = np.zeros(len(z)), values_at_runs(self.evidence, self.names, x, outputs)
        if self.outputs is not None and len(rows):
            errors[rows] = self.outputs.standardised_errors(z[rows], values).max(axis=1)
        return errors


def auxiliary_axes(definition: Definition) -> int:
    """Return the number of auxiliary axes that a problem's evidence needs."""
    return 0 if definition.evidence is None else _auxiliary_axes(definition.evidence, _renewed_axes(definition))


def _auxiliary_axes(evidence: Evidence, renewed: tuple[int, ...]) -> int:
    dates = 0 if evidence.on_outputs is None else len(set(evidence.on_outputs.occasions))
    return evidence.measurements + dates * len(renewed)


def _renewed_axes(definition: Definition) -> tuple[int, ...]:
    """Return the renewed axes of a lifetime, if the model's outputs depend on them."""
    lifetime = definition.lifetime
    if lifetime is None or not set(lifetime.renewed) & set(definition.reads):
        return ()
    return renewed_axes(lifetime, definition.law)


def values_at_runs(
    evidence: Evidence, names: tuple[str, ...], x: Array, outputs: list[Outputs | None]
) -> tuple[Array, Array]:
    """Return the rows of the runs that have all outputs that the evidence uses, and its conditions' values there."""
    if (group := evidence.on_outputs) is None or not any(outputs):
        return np.empty(0, dtype=int), np.empty((0, 0))
    values = group.values(names, x, stacked_outputs(outputs))
    rows = np.flatnonzero(~np.isnan(values).any(axis=1))
    return rows, values[rows]


def _made_finite(training: Training, group: Conditions, names: tuple[str, ...], x: Array) -> Training:
    """Return the runs with each infinite output cut off at a value at which the evidence says the same of them.

    The `responses` of `training` are the values of the conditions. A process takes the tied values as censored.
    """
    exact, stacked = training.responses, stacked_outputs(training.outputs)
    outputs = {name: y for name, y in stacked.items() if group.question.takes(name)}
    if np.isfinite(exact).all() and not any(np.isinf(y).any() for y in outputs.values()):
        return training
    for step in _STEPS_BEYOND:
        cut = {name: cut_off(y, step) for name, y in outputs.items()}
        values = group.values(names, x, cut)
        is_close = np.abs(values.clip(-_REJECTED, _REJECTED) - exact.clip(-_REJECTED, _REJECTED)) < _SAME_RESIDUAL
        if np.where(group.is_measured, is_close, (values <= 0) == (exact <= 0)).all():
            by_run: list[Outputs | None] = [{name: y[row] for name, y in cut.items()} for row in range(len(x))]
            return replace(training, responses=cut_off(values, 1.0), outputs=by_run)
    raise ValueError("given: an output is infinite, and no finite value in its place agrees with the same evidence")


def cut_off(y: Array, step: float) -> Array:
    """Replace the infinite values in each column by values `step` ranges beyond the finite ones."""
    finite = np.ma.masked_invalid(y)
    low, high = (np.ma.filled(end, 0.0) for end in (finite.min(axis=0), finite.max(axis=0)))
    reach = step * np.where(high > low, high - low, 1.0)
    return np.asarray(y.clip(low - reach, high + reach))


class EvidenceRegression:
    def __init__(self, whole: ActiveInputs, definition: Definition) -> None:
        assert definition.evidence is not None
        evidence, law = definition.evidence, definition.law
        self._model = EvidenceModel(evidence, whole.space, law.names, None, np.ones(1), _renewed_axes(definition))
        self._regression = None
        if evidence.on_outputs is not None:
            self._regression = OutputsRegression(
                whole, replace(definition, question=evidence.on_outputs.question), GaussianProcess()
            )
        self._bulk = widened(whole.space, self._model.further).sample(_SCALED_BY, np.random.default_rng(0))[0].numpy()
        # Each value of a parameter is a problem of its own to evaluate, so a few must do.
        self._bulk[:, axes_of_parameters(whole.space)] = np.resize(_PLACES, (_SCALED_BY, 1))

    @property
    def of_inputs_alone(self) -> EvidenceModel | None:
        """The model of the evidence on inputs, which needs no run, or None if there is no such evidence."""
        if self._model.evidence.on_inputs is None:
            return None
        return self._scaled(replace(self._model, evidence=replace(self._model.evidence, on_outputs=None)))

    def fit(self, training: Training) -> EvidenceModel:
        model = self._model
        if self._regression is not None:
            x = model.space.to_physical(training.z)
            rows, values = values_at_runs(model.evidence, model.names, x, training.outputs)
            if len(rows) < 2:
                raise ValueError("given: the runs so far lack the outputs that the evidence uses")
            assert model.evidence.on_outputs is not None
            training = replace(training.subset(rows), responses=values)
            training = _made_finite(training, model.evidence.on_outputs, model.names, x[rows])
            model = replace(model, outputs=self._regression.fit(training))
        return self._scaled(model)

    def _scaled(self, model: EvidenceModel) -> EvidenceModel:
        values = model.values(self._bulk)[0]
        spreads = np.ptp(np.quantile(values.clip(-1 / TINY, 1 / TINY), [0.02, 0.98], axis=0), axis=0) / 2
        return replace(model, spreads=np.where(spreads > 0, spreads, 1.0))
