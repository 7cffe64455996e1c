"""A model that is an external program."""

import os
import shutil
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from alhmc.checks import number, whole_number
from alhmc.models.errors import ModelError, RunLost
from alhmc.models.execution.split_call import CommandCall
from alhmc.models.external.outputs import Check, Output
from alhmc.models.external.solver import Solver, Step
from alhmc.models.external.sources import inner_path
from alhmc.models.external.templates import Template
from alhmc.models.limit_state.formula import Formula
from alhmc.models.limit_state.question import LimitStateForm, OutputsAsMargins, Question
from alhmc.models.limit_state.system import System

PathLike = str | os.PathLike[str]


class Command:
    """Fills templates, runs a program in a folder of its own and reads its outputs: a model, or a limit state.

    args: the program and its arguments, run without a shell; they may hold placeholders too.
        A list of such lists runs several programs in turn.
    templates: {file name in the run's folder: path of a template with {{formula}} or {{formula:format}}}.
    files: files and folders that are copied into each run's folder as they are, or a dict like `templates`.
    outputs: {name: how to read it}: a regular expression on standard output, a dict with `file` and
        `regex`, `column` or `json`, or a function of the run's folder. A dict may give the file's `encoding`.
    limit_state: g as a formula or a function of outputs and inputs by name, or a dict of these by mode.
        By default the outputs are g.
    checks: conditions without which a run has failed, because solvers exit 0 on nonsense.
    timeout: seconds after which the program and all its children are killed.
    env: environment variables to add.
    keep: also keep the folders of runs that succeeded.
    exit_codes: the statuses besides 0 with which a program has done its work, as some exit 1 after a warning.
    """

    def __init__(
        self,
        args: Sequence[PathLike] | Sequence[Sequence[PathLike]],
        *,
        outputs: Mapping[str, Any],
        templates: Mapping[str, PathLike] | None = None,
        files: Sequence[PathLike] | Mapping[str, PathLike] = (),
        limit_state: LimitStateForm | None = None,
        checks: Sequence[Any] = (),
        timeout: float | None = None,
        env: Mapping[str, str] | None = None,
        keep: bool = False,
        exit_codes: Sequence[int] = (),
    ) -> None:
        for label, listed in (
            ("args", args),
            ("files", [] if isinstance(files, Mapping) else files),
            ("checks", checks),
            ("exit_codes", exit_codes),
        ):
            if not isinstance(listed, list | tuple):
                raise TypeError(f"{label} must be a list, got {listed!r}")
        for label, mapping in (("outputs", outputs), ("templates", templates or {}), ("env", env or {})):
            if not isinstance(mapping, Mapping):
                raise TypeError(f"{label} must be a dict, got {mapping!r}")
        if not args or not outputs:
            raise ValueError("args must name a program" if not args else "outputs must name at least one output")
        environment = {str(key): str(value) for key, value in (env or {}).items()}
        several = all(isinstance(step, list | tuple) for step in args)
        steps: Sequence[Any] = args if several else [args]
        self._solver = Solver(
            steps=[_step(step, environment.get("PATH")) for step in steps],
            templates={
                inner_path("templates: name", name): Template.read(Path(path))
                for name, path in (templates or {}).items()
            },
            files={inner_path("files: name", name): _existing(path) for name, path in named_files(files).items()},
            outputs={name: Output(name, spec) for name, spec in outputs.items()},
            checks=[Check(spec) for spec in checks],
            timeout=None if timeout is None else number("timeout", timeout, above=0),
            environment={name: Template(text, f"env {name!r}") for name, text in environment.items()},
            keep=keep,
            exit_codes=tuple(sorted({whole_number("each of exit_codes", code, 0) for code in exit_codes} - {0})),
        )
        self._limit_state = limit_state
        self._question = OutputsAsMargins(list(outputs)) if limit_state is None else Question(limit_state)

    def __call__(self, /, **values: float) -> Any:
        """Run the program once and return g. A failed run raises ModelError, which names its folder."""
        call = CommandCall(self._solver, self._question, tuple(values), None, System())
        x = np.array([list(values.values())], dtype=float)
        runs = call(x)
        for remark in runs.remarks:
            warnings.warn(remark.text, stacklevel=2)
        if runs.unanswered:
            self._question.answer(call.names, x, runs.outputs or {})
        if runs.errors:
            raise (RunLost if runs.lost else ModelError)(runs.errors[0])
        g = runs.responses[0]
        return float(g[0]) if len(g) == 1 else g

    def __repr__(self) -> str:
        steps = [[step.program, *(argument.text for argument in step.arguments)] for step in self._solver.steps]
        return f"Command({steps if len(steps) > 1 else steps[0]})"

    def _definition_in_format_1(self) -> str:
        """All that a journal of format 1 knows of a command."""
        solver, limit_state = self._solver, self._limit_state
        return repr(
            [
                {name: template.text.splitlines() for name, template in solver.templates.items()},
                [argument.text for argument in solver.arguments if argument.placeholders],
                {name: output.definition for name, output in solver.outputs.items()},
                Formula(limit_state).definition if isinstance(limit_state, str) else None,
            ]
        )


def named_files(files: Sequence[PathLike] | Mapping[str, PathLike], base: Path = Path()) -> dict[str, Path]:
    """By their names in the run's folder. One that is listed as mesh/mesh.inp is there so, and also as mesh.inp."""
    if isinstance(files, Mapping):
        return {name: base / path for name, path in files.items()}
    flat = {Path(os.path.abspath(base / path)).name: base / path for path in files}
    inner = [
        path for path in map(PurePath, files) if not path.anchor and ".." not in path.parts and len(path.parts) > 1
    ]
    return flat | {path.as_posix(): base / path for path in inner if path.parts[0] not in flat}


def _step(arguments: Sequence[Any], search_path: str | None) -> Step:
    if not arguments or any(isinstance(argument, list | tuple) for argument in arguments):
        raise ValueError(f"args must be a program with its arguments, or a list of such lists; got {arguments!r}")
    templates = [Template(str(argument), f"argument {str(argument)!r}") for argument in arguments[1:]]
    return Step(_find_program(str(arguments[0]), search_path), templates)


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
