"""Users' functions: which names they take, and whether what they return is numbers."""

import dis
import inspect
import types
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from alhmc.arrays import Array, unmasked
from alhmc.checks import suggestion


class ByName:
    """A function that gets only the values that it names, or all of them if it takes **kwargs."""

    def __init__(self, function: Callable[..., Any], label: str) -> None:
        self.function, self._label = function, label
        try:
            parameters = list(inspect.signature(function).parameters.values())
        except (TypeError, ValueError):  # some builtins have no signature
            parameters = [inspect.Parameter("values", inspect.Parameter.VAR_KEYWORD)]
        if any(p.kind is p.POSITIONAL_ONLY and p.default is p.empty for p in parameters):
            raise TypeError(f"{label} must take its arguments by name, but has a positional-only one")
        named = [p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
        self.takes_all = any(p.kind is p.VAR_KEYWORD for p in parameters)
        self.names = [p.name for p in named]
        self.required = [p.name for p in named if p.default is p.empty]

    def takes(self, name: str) -> bool:
        return self.takes_all or name in self.names

    def check_variables(self, known: Iterable[str]) -> None:
        known = list(known)
        for name in self.required:
            if name not in known:
                raise ValueError(f"{self._label} takes the unknown name {name!r}.{suggestion(name, known)}")

    def __call__(self, values: Mapping[str, Any]) -> Any:
        return self.function(**{name: value for name, value in values.items() if self.takes(name)})


def uses(function: Any, name: str) -> bool:
    """False only if it is plain to see that a formula or a function does nothing with a value of this name."""
    if hasattr(function, "takes"):
        return bool(function.takes(name))
    if not isinstance(function, types.FunctionType):
        return True
    code = function.__code__
    is_declared = name in code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    if not is_declared or name in code.co_cellvars or {"locals", "vars", "eval", "exec"} & set(code.co_names):
        return True
    loads = (step.argval for step in dis.get_instructions(code) if "LOAD_FAST" in step.opname)
    return any(name == loaded or (isinstance(loaded, tuple) and name in loaded) for loaded in loads)


def as_numbers(output: Any, source: str) -> Array:
    if hasattr(output, "detach"):
        output = output.detach().numpy()
    try:
        values = np.asarray(unmasked(output))
    except ValueError:
        raise ValueError(f"{source} returned rows of different lengths") from None
    if values.dtype.kind == "b":
        raise TypeError(f"{source} returned True or False; return a number that is <= 0 for failure, as -1 and 1")
    if values.dtype.kind not in "fiu":
        raise TypeError(f"{source} must return real numbers, but returned {output!r:.80}")
    return values.astype(float)
