"""Arithmetic formulas from users. They are parsed and walked, never passed to eval."""

import ast
import functools
import operator
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from alhmc.checks import suggestion
from alhmc.models.fingerprint import VALUE, Described, Parts, digest

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}
_ONE_ARGUMENT = {
    **{name: getattr(np, name) for name in ("abs", "sqrt", "exp", "log", "log10", "sin", "cos", "tan", "tanh")},
    **{"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan},
}
_SEVERAL_ARGUMENTS = {"min": np.minimum, "max": np.maximum, "hypot": np.hypot}
_LONGEST = 5000

Term = Callable[[Mapping[str, Any]], Any]


class Formula(Described):
    """One expression, or several separated by commas, called with its variables as keywords."""

    def __init__(self, text: str, label: str = "formula") -> None:
        self.text, self._label = text, label
        self.variables: set[str] = set()
        if len(text) > _LONGEST:
            raise ValueError(f"{label} is longer than {_LONGEST} characters")
        try:
            body = ast.parse(" ".join(text.replace("^", "**").split()), mode="eval").body
            self._terms = [self._compile(part) for part in (body.elts if isinstance(body, ast.Tuple) else [body])]
        except (SyntaxError, RecursionError, MemoryError, OverflowError) as error:
            raise ValueError(
                f"{label} {text!r} cannot be read: {getattr(error, 'msg', 'too deep or too large')}"
            ) from None
        if not self._terms:
            raise ValueError(f"{label} is empty")

    def __call__(self, /, **values: Any) -> Any:
        numbers = {name: np.asarray(values.get(name, np.pi), dtype=float) for name in self.variables}
        with np.errstate(all="ignore"):  # NaN is a failed run
            results = [term(numbers) for term in self._terms]
        return results[0] if len(results) == 1 else tuple(results)

    def __reduce__(self) -> tuple[Any, ...]:
        return Formula, (self.text, self._label)

    def check_variables(self, known: Iterable[str]) -> None:
        known = list(known)
        for name in sorted(self.variables - {*known, "pi"}):
            raise ValueError(f"{self._label} uses the unknown name {name!r}.{suggestion(name, known)}")

    @property
    def definition(self) -> str:
        return "".join(self.text.split())

    def parts(self) -> Parts:
        return {"": f"{VALUE}:{digest(self.definition)}"}

    def _compile(self, node: ast.expr) -> Term:
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                constant = np.float64(value)  # so that 9**9**9 overflows instead of taking for ever
                return lambda _: constant
            case ast.Name(id=name):
                self.variables.add(name)
                return lambda values: values[name]
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return self._apply(_OPERATORS[type(op)], [left, right])
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                return self._apply(_OPERATORS[type(op)], [operand])
            case ast.Compare(left=left, ops=ops, comparators=rest) if all(type(op) in _OPERATORS for op in ops):
                tests = [_OPERATORS[type(op)] for op in ops]
                return self._apply(functools.partial(_chained, tests), [left, *rest])
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return self._apply(self._function(name, len(arguments)), arguments)
        raise ValueError(f"{self._label} may hold only arithmetic, not {ast.unparse(node)!r}")

    def _function(self, name: str, count: int) -> Callable[..., Any]:
        if name in _ONE_ARGUMENT and count == 1:
            return _ONE_ARGUMENT[name]
        if name in _SEVERAL_ARGUMENTS and count > 1:
            return lambda *values: functools.reduce(_SEVERAL_ARGUMENTS[name], values)
        known = [*_ONE_ARGUMENT, *_SEVERAL_ARGUMENTS]
        if name in known:
            raise ValueError(f"{self._label}: {name} cannot take {count} arguments")
        raise ValueError(f"{self._label} calls the unknown function {name!r}.{suggestion(name, known)}")

    def _apply(self, function: Callable[..., Any], arguments: list[ast.expr]) -> Term:
        terms = [self._compile(argument) for argument in arguments]
        return lambda values: function(*(term(values) for term in terms))


class NamedFormulas:
    """A formula for each failure mode, by its name."""

    def __init__(self, texts: Mapping[str, str]) -> None:
        self._formulas = {mode: Formula(text, f"limit_state {mode!r}") for mode, text in texts.items()}
        self.variables = {name for formula in self._formulas.values() for name in formula.variables}

    def __call__(self, /, **values: Any) -> dict[str, Any]:
        shape = np.shape(next(iter(values.values())))
        results = {mode: formula(**values) for mode, formula in self._formulas.items()}
        return {mode: g if isinstance(g, tuple) else np.broadcast_to(g, shape) for mode, g in results.items()}

    def check_variables(self, known: Iterable[str]) -> None:
        known = list(known)
        for formula in self._formulas.values():
            formula.check_variables(known)


def _chained(tests: list[Callable[..., Any]], *values: Any) -> Any:
    """1 where every comparison holds, else 0."""
    holds = [test(a, b) for test, a, b in zip(tests, values, values[1:], strict=False)]
    return functools.reduce(np.logical_and, holds) * np.float64(1)
