"""A model that is an external program."""

import os
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from alhmc.checks import number
from alhmc.models.errors import ModelError, RunLost
from alhmc.models.formula import Formula
from alhmc.models.outputs import Check, Output, inner_path
from alhmc.models.question import LimitStateForm, OutputsAsMargins, Question
from alhmc.models.solver import Solver
from alhmc.models.split_call import CommandCall
from alhmc.models.system import System
from alhmc.models.templates import Template

PathLike = str | os.PathLike[str]


class Command:
    """Fills templates, runs a program in a folder of its own and reads its outputs: a model, or a limit state.

    args: the program and its arguments, run without a shell; they may hold placeholders too.
    templates: {file name in the run's folder: path of a template with {{name}} or {{name:format}}}.
    files: files and folders that are copied into each run's folder as they are.
    outputs: {name: how to read it}: a regular expression on standard output, a dict with `file` and
        `regex` or `json`, or a function of the run's folder.
    limit_state: g as a formula or a function of outputs and inputs by name, or a dict of these by mode.
        By default the outputs are g.
    checks: conditions without which a run has failed, because solvers exit 0 on nonsense.
    timeout: seconds after which the program and all its children are killed.
    env: environment variables to add.
    keep: also keep the folders of runs that succeeded.
    """

    def __init__(
        self,
        args: Sequence[PathLike],
        *,
        outputs: Mapping[str, Any],
        templates: Mapping[str, PathLike] | None = None,
        files: Sequence[PathLike] = (),
        limit_state: LimitStateForm | None = None,
        checks: Sequence[Any] = (),
        timeout: float | None = None,
        env: Mapping[str, str] | None = None,
        keep: bool = False,
    ) -> None:
        for label, listed in (("args", args), ("files", files), ("checks", checks)):
            if not isinstance(listed, list | tuple):
                raise TypeError(f"{label} must be a list, got {listed!r}")
        for label, mapping in (("outputs", outputs), ("templates", templates or {}), ("env", env or {})):
            if not isinstance(mapping, Mapping):
                raise TypeError(f"{label} must be a dict, got {mapping!r}")
        if not args or not outputs:
            raise ValueError("args must name a program" if not args else "outputs must name at least one output")
        environment = {str(key): str(value) for key, value in (env or {}).items()}
        self._solver = Solver(
            program=_find_program(str(args[0]), environment.get("PATH")),
            arguments=[Template(str(argument), f"argument {str(argument)!r}") for argument in args[1:]],
            templates={
                inner_path("templates: name", name): Template.read(Path(path))
                for name, path in (templates or {}).items()
            },
            files=[_existing(path) for path in files],
            outputs={name: Output(name, spec) for name, spec in outputs.items()},
            checks=[Check(spec) for spec in checks],
            timeout=None if timeout is None else number("timeout", timeout, above=0),
            environment=environment,
            keep=keep,
        )
        self._limit_state = limit_state
        self._question = OutputsAsMargins(list(outputs)) if limit_state is None else Question(limit_state)

    def __call__(self, /, **values: float) -> Any:
        """Run the program once and return g. A failed run raises ModelError, which names its folder."""
        call = CommandCall(self._solver, self._question, tuple(values), None, System())
        x = np.array([list(values.values())], dtype=float)
        runs = call(x)
        if runs.unanswered:
            self._question.answer(call.names, x, runs.outputs or {})
        if runs.errors:
            raise (RunLost if runs.lost else ModelError)(runs.errors[0])
        g = runs.responses[0]
        return float(g[0]) if len(g) == 1 else g

    def __repr__(self) -> str:
        return f"Command({[self._solver.program, *(argument.text for argument in self._solver.arguments)]})"

    def _definition_in_format_1(self) -> str:
        """All that a journal of format 1 knows of a command."""
        solver, limit_state = self._solver, self._limit_state
        return repr(
            [
                {name: template.text.splitlines() for name, template in solver.templates.items()},
                [argument.text for argument in solver.arguments if argument.variables],
                {name: output.definition for name, output in solver.outputs.items()},
                Formula(limit_state).definition if isinstance(limit_state, str) else None,
            ]
        )


def _existing(name: PathLike) -> Path:
    path = Path(os.path.abspath(name))
    if not path.exists():
        raise ValueError(f"files: {path} does not exist")
    return path


def _find_program(name: str, search_path: str | None) -> str:
    found = shutil.which(name, path=search_path)
    if found is None:
        raise ValueError(f"the program {name!r} was not found, or is not executable")
    return os.path.abspath(found)
