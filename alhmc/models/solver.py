"""One run of an external program: its folder, its filled templates, its outputs and its checks."""

import contextlib
import copy
import os
import re
import shutil
import tempfile
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from alhmc.models.errors import ModelError
from alhmc.models.fingerprint import SOURCE, VALUE, Described, Parts, digest, file_digest, fingerprint, named_file
from alhmc.models.outputs import Check, Output
from alhmc.models.processes import STDERR, STDOUT, run_program
from alhmc.models.templates import Template
from alhmc.text import decode

_LOG_LINES, _LOG_BYTES = 8, 2000
_WORD = re.compile(r"""[^\s'"=,;<>|&()]+""")
_VARIABLE = re.compile(r"""(?:\$\{?|%|(?:environ|ENVIRON|getenv|environ\.get)[(\[]["'])(\w+)""")
_OF_THE_JOB = re.compile(r"(_|PWD|OLDPWD|SHLVL|HOSTNAME|TMPDIR|(SLURM|PBS|LSB|SSH)_\w+)$")
_LARGEST_SCRIPT = 100_000


@dataclass
class Solver(Described):
    """What is behind a `Command`, less its limit state."""

    program: str
    arguments: list[Template]
    templates: dict[str, Template]
    files: list[Path]
    outputs: dict[str, Output]
    checks: list[Check]
    timeout: float | None
    environment: dict[str, str]
    keep: bool
    #: Where the runs' folders go, and the file whose existence cancels them.
    runs: Path | None = None
    stop_file: Path | None = None

    def within(self, runs: Path | None, stop_file: Path) -> "Solver":
        """A copy that works for one study."""
        bound = copy.copy(self)
        bound.runs, bound.stop_file = runs, stop_file
        return bound

    def takes(self, name: str) -> bool:
        return any(name in template.variables for template in (*self.templates.values(), *self.arguments))

    def check_variables(self, names: Sequence[str]) -> None:
        for template in (*self.templates.values(), *self.arguments):
            template.check_variables(names)
        for name in self.outputs:
            if name in names:
                raise ValueError(f"output {name!r} has the name of an input")
        for check in self.checks:
            if check.formula is not None:
                check.formula.check_variables([*names, *self.outputs])

    @contextlib.contextmanager
    def running(self, values: Mapping[str, float]) -> Iterator[dict[str, Any]]:
        """The outputs of one run. A ModelError, from the run or from the block, keeps the folder and names it."""
        folder = self._prepare_folder(values)
        try:
            arguments = [self.program, *(argument.fill(values) for argument in self.arguments)]
            run_program(arguments, folder, self.environment, self.timeout, self.stop_file)
            yield self._read(folder, values)
        except ModelError as error:
            raise type(error)(f"{error} (kept in {folder}){_log_tail(folder)}") from None
        if not self.keep:
            shutil.rmtree(folder, ignore_errors=True)

    def rejects(self, values: Mapping[str, Any]) -> bool:
        """Whether a stored run's inputs and outputs fail one of the checks that are formulas."""
        formulas = [check for check in self.checks if check.formula and check.formula.variables <= {*values, "pi"}]
        try:
            for check in formulas:
                check.on_values(Path(), values)
        except ModelError:
            return True
        return False

    def parts(self) -> Parts:
        """By content, not by path, so that a study can be moved."""
        parts = {"the program": f"{SOURCE}:{file_digest(Path(self.program))}"}
        for path in self.files:
            parts[f"the {'folder' if path.is_dir() else 'file'} {path.name}"] = f"{SOURCE}:{file_digest(path)}"
        texts = {f"argument {index}": argument.text for index, argument in enumerate(self.arguments, start=1)}
        texts |= {f"the template {name}": template.text for name, template in self.templates.items()}
        texts |= {f"the environment variable {name}": value for name, value in self.environment.items()}
        for name, text in texts.items():
            parts[name] = f"{VALUE}:{digest(text.splitlines())}"
            # A script, or a mesh that is included from outside the run's folder.
            for word in (word for word in {text, *_WORD.findall(text)} if os.path.isabs(word)):
                parts |= named_file(word)
        parts |= self._inherited_variables(texts.values())
        specs = {f"output {name!r}": output.spec for name, output in self.outputs.items()}
        specs |= {f"check {index}": check.spec for index, check in enumerate(self.checks, start=1)}
        for name, spec in specs.items():
            parts |= fingerprint(name, spec) if callable(spec) else {name: f"{VALUE}:{digest(spec)}"}
        return parts | {"the timeout": f"{VALUE}:{digest(self.timeout)}"}

    def _inherited_variables(self, texts: Iterable[str]) -> Parts:
        """Only those that the arguments, templates and scripts name: the others change from shell to shell."""
        named = [Path(argument.text) for argument in self.arguments if os.path.isabs(argument.text)]
        scripts = [path for path in (Path(self.program), *named, *self.files) if os.path.isfile(path)]
        contents = [
            decode(path.read_bytes())
            for path in scripts
            if os.access(path, os.R_OK) and path.stat().st_size <= _LARGEST_SCRIPT
        ]
        names = {name for text in (*texts, *contents) if "\0" not in text for name in _VARIABLE.findall(text)}
        names = {name for name in names & os.environ.keys() - self.environment.keys() if not _OF_THE_JOB.match(name)}
        return {f"the environment variable {name}": f"{VALUE}:{digest(os.environ[name])}" for name in sorted(names)}

    def _prepare_folder(self, values: Mapping[str, float]) -> Path:
        if self.runs is not None:
            self.runs.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix=time.strftime("alhmc-%Y%m%d-%H%M%S-"), dir=self.runs))
        for path in self.files:
            (shutil.copytree if path.is_dir() else shutil.copy2)(path, folder / path.name)
        for name, template in self.templates.items():
            template.write(folder / name, values)
        return folder

    def _read(self, folder: Path, values: Mapping[str, float]) -> dict[str, Any]:
        for check in self.checks:
            check.on_files(folder)
        outputs = {name: output.read(folder) for name, output in self.outputs.items()}
        for check in self.checks:
            check.on_values(folder, {**values, **outputs})
        return outputs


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
