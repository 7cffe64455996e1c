"""A limit state that runs an external program."""

import copy
import inspect
import os
import shutil
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from alhmc.checks import number, suggestion
from alhmc.models.call import as_numbers
from alhmc.models.errors import ModelError
from alhmc.models.formula import Formula
from alhmc.models.outputs import Check, Output, inner_path
from alhmc.models.processes import STDERR, STDOUT, run_program
from alhmc.models.templates import Template
from alhmc.models.text import decode

_LOG_LINES, _LOG_BYTES = 8, 2000
PathLike = str | os.PathLike[str]


class Command:
    """A limit state that fills templates, runs a program in a folder of its own and reads its outputs.

    args: the program and its arguments, run without a shell; they may hold placeholders too.
    templates: {file name in the run's folder: path of a template with {{name}} or {{name:format}}}.
    files: files and folders that are copied into each run's folder as they are.
    outputs: {name: how to read it}: a regular expression on standard output, a dict with `file` and
        `regex` or `json`, or a function of the run's folder.
    limit_state: g as a formula or a function of outputs and inputs by name. By default the outputs are g.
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
        limit_state: str | Callable[..., Any] | None = None,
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
        if not (limit_state is None or isinstance(limit_state, str) or callable(limit_state)):
            raise TypeError(f"limit_state must be a formula or a function, got {limit_state!r}")
        self._environment = {str(key): str(value) for key, value in (env or {}).items()}
        self._program = _find_program(str(args[0]), self._environment.get("PATH"))
        self._arguments = [Template(str(argument), f"argument {str(argument)!r}") for argument in args[1:]]
        self._templates = {
            inner_path("templates: name", name): Template.read(Path(path)) for name, path in (templates or {}).items()
        }
        self._files = [Path(os.path.abspath(path)) for path in files]
        for path in self._files:
            if not path.exists():
                raise ValueError(f"files: {path} does not exist")
        self._outputs = {name: Output(name, spec) for name, spec in outputs.items()}
        self._combine = Formula(limit_state, "limit_state") if isinstance(limit_state, str) else limit_state
        self._checks = [Check(spec) for spec in checks]
        self._timeout = None if timeout is None else number("timeout", timeout, above=0)
        self._keep = keep
        self._runs: Path | None = None
        self._stop_file: Path | None = None

    def __call__(self, /, **values: float) -> Any:
        """Run the program once and return g. A failed run raises ModelError, which names its folder."""
        self._check_variables(list(values))
        folder = self._prepare_folder(values)
        try:
            arguments = [self._program, *(argument.fill(values) for argument in self._arguments)]
            run_program(arguments, folder, self._environment, self._timeout, self._stop_file)
            g = self._read(folder, values)
        except ModelError as error:
            raise ModelError(f"{error} (kept in {folder}){_log_tail(folder)}") from None
        if not self._keep:
            shutil.rmtree(folder, ignore_errors=True)
        return g

    def __repr__(self) -> str:
        return f"Command({[self._program, *(argument.text for argument in self._arguments)]})"

    def _prepare_folder(self, values: Mapping[str, float]) -> Path:
        if self._runs is not None:
            self._runs.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix=time.strftime("alhmc-%Y%m%d-%H%M%S-"), dir=self._runs))
        for path in self._files:
            (shutil.copytree if path.is_dir() else shutil.copy2)(path, folder / path.name)
        for name, template in self._templates.items():
            template.write(folder / name, values)
        return folder

    def _read(self, folder: Path, values: Mapping[str, float]) -> Any:
        for check in self._checks:
            check.on_files(folder)
        outputs = {name: output.read(folder) for name, output in self._outputs.items()}
        known = {**values, **outputs}
        for check in self._checks:
            check.on_values(folder, known)
        if self._combine is None:
            g: Any = tuple(outputs.values())
        else:
            wanted = _parameters(self._combine)
            g = self._combine(**{name: value for name, value in known.items() if wanted is None or name in wanted})
        g = np.hstack([as_numbers(part, "limit_state") for part in (g if isinstance(g, tuple | list) else [g])])
        if not np.isfinite(g).all():
            raise ModelError(f"the limit state is {g}")
        return float(g[0]) if len(g) == 1 else g

    def _check_variables(self, names: Sequence[str]) -> None:
        for template in (*self._templates.values(), *self._arguments):
            template.check_variables(names)
        for name in self._outputs:
            if name in names:
                raise ValueError(f"output {name!r} has the name of an input")
        known = [*names, *self._outputs]
        for formula in (self._combine, *(check.formula for check in self._checks)):
            if isinstance(formula, Formula):
                formula.check_variables(known)
            elif formula is not None:
                for name, parameter in (_parameters(formula) or {}).items():
                    if name not in known and parameter.default is parameter.empty:
                        raise ValueError(f"limit_state takes the unknown name {name!r}.{suggestion(name, known)}")

    def _within(self, runs: Path | None, stop_file: Path) -> "Command":
        """A copy that works for one study."""
        bound = copy.copy(self)
        bound._runs, bound._stop_file = runs, stop_file
        return bound

    def _definition(self) -> str:
        """What decides g, less the paths, which differ from machine to machine."""
        return repr(
            [
                {name: template.text.splitlines() for name, template in self._templates.items()},
                [argument.text for argument in self._arguments if argument.variables],
                {name: output.definition for name, output in self._outputs.items()},
                self._combine._definition() if isinstance(self._combine, Formula) else None,
            ]
        )


def _parameters(function: Callable[..., Any]) -> Mapping[str, inspect.Parameter] | None:
    """None if the function takes any keyword."""
    parameters = inspect.signature(function).parameters
    return None if any(p.kind is p.VAR_KEYWORD for p in parameters.values()) else parameters


def _find_program(name: str, search_path: str | None) -> str:
    found = shutil.which(name, path=search_path)
    if found is None:
        raise ValueError(f"the program {name!r} was not found, or is not executable")
    return os.path.abspath(found)


def _log_tail(folder: Path) -> str:
    tails = []
    for name in (STDOUT, STDERR):
        if not (folder / name).exists():
            continue
        with (folder / name).open("rb") as log:
            log.seek(max(log.seek(0, os.SEEK_END) - _LOG_BYTES, 0))
            lines = [line for line in decode(log.read()).splitlines() if line.strip()][-_LOG_LINES:]
        tails += [f"\n  {name}: {line}" for line in lines]
    return "".join(tails)
