"""What is learnt: a model's outputs where that can be done well, and else the margins."""

from collections.abc import Callable
from typing import Any

import numpy as np

from alhmc.learning.data.training import Training
from alhmc.learning.domain.active_inputs import ActiveInputs
from alhmc.learning.metamodel.foreign import is_built_in
from alhmc.learning.metamodel.margin_model import FAILED_FIT, MarginRegression
from alhmc.learning.metamodel.output_model import OutputsRegression, learnable_outputs
from alhmc.learning.metamodel.responses import ResponseModel
from alhmc.learning.metamodel.shared_model import MOST_SEPARATE, SharedRegression
from alhmc.models.definition import Definition
from surrogates.protocol import TINY
from surrogates.schedule import SEARCH_GROWTH

# The margins are compared with the outputs once a study has grown long, on the latest runs, which neither is fitted to.
_FIRST_COMPARISON, _HELD_OUT = 40, 0.25
# These runs were made where the outputs' surrogate was least sure, so the margins' errors must be clearly smaller.
_WINNING_RATIO = 0.4


def may_learn_outputs(definition: Definition, surrogate: Any, gradients: bool) -> bool:
    """A surrogate that is not ours has been promised g over all inputs, and gradients are those of g."""
    return definition.question is not None and is_built_in(surrogate) and not gradients and bool(definition.reads)


class ModelChoice:
    def __init__(
        self,
        whole: ActiveInputs,
        definition: Definition,
        surrogate: Any,
        gradients: bool,
        warn: Callable[[str], None],
    ) -> None:
        self._whole, self._definition, self._surrogate, self._warn = whole, definition, surrogate, warn
        self._margins = MarginRegression(whole.space, definition.system, surrogate, warn)
        self._shared = self._new_shared() if self._margins.is_ours else None
        self._outputs = self._new_outputs() if may_learn_outputs(definition, surrogate, gradients) else None
        #: Which of the three was fitted last, or is expected to be.
        self._in_use: object = self._outputs or self._margins
        self._compared_at = 0

    @property
    def active(self) -> ActiveInputs:
        """The inputs over which the surrogate learns, and so those that have to be explored."""
        return self._in_use.active if isinstance(self._in_use, OutputsRegression) else self._whole

    def fit(self, training: Training) -> ResponseModel:
        if self._outputs is not None and (of_outputs := self._fit_outputs(self._outputs, training)):
            self._in_use = self._outputs
            return of_outputs
        if self._shared is not None and training.responses.shape[1] > MOST_SEPARATE:
            try:
                self._in_use = self._shared
                return self._shared.fit(training)
            except Exception as error:
                self._warn(FAILED_FIT.format(error))
        self._in_use = self._margins
        return self._margins.fit(training)

    def reselect(self) -> ResponseModel | None:
        """Only separate margins have structures to choose among again."""
        return self._margins.reselect() if self._in_use is self._margins else None

    def revert(self) -> ResponseModel:
        return self._margins.revert()

    def _new_shared(self) -> SharedRegression:
        return SharedRegression(self._margins.form, self._margins.encode)

    def _new_outputs(self) -> OutputsRegression:
        return OutputsRegression(self._whole, self._definition, self._surrogate)

    def _fit_outputs(self, regression: OutputsRegression, training: Training) -> ResponseModel | None:
        assert self._definition.question is not None
        if learnable_outputs(self._definition.question, training.outputs, training.responses) is None:
            return None
        count, dim = training.z.shape
        try:
            if count >= max(_FIRST_COMPARISON, 3 * dim, SEARCH_GROWTH * self._compared_at):
                self._compared_at = count
                if self._margins_predict_better(training):
                    self._outputs = None
                    return None
            model = regression.fit(training)
            model.predict(training.z)
        except Exception as error:
            self._warn(f"The outputs could not be learnt, so the margins were: {error!r:.200}")
            self._outputs = None
            return None
        return model

    def _margins_predict_better(self, training: Training) -> bool:
        """As when a margin is the small difference of two rough outputs, or an output has kinks."""
        is_seen = np.arange(len(training.z)) < (1 - _HELD_OUT) * len(training.z)
        z, g, system = training.z[~is_seen], training.responses[~is_seen], self._definition.system
        separate = MarginRegression(self._whole.space, system, self._surrogate, lambda _: None)
        errors = []
        for regression in (self._new_shared() if g.shape[1] > MOST_SEPARATE else separate, self._new_outputs()):
            values = regression.fit(training.subset(is_seen)).values(z)
            errors.append(np.abs(values - g)[np.arange(len(z)), system.governing(g)] + TINY)
        return bool(np.median(np.log(errors[0]) - np.log(errors[1])) < np.log(_WINNING_RATIO))
