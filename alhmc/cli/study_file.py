"""Reading a study file."""

import contextlib
import importlib
import sys
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from alhmc.checks import number, suggestion
from alhmc.inputs import moments
from alhmc.inputs.marginals import Inputs
from alhmc.models.command import Command
from alhmc.models.definition import Definition, definition_by_hand, definition_of
from alhmc.models.formula import Formula, NamedFormulas
from alhmc.models.outputs import check_keys
from alhmc.models.problem import Problem
from alhmc.models.text import decode

VERSION = 1
_BY_MOMENTS = {
    name: getattr(moments, name) for name in ("normal", "lognormal", "gumbel", "weibull", "gamma", "uniform")
}
_COMMAND_KEYS = ("command", "templates", "files", "outputs", "checks", "timeout", "env", "keep")
_FUNCTION_KEYS = ("function", "gradient", "named", "vectorized")


@dataclass
class StudyFile:
    path: Path
    name: str
    inputs: Inputs
    model: dict[str, Any]
    #: The method's name and keywords.
    method: dict[str, Any]
    workdir: Path

    @classmethod
    def read(cls, path: Path) -> "StudyFile":
        try:
            data = tomllib.loads(decode(path.read_bytes()))
        except OSError as error:
            raise ValueError(f"study file {path} cannot be read: {error.strerror}") from None
        except tomllib.TOMLDecodeError as error:
            hint = " Put paths and regular expressions in 'single quotes'." if "'\\'" in str(error) else ""
            raise ValueError(f"{path} is not valid TOML: {error}.{hint}") from None
        check_keys(str(path), data, ("version", "name", "workdir", "variables", "correlation", "model", "method"))
        if data.get("version", VERSION) != VERSION:
            raise ValueError(f"{path} has version {data['version']!r}; this alhmc reads version {VERSION}")
        variables, model, method = (_typed(data, key, dict, {}) for key in ("variables", "model", "method"))
        if not variables:
            raise ValueError(f"{path} needs a [variables] table")
        check_keys("[model]", model, (*_COMMAND_KEYS, *_FUNCTION_KEYS, "limit_state", "system", "responses", "reads"))
        marginals = {name: _marginal(name, spec) for name, spec in variables.items()}
        inputs = Inputs(marginals, _correlation(data.get("correlation"), list(variables)))
        workdir = path.parent / _typed(data, "workdir", str, f"{path.stem}-work")
        return cls(path, _typed(data, "name", str, path.stem), inputs, model, method, workdir)

    @property
    def system(self) -> Any:
        return self.model.get("system", "series")

    @property
    def responses(self) -> list[str] | None:
        """The CSV columns that hold results, if the study names them."""
        names = _typed(self.model, "responses", list, None)
        return None if names is None else [str(name) for name in names]

    def problem(self) -> Problem:
        model = self.model
        if "command" in model:
            self._refuse((*_FUNCTION_KEYS, "reads"), "command")
            return Problem(self.inputs, self._command(), name=self.name, system=self.system)
        if "function" in model:
            self._refuse((*_COMMAND_KEYS, "reads"), "function")
            gradient, limit_state = _typed(model, "gradient", str, None), self._formulas()
            function = self._load("function")
            if limit_state is not None and model.get("named") is False:
                raise ValueError("[model]: a function with a limit_state takes its inputs by name")
            return Problem(
                self.inputs,
                function if limit_state is None else limit_state,
                model=None if limit_state is None else function,
                gradient=gradient if gradient in (None, "autograd") else self._load("gradient"),
                named=_typed(model, "named", bool, True),
                vectorized=_typed(model, "vectorized", bool, False),
                name=self.name,
                system=self.system,
            )
        if "limit_state" not in model or self.outputs_by_hand:
            raise ValueError(
                f"{self.path}: [model] needs a command, a function or a formula alone; or use ask and tell"
            )
        self._refuse((*_COMMAND_KEYS, *_FUNCTION_KEYS, "reads"), "limit_state alone")
        formulas = self._formulas() or ""
        formula = Formula(formulas, "limit_state") if isinstance(formulas, str) else NamedFormulas(formulas)
        formula.check_variables(self.inputs.names)
        if not formula.variables - {"pi"} and "pi" not in self.inputs.names:
            raise ValueError("limit_state uses none of the variables")
        return Problem(self.inputs, formula, named=True, vectorized=True, name=self.name, system=self.system)

    @property
    def outputs_by_hand(self) -> list[str]:
        """The outputs of a solver that the file does not describe, because the user runs it."""
        outputs = self.model.get("outputs")
        return [str(name) for name in outputs] if isinstance(outputs, list) and "command" not in self.model else []

    def by_hand(self) -> Definition:
        """For results that come in a table. The solver need not be installed here, and no function is imported."""
        model, outputs = self.model, self.outputs_by_hand
        if "function" not in model and not outputs and {"command", "limit_state"} & model.keys():
            with contextlib.suppress(ValueError):
                return replace(definition_of(self.problem()), by_hand=True)
        if outputs and "limit_state" not in model:
            raise ValueError("[model]: a list of outputs needs a limit_state that turns them into g")
        limit_state = self._formulas() if outputs or {"command", "function"} & model.keys() else None
        definition = definition_by_hand(self.inputs, self.system, self.name, limit_state, model.get("reads"))
        if outputs and definition.question is not None:
            definition.question.check_variables([*self.inputs.names, *outputs])
        names = None if limit_state is not None or self.responses is None else tuple(self.responses)
        if names is not None:
            definition.system.meet(len(names), names)
        return replace(definition, outputs=tuple(map(str, model.get("outputs", ()))), response_names=names)

    def _refuse(self, keys: tuple[str, ...], kind: str) -> None:
        for key in keys:
            if key in self.model:
                raise ValueError(f"[model]: {key} does not go with {kind}")

    def _formulas(self) -> str | dict[str, str] | None:
        given = self.model.get("limit_state")
        if isinstance(given, list) and all(isinstance(part, str) for part in given):
            return ", ".join(given)
        if isinstance(given, dict):
            return {mode: _typed(given, mode, str, "") for mode in given}
        return _typed(self.model, "limit_state", str, None)

    def _command(self) -> Command:
        model, folder = self.model, self.path.parent.resolve()
        arguments = [str(argument) for argument in _typed(model, "command", list, [])]
        if (
            arguments and Path(arguments[0]).name != arguments[0]
        ):  # a path is read from the study file, a name from PATH
            arguments[0] = str(folder / arguments[0])
        return Command(
            arguments,
            outputs=_typed(model, "outputs", dict, {}),
            templates={name: folder / str(source) for name, source in _typed(model, "templates", dict, {}).items()},
            files=[folder / str(name) for name in _typed(model, "files", list, [])],
            limit_state=self._formulas(),
            checks=_typed(model, "checks", list, []),
            timeout=model.get("timeout"),
            env=_typed(model, "env", dict, {}),
            keep=_typed(model, "keep", bool, False),
        )

    def _load(self, key: str) -> Callable[..., Any]:
        """`module:function`, where the module lies beside the study file or is installed."""
        module_name, _, function_name = _typed(self.model, key, str, "").partition(":")
        if not module_name or not function_name:
            raise ValueError(f"[model]: {key} must be written as 'module:function', got {self.model[key]!r}")
        sys.path.insert(0, str(self.path.parent.resolve()))
        try:
            module = importlib.import_module(module_name.removesuffix(".py"))
        except ImportError as error:
            raise ValueError(f"[model]: {key}: {module_name} cannot be imported: {error}") from None
        if not callable(getattr(module, function_name, None)):
            raise ValueError(
                f"[model]: {module_name} has no function {function_name!r}.{suggestion(function_name, dir(module))}"
            )
        return getattr(module, function_name)


def _typed(table: Mapping[str, Any], key: str, kind: type, default: Any) -> Any:
    if key in table and not isinstance(table[key], kind):
        wanted = {dict: "a table", list: "a list", str: "text in quotes", bool: "true or false"}[kind]
        raise ValueError(f"{key} must be {wanted}, got {table[key]!r}")
    return table.get(key, default)


def _marginal(name: str, spec: Any) -> Any:
    label = f"variable {name!r}"
    if not isinstance(spec, dict):
        return number(f"{label} (a table with a distribution, or a constant)", spec)
    if "distribution" not in spec:
        close = [key for key in spec if suggestion(key, ["distribution"])]
        raise ValueError(f"{label} has no key 'distribution'" + (f"; is {close[0]!r} misspelt?" if close else ""))
    family, given = (
        str(spec["distribution"]).lower(),
        {key: value for key, value in spec.items() if key != "distribution"},
    )
    in_scipy = getattr(stats, family, None)
    if family not in _BY_MOMENTS and not isinstance(in_scipy, stats.rv_continuous):
        known = [*_BY_MOMENTS, *(key for key, value in vars(stats).items() if isinstance(value, stats.rv_continuous))]
        raise ValueError(f"{label}: {family!r} is not a known continuous distribution.{suggestion(family, known)}")
    forms: list[tuple[list[str], list[str], Callable[..., Any]]] = []
    if family in _BY_MOMENTS:
        forms.append((["mean"], ["std", "cov"], _BY_MOMENTS[family]))
    if family == "uniform":
        forms.append((["low", "high"], [], lambda low, high: stats.uniform(low, high - low)))
    if isinstance(in_scipy, stats.rv_continuous):
        forms.append(((in_scipy.shapes or "").replace(",", " ").split(), ["loc", "scale"], in_scipy))
    required, optional, build = max(forms, key=lambda form: len(given.keys() & {*form[0], *form[1]}))
    check_keys(label, given, [*required, *optional])
    if missing := [key for key in required if key not in given]:
        raise ValueError(f"{label} needs the key {missing[0]!r}")
    try:
        return build(**{key: number(key, value) for key, value in given.items()})
    except (TypeError, ValueError) as error:
        raise ValueError(f"{label}: {error}") from None


def _correlation(spec: Any, names: list[str]) -> Any:
    if spec is None:
        return None
    if not isinstance(spec, dict) or len(spec) != 1:
        raise ValueError("[correlation] must hold either pairs or matrix")
    check_keys("[correlation]", spec, ("pairs", "matrix"))
    if "matrix" in spec:
        return spec["matrix"]
    matrix, seen = np.eye(len(names)), set()
    for pair in _typed(spec, "pairs", list, []):
        if not isinstance(pair, list) or len(pair) != 3 or pair[0] == pair[1]:
            raise ValueError(f'[correlation]: a pair is written ["a", "b", 0.5], got {pair!r}')
        for name in pair[:2]:
            if name not in names:
                raise ValueError(f"[correlation]: unknown variable {name!r}.{suggestion(str(name), names)}")
        if frozenset(pair[:2]) in seen:
            raise ValueError(f"[correlation]: {pair[0]!r} and {pair[1]!r} are paired twice")
        seen.add(frozenset(pair[:2]))
        i, j = names.index(pair[0]), names.index(pair[1])
        matrix[i, j] = matrix[j, i] = number(f"correlation of {pair[0]!r} and {pair[1]!r}", pair[2])
    return matrix
