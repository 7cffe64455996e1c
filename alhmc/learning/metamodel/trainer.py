"""Keeping the metamodel up to date with the runs, and testing it on each new one first."""

import contextlib
import copy
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from alhmc.arrays import Array
from alhmc.learning.data.training import Training
from alhmc.learning.domain.active_inputs import ActiveInputs
from alhmc.learning.metamodel.calibration import Calibration
from alhmc.learning.metamodel.collapse import EdgeRegression, collapsed_rows, root_mean_square
from alhmc.learning.metamodel.metamodel import Metamodel
from alhmc.learning.metamodel.model_choice import ModelChoice
from alhmc.learning.metamodel.responses import ResponseModel
from alhmc.models.definition import Definition
from surrogates import Surrogate
from surrogates.schedule import OUTLIER

#: Of a run that a fit had not seen: its row, the g that was predicted, and the error in the σ that was claimed.
Prediction = dict[str, float]


class Trainer:
    def __init__(
        self,
        definition: Definition,
        whole: ActiveInputs,
        read: ActiveInputs,
        surrogate: Surrogate,
        gradients: bool,
        warn: Callable[[str], None],
    ) -> None:
        """`whole` is all the inputs, and `read` those that the model reads."""
        self._definition, self._system, self._whole, self._read = definition, definition.system, whole, read
        self._surrogate, self._gradients = surrogate, gradients
        self._choice = ModelChoice(whole, definition, surrogate, gradients, warn)
        self._edges: dict[ActiveInputs, EdgeRegression] = {}
        self.calibration, self.predictions = Calibration(), list[Prediction]()
        #: The latest fit.
        self.model: Metamodel | None = None

    @property
    def active(self) -> ActiveInputs:
        return self._choice.active

    def understudy(self) -> "Trainer":
        """One that starts afresh, and whose fits leave this one as it is."""
        surrogate = self._surrogate
        with contextlib.suppress(Exception):  # a user's may hold what cannot be copied
            surrogate = copy.deepcopy(surrogate)
        other = Trainer(self._definition, self._whole, self._read, surrogate, self._gradients, lambda _: None)
        other.calibration = replace(self.calibration)
        return other

    def test(self, z: Array, responses: Array, first_row: int, on_plateau: Array) -> float:
        """Note how far the latest fit was off at new runs. Returns the largest error, in the σ that it claimed."""
        ran, model = ~np.isnan(responses[:, 0]), self.model
        if model is None or not ran.any() or responses.shape[1] != model.modes:
            return 0.0
        errors = model.standardised_errors(z[ran], responses[ran])
        # A flat value that agrees shows no accuracy. Where it was in doubt it counts as one σ, and else not at all.
        (u, _, std), agrees = model.u_function(z[ran]), on_plateau[ran] & (errors == 0)
        is_test = ~agrees | (u < OUTLIER)
        self.calibration.note(np.where(agrees, 1.0, errors)[is_test], (std * ~agrees)[is_test] / model.inflation)
        rows, claimed = first_row + np.flatnonzero(ran), errors / model.inflation
        for row, g, error in zip(rows.tolist(), model.predicted(z[ran]).tolist(), claimed.tolist(), strict=True):
            self.predictions.append({"row": row, "predicted": g, "error": error})
        return float(claimed.max())

    def fit(self, training: Training, tests: int) -> Metamodel:
        """`tests` is how many runs have tested the surrogate where an estimate needs it."""
        if self.model is None or self.model.size != len(training.z):
            self._training, self._collapsed = training, collapsed_rows(training.responses)
            self.model = self._with_collapse(self._choice.fit(training.subset(~self._collapsed)))
        if (self.model.inflation, self.model.tests) != (self.calibration.inflation, tests):
            self.model = replace(self.model, inflation=self.calibration.inflation, tests=tests)
        return self.model

    def reselect(self) -> Metamodel | None:
        """With the structures that have predicted best, significantly or not; None if those are selected."""
        responses = self._choice.reselect()
        return None if responses is None else self._switch_to(responses)

    def revert(self) -> Metamodel:
        """Undo `reselect`."""
        return self._switch_to(self._choice.revert())

    def _switch_to(self, responses: ResponseModel) -> Metamodel:
        assert self.model is not None
        self.model = replace(self._with_collapse(responses), inflation=self.model.inflation, tests=self.model.tests)
        return self.model

    def _with_collapse(self, responses: ResponseModel) -> Metamodel:
        training, collapsed = self._training, self._collapsed
        scales = root_mean_square(responses.predict(training.z[~collapsed])[0])
        smooth = Metamodel(responses, self._system, self.active, scales, len(training.z))
        if not collapsed.any():
            return smooth
        # A run with outputs was failed by the limit state, which may use any input.
        is_the_models = all(outputs is None for outputs in training.subset(collapsed).outputs)
        inputs = self._read if is_the_models else self._whole
        edge = self._edges.setdefault(inputs, EdgeRegression(inputs)).fit(
            training, collapsed, lambda z: smooth.margin(z, 0.0)
        )
        return replace(smooth, edge=edge)
