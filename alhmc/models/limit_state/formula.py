"""Arithmetic formulas from users. They are parsed and walked, never passed to eval."""

import ast
import functools
import operator
import re
import unicodedata
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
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
_OVER_ELEMENTS: dict[str, Callable[..., Any]] = {"min": np.min, "max": np.max, "sum": np.sum, "mean": np.mean}
_LONGEST = 5000
_QUOTING = " A name with spaces or signs in it goes between backticks, as in `wind load`."
_TOKEN = re.compile(
    r"(?P<number>(?:\d[\d_]*\.?[\d_]*|\.\d[\d_]*)(?:[eE][+-]?\d+)?\w*)"
    r"|(?P<name>[^\W\d][\w\u0300-\u036f\u00b7]*|`[^`]+`)|.",
    re.DOTALL,
)

Term = Callable[[Mapping[str, Any]], Any]


class Formula(Described):
    """One expression, or several separated by commas, called with its variables as keywords.

    The points lie along the last axis of each, and the elements of an array along those before it.
    """

    def __init__(self, text: str, label: str = "formula") -> None:
        self.text, self._label = text, label
        self.variables: set[str] = set()
        self._names: list[str] = []
        if len(text) > _LONGEST:
            raise ValueError(f"{label} is longer than {_LONGEST} characters")
        try:
            body = ast.parse(self._as_python(), mode="eval").body
            parts = body.elts if isinstance(body, ast.Tuple) else [body]
            self._terms = [self._compile(part) for part in parts]
        except (SyntaxError, RecursionError, MemoryError, OverflowError) as error:
            cause = getattr(error, "msg", "too deep or too large").partition(". Perhaps")[0]
            raise ValueError(f"{label} {text!r} cannot be read: {cause}.{_QUOTING}") from None
        if not self._terms:
            raise ValueError(f"{label} is empty")
        self.is_a_comparison = any(isinstance(part, ast.Compare) for part in parts)

    def __call__(self, /, **values: Any) -> Any:
        numbers = {name: np.asarray(values.get(_declared(name, values), np.pi), dtype=float) for name in self.variables}
        with np.errstate(all="ignore"):  # NaN is a failed run
            results = [term(numbers) for term in self._terms]
        return results[0] if len(results) == 1 else tuple(results)

    def at_point(self, values: Mapping[str, Any]) -> Any:
        """With the values of one point, of which some may be arrays."""
        found = self(**{name: np.asarray(value)[..., None] for name, value in values.items() if self.takes(name)})
        parts = [np.asarray(part).ravel() for part in (found if isinstance(found, tuple) else [found])]
        return np.concatenate(parts)

    def __reduce__(self) -> tuple[Any, ...]:
        return Formula, (self.text, self._label)

    def check_variables(self, known: Iterable[str]) -> None:
        known = list(known)
        for name in sorted(name for name in self.variables if _declared(name, known) not in {*known, "pi"}):
            is_a_piece = any(name in other and other in self.text and not other.isidentifier() for other in known)
            hint = _QUOTING if is_a_piece else suggestion(name, known)
            raise ValueError(f"{self._label} uses the unknown name {name!r}.{hint}")

    @property
    def definition(self) -> str:
        return "".join(self.text.split())

    def parts(self) -> Parts:
        return {"": f"{VALUE}:{digest(self.definition)}"}

    def takes(self, name: str) -> bool:
        return any(name in (own, unicodedata.normalize("NFKC", own)) for own in self.variables)

    def _as_python(self) -> str:
        """With a stand-in for each name, since Python refuses lambda and yield, and takes ϕ for φ."""
        pieces: list[str] = []
        is_call = [False]
        tokens = list(_TOKEN.finditer(self.text))
        for index, token in enumerate(tokens):
            piece = token[0]
            if token.lastgroup == "name":
                piece = piece.strip("`")
                self._names += [piece] * (piece not in self._names)
                piece = f"_{self._names.index(piece)}_"
            elif piece == "(":
                is_call.append(next((p for p in reversed(pieces) if not p.isspace()), "").endswith("_"))
            elif piece == ")" and len(is_call) > 1:
                is_call.pop()
            elif piece == "," and not is_call[-1] and index:
                self._refuse_decimal_comma(tokens[index - 1][0], self.text[token.end() :])
            pieces.append("**" if piece == "^" else piece)
        return " ".join("".join(pieces).split())

    def _refuse_decimal_comma(self, before: str, after: str) -> None:
        if before.isdigit() and (digits := re.match(r"\d+", after)):
            raise ValueError(
                f"{self._label} has a decimal comma in {before},{digits[0]}: write {before}.{digits[0]}, "
                "or put a space after a comma that parts two failure modes"
            )

    def _as_written(self, node: ast.expr) -> str:
        return re.sub(r"_(\d+)_", lambda match: self._names[int(match[1])], ast.unparse(node))

    def _checked_for_overflow(self, term: Term, node: ast.expr) -> Term:
        """A part without variables that overflows is a mistake, whereas a variable may drive g to infinity."""
        try:
            with np.errstate(all="ignore", over="raise"):
                term({})
        except KeyError:
            pass
        except FloatingPointError:
            raise ValueError(f"{self._label}: {self._as_written(node)} overflows, since it is above 1e308") from None
        return term

    def _compile(self, node: ast.expr) -> Term:
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                constant = np.float64(value)  # so that 9**9**9 overflows instead of taking for ever
                return lambda _: constant
            case ast.Name():
                name = self._as_written(node)
                self.variables.add(name)
                return lambda values: values[name]
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return self._checked_for_overflow(self._apply(_OPERATORS[type(op)], [left, right]), node)
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                return self._apply(_OPERATORS[type(op)], [operand])
            case ast.Compare(left=left, ops=ops, comparators=rest) if all(type(op) in _OPERATORS for op in ops):
                tests = [_OPERATORS[type(op)] for op in ops]
                return self._apply(functools.partial(_chained, tests), [left, *rest])
            case ast.Call(func=ast.Name() as name, args=arguments, keywords=[]):
                call = self._apply(self._function(self._as_written(name), len(arguments)), arguments)
                return self._checked_for_overflow(call, node)
        raise ValueError(f"{self._label} may hold only arithmetic, not {self._as_written(node)!r}.{_QUOTING}")

    def _function(self, name: str, count: int) -> Callable[..., Any]:
        if name in _ONE_ARGUMENT and count == 1:
            return _ONE_ARGUMENT[name]
        if name in _SEVERAL_ARGUMENTS and count > 1:
            return lambda *values: functools.reduce(_SEVERAL_ARGUMENTS[name], values)
        if name in _OVER_ELEMENTS and count == 1:
            return lambda array: _OVER_ELEMENTS[name](array, axis=tuple(range(np.ndim(array) - 1)))
        known = [*_ONE_ARGUMENT, *_SEVERAL_ARGUMENTS, *_OVER_ELEMENTS]
        if name in known:
            raise ValueError(f"{self._label}: {name} cannot take {count} arguments")
        raise ValueError(f"{self._label} calls the unknown function {name!r}.{suggestion(name, known)}")

    def _apply(self, function: Callable[..., Any], arguments: list[ast.expr]) -> Term:
        terms = [self._compile(argument) for argument in arguments]
        return lambda values: function(*[term(values) for term in terms])


class NamedFormulas:
    """A formula for each failure mode, by its name."""

    def __init__(self, texts: Mapping[str, str]) -> None:
        self._formulas = {mode: Formula(text, f"limit_state {mode!r}") for mode, text in texts.items()}
        self.text = "\n".join(f"{mode}: {text}" for mode, text in texts.items())
        self.variables = {name for formula in self._formulas.values() for name in formula.variables}

    @property
    def formulas(self) -> list[Formula]:
        return list(self._formulas.values())

    def takes(self, name: str) -> bool:
        return any(formula.takes(name) for formula in self._formulas.values())

    def __iter__(self) -> Iterator[str]:
        return iter(self._formulas)

    def __call__(self, /, **values: Any) -> dict[str, Any]:
        shape = np.shape(next(iter(values.values())))
        results = {mode: formula(**values) for mode, formula in self._formulas.items()}
        return {mode: g if isinstance(g, tuple) else np.broadcast_to(g, shape) for mode, g in results.items()}

    def check_variables(self, known: Iterable[str]) -> None:
        known = list(known)
        for formula in self._formulas.values():
            formula.check_variables(known)


def _declared(name: str, known: Container[str]) -> str:
    """As it is written, or else in its usual form: the micro sign also serves for a variable named by the Greek mu."""
    return name if name in known else unicodedata.normalize("NFKC", name)


def _chained(tests: list[Callable[..., Any]], *values: Any) -> Any:
    """1 where every comparison holds, else 0."""
    holds = [test(a, b) for test, a, b in zip(tests, values, values[1:], strict=False)]
    return functools.reduce(np.logical_and, holds) * np.float64(1)
