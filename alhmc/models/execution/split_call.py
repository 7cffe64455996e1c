"""Calls of a model that gives outputs, to which the limit state is then applied."""

import copy
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from alhmc.arrays import Array, unmasked
from alhmc.labels import as_mapping, is_frame
from alhmc.models.errors import ModelError
from alhmc.models.execution.call import ModelCall
from alhmc.models.external.solver import Solver
from alhmc.models.fingerprint import Parts, fingerprint
from alhmc.models.limit_state.question import Question
from alhmc.models.limit_state.signatures import ByName
from alhmc.models.limit_state.system import System
from alhmc.models.runs import Names, Outputs, Remark, Runs

Gradient = Callable[..., Any] | None


class SplitCall(ModelCall):
    """A Python function of the inputs that it names."""

    def __init__(
        self,
        function: Callable[..., Any],
        question: Question,
        names: Names,
        gradient: Gradient,
        vectorized: bool,
        system: System,
    ) -> None:
        super().__init__(function, gradient, names, vectorized, named=True, system=system)
        self.question = question
        self._model = ByName(function, "model")
        self._gradient = None if gradient is None else ByName(gradient, "gradient")

    def fingerprint(self) -> Parts:
        return fingerprint("the model", self.function)

    def _apply(self, function: Callable[..., Any], x: Any) -> Any:
        by_name = self._gradient if self._gradient is not None and function is self.gradient else self._model
        return by_name(self.by_name(x))

    def _run(self, x: Array) -> Runs:
        return self._answer(x, self._outputs(self._apply(self.function, x.copy()), len(x)))

    def _outputs(self, returned: Any, count: int) -> Outputs:
        returned = as_mapping(returned) if is_frame(returned) == self.vectorized else returned
        if not isinstance(returned, Mapping) or not returned or not all(isinstance(name, str) for name in returned):
            raise TypeError(f"model must return a dict of outputs by name, but returned {returned!r:.80}")
        outputs = {}
        for name, value in returned.items():
            values = _output_numbers(name, value)
            if not self.vectorized:
                values = values[None]
            elif not values.ndim:
                values = np.full(count, values)
            elif len(values) != count:
                raise ValueError(f"output {name!r} must have shape ({count},) or ({count}, k), got {values.shape}")
            outputs[name] = values
        return outputs

    def _answer(self, x: Array, outputs: Outputs) -> Runs:
        try:
            return self.question.answer(self.names, x, outputs)
        except Exception:  # the study applies the limit state again, and raises, once the run is safe
            return Runs(np.full((len(x), 1), np.nan), outputs=outputs, unanswered=True)


class CommandCall(SplitCall):
    """An external program."""

    runs_programs = True

    def __init__(self, solver: Solver, question: Question, names: Names, gradient: Gradient, system: System) -> None:
        solver.check_variables(names)
        question.check_variables([*names, *solver.outputs])
        super().__init__(solver.running, question, names, gradient, False, system)
        self.solver = solver

    def within(self, runs: Path | None, stop_file: Path) -> "CommandCall":
        bound = copy.copy(self)
        bound.solver = self.solver.within(runs, stop_file)
        return bound

    def fingerprint(self) -> Parts:
        return self.solver.parts()

    def _run(self, x: Array) -> Runs:
        runs, remarks = None, list[Remark]()
        try:
            with self.solver.running(self.by_name(x), remarks) as outputs:
                runs = self._answer(x, self._outputs(outputs, 1))
                if not (runs.unanswered or np.isfinite(runs.responses).all()):
                    raise ModelError(runs.errors.get(0, f"the limit state is {runs.responses[0]}"))
        except ModelError as error:
            if runs is None:
                raise
            runs = Runs(np.full((1, 1), np.nan), errors={0: str(error)}, outputs=runs.outputs)
        runs.remarks = remarks
        return runs


def _output_numbers(name: str, value: Any) -> Array:
    try:
        values = np.asarray(value.detach().numpy() if hasattr(value, "detach") else unmasked(value))
    except ValueError:
        values = np.asarray(None)
    if values.dtype.kind not in "fiub" or not values.size:
        raise TypeError(f"output {name!r} must be a number or an array of numbers, got {value!r:.80}")
    return values.astype(float)
