"""A reliability problem: random inputs and a limit state."""

import hashlib
import inspect
from collections.abc import Callable
from typing import Any

from alhmc.checks import choice, suggestion
from alhmc.inputs.conversion import as_inputs
from alhmc.models.command import Command
from alhmc.models.formula import Formula


class Problem:
    """Random inputs and a limit state g; the structure fails where g <= 0.

    `limit_state` gets one float64 vector of physical values, keyword arguments if `named`, or an (n, d) array
    if `vectorized` (keyword columns if both). It returns one value per sample, or one for each failure mode,
    which `system` ("series" or "parallel") combines. NaN or a raised `ModelError` is a failed run.

    `gradient` is a callable with the same convention that gives dg/dx in physical units, or "autograd" if
    `limit_state` is written in torch.
    """

    def __init__(
        self,
        inputs: Any,
        limit_state: Callable[..., Any],
        *,
        vectorized: bool = False,
        named: bool = False,
        gradient: Callable[..., Any] | str | None = None,
        system: str = "series",
        name: str | None = None,
    ) -> None:
        self.inputs = as_inputs(inputs)
        if not callable(limit_state):
            raise TypeError(f"limit_state must be callable, got {limit_state!r}")
        if not (gradient is None or callable(gradient) or (isinstance(gradient, str) and gradient == "autograd")):
            raise ValueError(f"gradient must be a callable, 'autograd' or None, got {gradient!r}")
        if name is not None and not isinstance(name, str):
            raise TypeError(f"name must be text, got {name!r}")
        if isinstance(limit_state, Command):
            if vectorized or gradient == "autograd":
                raise ValueError("a Command runs one point at a time: it takes neither vectorized nor autograd")
            limit_state._check_variables(self.inputs.names)
            named = True
        else:
            _check_signature(limit_state, self.inputs.names if named else None)
        self.limit_state, self.gradient, self.name = limit_state, gradient, name
        self.vectorized, self.named = bool(vectorized), bool(named)
        self.system = choice("system", system, ("series", "parallel"))
        self.reference: float | None = None

    def __repr__(self) -> str:
        return f"Problem({self.name or 'unnamed'}, {self.inputs!r})"

    def _identity(self) -> dict[str, Any]:
        """What a journal compares: `definition` must not change, and a change of `source` is reported."""
        model = self.limit_state
        definition = model._definition() if isinstance(model, Command | Formula) else None
        try:
            source = _digest(inspect.getsource(model))
        except (OSError, TypeError):
            source = None
        return {"name": self.name, "definition": definition and _digest(definition), "source": source}


def identity_of(problem: Problem) -> dict[str, Any]:
    return problem._identity()


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:16]


def _check_signature(function: Callable[..., Any], names: tuple[str, ...] | None) -> None:
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):  # some builtins have none
        return
    try:
        signature.bind(None) if names is None else signature.bind(**dict.fromkeys(names))
    except TypeError as error:
        if names is None:
            raise TypeError(
                f"limit_state must take one array, but its signature is {signature}; "
                "pass named=True to get the variables as keyword arguments"
            ) from None
        unknown = [parameter for parameter in signature.parameters if parameter not in names]
        hint = suggestion(unknown[0], names) if unknown else ""
        raise TypeError(f"limit_state{signature} cannot take the variables {list(names)}: {error}.{hint}") from None
