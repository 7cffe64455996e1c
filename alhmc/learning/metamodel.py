"""The surrogates of all responses, seen as one system."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from alhmc.arrays import Array
from alhmc.learning.margin_model import MarginModel
from alhmc.learning.output_model import OutputModel, learnable_outputs
from alhmc.learning.view import View
from alhmc.models.definition import Definition
from alhmc.models.runs import Outputs, governing_response, system_value
from alhmc.samplers.space import Space, forward_differences
from surrogates.regression import prediction_errors

_TINY = 1e-150
# The margins challenge the outputs once a study has grown long, on the latest runs, which neither is fitted to.
_FIRST_CONTEST, _CONTEST_GROWTH, _HELD_OUT = 40, 1.5, 0.25
# These runs were made where the outputs' surrogate was least sure, so the margins' errors must be clearly smaller.
_WINNING_RATIO = 0.4


def may_learn_outputs(definition: Definition, surrogate: Any) -> bool:
    """A user's surrogate has been promised g over all inputs."""
    return definition.question is not None and surrogate is None and bool(definition.reads)


class Metamodel:
    """It learns the model's outputs where that can be done well, and else the margins."""

    def __init__(
        self, space: Space, view: View, definition: Definition, surrogate: Any, warn: Callable[[str], None]
    ) -> None:
        self._space, self._view, self._definition, self._system = space, view, definition, definition.system
        self._margins, self._warn = MarginModel(space, surrogate, warn), warn
        self._outputs = OutputModel(space, view, definition) if may_learn_outputs(definition, surrogate) else None
        self._active: MarginModel | OutputModel = self._outputs or self._margins
        self._contested_at = 0
        self.is_fitted = False
        #: The factor on the surrogates' own standard deviation, set from their errors at new runs.
        self.inflation = 1.0

    @property
    def learns_outputs(self) -> bool:
        return self._active is self._outputs

    def fit(self, z: Array, responses: Array, outputs: Sequence[Outputs | None]) -> None:
        self.modes, self.is_fitted = responses.shape[1], True
        if not self._fit_outputs(z, responses, outputs):
            self._active = self._margins
            self._margins.fit(z, responses)
        # Responses in different units must not decide which of them leads the way down.
        mean = self._active.predict(z)[0]
        spread = np.sqrt(np.mean(mean**2, axis=0))
        self._scales = np.where(spread > 0, spread, 1.0)

    def _fit_outputs(self, z: Array, responses: Array, outputs: Sequence[Outputs | None]) -> bool:
        question = self._definition.question
        used = None if self._outputs is None or question is None else learnable_outputs(question, outputs, responses)
        if self._outputs is None or used is None:
            return False
        try:
            if len(z) >= max(_FIRST_CONTEST, 3 * z.shape[1], _CONTEST_GROWTH * self._contested_at):
                self._contested_at = len(z)
                if self._margins_predict_better(z, responses, used):
                    self._outputs = None
                    return False
            self._outputs.fit(z, used, responses)
            self._outputs.predict(z)
        except Exception as error:
            self._warn(f"The outputs could not be learnt, so the margins were: {error!r:.200}")
            self._outputs = None
            return False
        self._active = self._outputs
        return True

    def _margins_predict_better(self, z: Array, responses: Array, outputs: Outputs) -> bool:
        """As when a margin is the small difference of two rough outputs."""
        size = int((1 - _HELD_OUT) * len(z))
        of_outputs = OutputModel(self._space, self._view, self._definition)
        of_outputs.fit(z[:size], {name: values[:size] for name, values in outputs.items()}, responses[:size])
        of_margins = MarginModel(self._space, None, lambda _: None)
        of_margins.fit(z[:size], responses[:size])
        z, g = z[size:], responses[size:]
        step = 1e-6 * np.abs(responses).max(axis=0)
        with np.errstate(all="ignore"):
            slopes = (of_margins.warp(g + step) - of_margins.warp(g)) / step
            ratios = np.abs((of_margins.warp(g) - of_margins.predict(z)[0]) / slopes / (g - of_outputs.predict(z)[0]))
        governing = ratios[np.arange(len(z)), governing_response(g, self._system)]
        return bool(np.median(np.nan_to_num(governing, nan=1.0)) < _WINNING_RATIO)

    def predict(self, z: Array) -> tuple[Array, Array]:
        """(n, responses) means and standard deviations, in units that keep the sign of g."""
        mean, std = self._active.predict(z)
        return mean / self._scales, np.maximum(std * (self.inflation / self._scales), _TINY)

    def margin(self, z: Array, k: float | Array) -> Array:
        """The system's value if every response were k standard deviations worse than its mean."""
        mean, std = self.predict(z)
        return system_value(mean - k * std, self._system)

    def safety(self, z: Array) -> tuple[Array, Array, Array]:
        """μ/σ of the governing response (positive is safe), that response, and its σ."""
        mean, std = self.predict(z)
        ratios = mean / std
        if ratios.shape[1] == 1:
            return ratios[:, 0], np.zeros(len(z), dtype=int), std[:, 0]
        rows, governing = np.arange(len(z)), governing_response(ratios, self._system)
        return ratios[rows, governing], governing, std[rows, governing]

    def surprises(self, z: Array, responses: Array) -> Array:
        """The error at runs that the fit has not seen, in the surrogate's own standard deviations."""
        mean, std = self._active.predict(z)
        errors = prediction_errors(self._active.warp(responses), mean) / np.maximum(std, _TINY)
        rows = np.arange(len(z))
        return np.maximum(errors[rows, self.safety(z)[1]], errors[rows, governing_response(responses, self._system)])

    def residuals(self, z: Array, responses: Array) -> Array:
        """The signed error of the governing response, in the units of `safety`; infinite if only a sign is known."""
        mean, std = self.predict(z)
        return np.asarray(
            ((self._active.warp(responses) / self._scales - mean) / std)[np.arange(len(z)), self.safety(z)[1]]
        )

    def correlation(self, z: Array, governing: Array) -> Array:
        """How much a run at one point would tell about the governing response at another: (runs, others)."""
        return self._active.correlation(z, governing)

    @property
    def knows_covariance(self) -> bool:
        return self._active.knows_covariance

    def error_correlation(self, z: Array, governing: Array) -> Array:
        """Of the errors of the governing response at each point."""
        return self._active.error_correlation(z, governing)


class Margin:
    """A function of numpy points as a limit state for the samplers. Its gradient costs no model call."""

    has_gradient, is_costly = True, False
    _STEP = 1e-5

    def __init__(self, function: Callable[[Array], Array], k: float | None = None) -> None:
        """`k` names the domain as that of μ - kσ <= 0, so that samples of it can be kept."""
        self.function, self.k = function, k

    def __call__(self, z: Tensor) -> Tensor:
        return torch.from_numpy(self.function(z.numpy()))

    def with_gradient(self, z: Tensor) -> tuple[Tensor, Tensor]:
        return forward_differences(self, z, self._STEP)
