"""What is learnt: a model's outputs where that can be done well, and else the margins."""

from collections.abc import Callable
from typing import Any

import numpy as np

from alhmc.learning.data.training import Training
from alhmc.learning.domain.active_inputs import ActiveInputs
from alhmc.learning.metamodel.margin_model import MOST_SEPARATE, MarginModel, SharedMarginModel
from alhmc.learning.metamodel.output_model import OutputModel, learnable_outputs
from alhmc.models.definition import Definition
from alhmc.samplers.space import Space

Model = MarginModel | SharedMarginModel | OutputModel
# The margins challenge the outputs once a study has grown long, on the latest runs, which neither is fitted to.
_FIRST_CONTEST, _CONTEST_GROWTH, _HELD_OUT = 40, 1.5, 0.25
# These runs were made where the outputs' surrogate was least sure, so the margins' errors must be clearly smaller.
_WINNING_RATIO = 0.4


def may_learn_outputs(definition: Definition, surrogate: Any, gradients: bool) -> bool:
    """A user's surrogate has been promised g over all inputs, and gradients are those of g."""
    return definition.question is not None and surrogate is None and not gradients and bool(definition.reads)


class ModelChoice:
    def __init__(
        self,
        space: Space,
        active: ActiveInputs,
        definition: Definition,
        surrogate: Any,
        gradients: bool,
        warn: Callable[[str], None],
    ) -> None:
        self._space, self._active, self._definition, self._surrogate, self._warn = (
            space,
            active,
            definition,
            surrogate,
            warn,
        )
        self._margins = MarginModel(space, definition.system, surrogate, warn)
        self._shared = SharedMarginModel(self._margins) if self._margins.is_ours else None
        may_learn = may_learn_outputs(definition, surrogate, gradients)
        self._outputs = OutputModel(space, active, definition) if may_learn else None
        self.active: Model = self._outputs or self._margins
        self._contested_at = 0

    def fit(self, training: Training) -> None:
        if self._outputs is not None and self._fit_outputs(self._outputs, training):
            self.active = self._outputs
            return
        if self._shared is not None and training.responses.shape[1] > MOST_SEPARATE:
            try:
                self._shared.fit(training)
                self.active = self._shared
                return
            except Exception as error:
                self._warn(f"A fit of the surrogate failed, and another took its place: {error!r:.200}")
        self._margins.fit(training)
        self.active = self._margins

    def _fit_outputs(self, model: OutputModel, training: Training) -> bool:
        assert self._definition.question is not None
        if learnable_outputs(self._definition.question, training.outputs, training.responses) is None:
            return False
        count, dim = training.z.shape
        try:
            if count >= max(_FIRST_CONTEST, 3 * dim, _CONTEST_GROWTH * self._contested_at):
                self._contested_at = count
                if self._margins_predict_better(training):
                    self._outputs = None
                    return False
            model.fit(training)
            model.predict(training.z)
        except Exception as error:
            self._warn(f"The outputs could not be learnt, so the margins were: {error!r:.200}")
            self._outputs = None
            return False
        return True

    def _margins_predict_better(self, training: Training) -> bool:
        """As when a margin is the small difference of two rough outputs, or an output has kinks."""
        is_seen = np.arange(len(training.z)) < (1 - _HELD_OUT) * len(training.z)
        z, g, system = training.z[~is_seen], training.responses[~is_seen], self._definition.system
        of_margins: Model = MarginModel(self._space, system, None, lambda _: None)
        if g.shape[1] > MOST_SEPARATE:
            of_margins = SharedMarginModel(self._margins)
        errors = []
        for model in (of_margins, OutputModel(self._space, self._active, self._definition)):
            model.fit(training.subset(is_seen))
            errors.append(np.abs(model.values(z) - g)[np.arange(len(z)), system.governing(g)] + 1e-300)
        return bool(np.median(np.log(errors[0]) - np.log(errors[1])) < np.log(_WINNING_RATIO))
