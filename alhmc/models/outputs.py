"""Reading a solver's results from its folder, and checking that they can be believed."""

import json
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from alhmc.checks import choice, suggestion
from alhmc.models.errors import ModelError
from alhmc.models.formula import Formula
from alhmc.models.processes import STDERR, STDOUT
from alhmc.text import decode, parse_number

_MATCHES: dict[str, Callable[[list[float]], Any]] = {
    "last": lambda values: values[-1],
    "first": lambda values: values[0],
    "min": np.min,
    "max": np.max,
    "all": np.array,
}


def check_keys(label: str, given: Mapping[str, Any], known: Iterable[str]) -> None:
    known = list(known)
    for key in given:
        if key not in known:
            hint = suggestion(str(key), known) or f" The keys are: {', '.join(known)}."
            raise ValueError(f"{label} has the unknown key {key!r}.{hint}")


def inner_path(label: str, name: Any) -> str:
    """A file name that stays inside a run's folder."""
    if not isinstance(name, str | PurePath) or not str(name):
        raise TypeError(f"{label} must be a file name, got {name!r}")
    if PurePath(name).anchor or ".." in PurePath(name).parts:
        raise ValueError(f"{label} must lie inside the run's folder, got {str(name)!r}")
    return str(name)


class _Source:
    """A file of the run; standard output unless `file` is given."""

    def __init__(self, label: str, spec: Mapping[str, Any]) -> None:
        name = inner_path(f"{label}: file", spec.get("file", "stdout"))
        self.name = {"stdout": STDOUT, "stderr": STDERR}.get(name, name)

    def read(self, folder: Path) -> str:
        try:
            return decode((folder / self.name).read_bytes())
        except OSError:
            raise ModelError(f"the solver wrote no {self.name}") from None


def _pattern(label: str, text: Any) -> re.Pattern[str]:
    try:
        return text if isinstance(text, re.Pattern) else re.compile(text, re.MULTILINE)
    except (re.error, TypeError) as error:
        raise ValueError(f"{label}: {text!r} is not a regular expression: {error}") from None


class Output:
    """One named result: a regular expression, a JSON path, or a function of the run's folder."""

    def __init__(self, name: str, spec: Any) -> None:
        self._label = label = f"output {name!r}"
        self.spec, self._function = spec, spec if callable(spec) else None
        self.definition = "function"
        if self._function is not None:
            return
        if isinstance(spec, str | re.Pattern):
            spec = {"regex": spec}
        if not isinstance(spec, Mapping):
            raise TypeError(f"{label} must be a regular expression, a dict or a function, got {spec!r}")
        check_keys(label, spec, ("file", "regex", "match", "json"))
        if ("regex" in spec) == ("json" in spec):
            raise ValueError(f"{label} needs exactly one of the keys regex and json")
        self.definition = repr(sorted(spec.items()))
        self._source, self._path = _Source(label, spec), str(spec.get("json", ""))
        self._match = choice(f"{label}: match", spec.get("match", "last"), _MATCHES)
        self._regex = _pattern(label, spec["regex"]) if "regex" in spec else None
        if self._regex is not None and self._regex.groups != 1:
            raise ValueError(f"{label}: the regular expression must have one group, around the number")

    def read(self, folder: Path) -> Any:
        try:
            value = self._function(folder) if self._function else self._parse(self._source.read(folder))
        except (OSError, ValueError, LookupError) as error:  # what a reader meets in a crashed run's folder
            raise ModelError(f"{self._label} cannot be read: {error!r}") from None
        if value is None or not np.size(value) or not np.isfinite(value).all():
            raise ModelError(f"{self._label} is {value}")
        return value

    def _parse(self, text: str) -> Any:
        if self._regex is not None:
            found = self._regex.findall(text)
            if not found:
                raise ModelError(f"{self._label}: {self._regex.pattern!r} is not in {self._source.name}")
            wanted = {"first": found[:1], "last": found[-1:]}.get(self._match, found)
            return _MATCHES[self._match]([parse_number(word) for word in wanted])
        value = json.loads(text)
        for key in filter(None, self._path.split(".")):
            if not isinstance(value, list | dict):
                raise KeyError(key)
            value = value[int(key)] if isinstance(value, list) else value[key]
        if isinstance(value, list):
            return np.array([parse_number(str(item)) for item in value])
        return parse_number(str(value))


class Check:
    """A condition for a run to count: a formula, text that a file must or must not hold, or a function."""

    def __init__(self, spec: Any) -> None:
        self.formula = Formula(spec, "check") if isinstance(spec, str) else None
        self.spec, self._function = spec, spec if callable(spec) else None
        self._patterns: dict[str, re.Pattern[str]] = {}
        if isinstance(spec, Mapping):
            check_keys("check", spec, ("file", "require", "forbid"))
            self._source = _Source("check", spec)
            self._patterns = {key: _pattern("check", spec[key]) for key in ("require", "forbid") if key in spec}
        if not (self.formula or self._function or self._patterns):
            raise TypeError(f"a check must be a formula, a function, or a dict with require or forbid; got {spec!r}")

    def on_files(self, folder: Path) -> None:
        for key, pattern in self._patterns.items():
            found = pattern.search(self._source.read(folder))
            if key == "require" and not found:
                raise ModelError(f"check failed: {self._source.name} lacks {pattern.pattern!r}")
            if key == "forbid" and found:
                raise ModelError(f"check failed: {self._source.name} holds {found[0]!r}")

    def on_values(self, folder: Path, values: Mapping[str, Any]) -> None:
        if self.formula is not None and not np.all(np.nan_to_num(self.formula(**values))):
            raise ModelError(f"check failed: {self.formula.text}")
        if self._function is not None:
            verdict = self._function(folder, values)
            if verdict is not None and not verdict:
                raise ModelError(f"check failed: {getattr(self._function, '__name__', 'function')}")
