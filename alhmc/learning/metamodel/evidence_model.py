"""The evidence at any point: exactly where it is on inputs, and else from surrogates of the outputs that it uses."""

from dataclasses import dataclass, replace

import numpy as np

from alhmc.arrays import Array
from alhmc.inputs.swept import Swept
from alhmc.learning.data.training import Training
from alhmc.learning.domain.active_inputs import ActiveInputs
from alhmc.learning.metamodel.output_model import OutputModel, OutputsRegression
from alhmc.models.definition import Definition
from alhmc.models.limit_state.evidence import Conditions, Evidence
from alhmc.models.runs import Outputs, stacked_outputs
from alhmc.samplers.space import Space
from surrogates import GaussianProcess
from surrogates.protocol import TINY

_SCALED_BY = 200
# In σ: no measurement accepts a larger residual, and a smaller change of one does not matter.
_REJECTED, _SAME_RESIDUAL = 8.0, 0.1
# In ranges of its finite values: how far beyond them an infinite output is placed, at the first of these that will do.
_STEPS_BEYOND = (0.0, *(2.0**power for power in range(60)))


@dataclass(frozen=True)
class EvidenceModel:
    """Its points are *wide*: a latent point, a score for each measurement, and those of any `renewed` axes.

    In a lifetime the evidence was gathered at another time, under other values of the inputs that are renewed.
    """

    evidence: Evidence
    space: Space
    names: tuple[str, ...]
    outputs: OutputModel | None
    #: Of each condition over the inputs, so that its units do not decide which leads the way.
    spreads: Array
    renewed: tuple[int, ...] = ()
    place_in_time: float | None = None

    @property
    def further(self) -> int:
        return self.evidence.measurements + len(self.renewed)

    @property
    def is_measured(self) -> Array:
        return np.concatenate([group.is_measured for group in self.evidence.groups])

    @property
    def first_learnt(self) -> int:
        return 0 if self.evidence.on_inputs is None else len(self.evidence.on_inputs.is_measured)

    def points(self, wide: Array) -> Array:
        """The latent points at which the evidence was gathered."""
        z = wide[:, : self.space.dim].copy()
        z[:, list(self.renewed)] = wide[:, wide.shape[1] - len(self.renewed) :]
        if self.place_in_time is not None:
            z[:, -1] = self.place_in_time
        return z

    def values(self, z: Array) -> tuple[Array, Array]:
        """Of the conditions, with their σ."""
        parts = []
        if (exact := self.evidence.on_inputs) is not None:
            values = np.nan_to_num(exact.values(self.names, self.space.to_physical(z), {}), nan=np.inf)
            parts.append((values, np.zeros(values.shape)))
        parts += [] if self.outputs is None else [self.outputs.predict(z)]
        return np.hstack([values for values, _ in parts]), np.hstack([std for _, std in parts])

    def margins(self, wide: Array) -> tuple[Array, Array, Array]:
        """Of order 1, and not positive where a condition holds; their σ; and the sign with which an error enters."""
        (values, std), evidence = self.values(self.points(wide)), self.evidence
        scores = wide[:, self.space.dim :]
        own = np.split(values, [self.first_learnt], axis=1) if len(evidence.groups) > 1 else [values]
        pairs = zip(evidence.groups, own, strict=True)
        margins = np.hstack([group.margins(part, evidence.scores_of(group, scores)) for group, part in pairs])
        scaled = np.where(margins > 0, np.maximum(margins / self.spreads, TINY), margins / self.spreads)
        return scaled, std / self.spreads, np.where(self.is_measured & (values < 0), -1.0, 1.0)

    def standardised_errors(self, z: Array, x: Array, outputs: list[Outputs | None]) -> Array:
        """The largest at each of these runs; 0 at one that lacks an output."""
        errors, (rows, values) = np.zeros(len(z)), values_at_runs(self.evidence, self.names, x, outputs)
        if self.outputs is not None and len(rows):
            errors[rows] = self.outputs.standardised_errors(z[rows], values).max(axis=1)
        return errors


def values_at_runs(
    evidence: Evidence, names: tuple[str, ...], x: Array, outputs: list[Outputs | None]
) -> tuple[Array, Array]:
    """The runs that have all the outputs that the evidence uses, and the values of its conditions there."""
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
        cut = {name: _cut_off(y, step) for name, y in outputs.items()}
        values = group.values(names, x, cut)
        is_close = np.abs(values.clip(-_REJECTED, _REJECTED) - exact.clip(-_REJECTED, _REJECTED)) < _SAME_RESIDUAL
        if np.where(group.is_measured, is_close, (values <= 0) == (exact <= 0)).all():
            by_run: list[Outputs | None] = [{name: y[row] for name, y in cut.items()} for row in range(len(x))]
            return replace(training, responses=_cut_off(values, 1.0), outputs=by_run)
    raise ValueError("given: an output is infinite, and no finite value in its place agrees with the same evidence")


def _cut_off(y: Array, step: float) -> Array:
    """Replace the infinite values in each column by values `step` ranges beyond the finite ones."""
    finite = np.ma.masked_invalid(y)
    low, high = (np.ma.filled(end, 0.0) for end in (finite.min(axis=0), finite.max(axis=0)))
    reach = step * np.where(high > low, high - low, 1.0)
    return np.asarray(y.clip(low - reach, high + reach))


class EvidenceRegression:
    def __init__(self, whole: ActiveInputs, definition: Definition) -> None:
        assert definition.evidence is not None
        evidence, law = definition.evidence, definition.law
        self._model = EvidenceModel(evidence, whole.space, law.names, None, np.ones(1))
        self._regression = None
        if evidence.on_outputs is not None:
            self._regression = OutputsRegression(
                whole, replace(definition, question=evidence.on_outputs.question), GaussianProcess()
            )
            if evidence.time is not None and isinstance(law, Swept):
                self._model = replace(self._model, renewed=definition.renewed_axes)
        if evidence.time is not None and isinstance(law, Swept):
            self._model = replace(self._model, place_in_time=float(law.parameter.place(evidence.time)))
        self._bulk = whole.space.sample(_SCALED_BY, np.random.default_rng(0))[0].numpy()

    @property
    def of_inputs_alone(self) -> EvidenceModel | None:
        """It needs no run."""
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
