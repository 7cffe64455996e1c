"""The question put to a model: the limit state, which turns outputs and inputs into margins at no cost."""

import unicodedata
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from alhmc.arrays import Array
from alhmc.labels import as_mapping, names_of_modes
from alhmc.models.errors import ModelError
from alhmc.models.fingerprint import Parts, fingerprint
from alhmc.models.limit_state.formula import Formula
from alhmc.models.limit_state.signatures import ByName, as_numbers, uses
from alhmc.models.runs import Names, Outputs, Runs, element_names

LimitStateForm = str | Callable[..., Any] | Mapping[str, str | Callable[..., Any]]
#: (n, k) margins, and their names if they have any.
Margins = tuple[Array, Names | None]
Values = Mapping[str, Array]
# A function written for one point is tried on whole columns from this many points on, and compared at a few.
_WORTH_BROADCASTING, _FIRST_COMPARED = 24, 12


def margins_from(result: Any, to_columns: Callable[[Any], Array]) -> Margins:
    """From a number or array, a sequence of these, or a dict of them by mode."""
    if isinstance(result, Mapping):
        return joined({name: margins_from(part, to_columns) for name, part in checked_modes(result).items()})
    if isinstance(result, tuple | list) and result:
        return np.hstack([margins_from(part, to_columns)[0] for part in result]), None
    columns = to_columns(as_numbers(result, "limit_state"))
    if not columns.size:
        raise ValueError("limit_state returned no value")
    return columns, None


def by_mode(result: Any, vectorized: bool) -> Any:
    """Return a DataFrame of many points, or a Series of one, as a dict if its labels name several modes."""
    return as_mapping(result) if names_of_modes(result, has_rows=vectorized) else result


def checked_modes(modes: Mapping[Any, Any]) -> Mapping[str, Any]:
    if not modes or not all(isinstance(name, str) and name for name in modes):
        raise TypeError(f"limit_state: a dict needs the names of its failure modes as keys, got {list(modes)}")
    return modes


def joined(modes: Mapping[str, Margins]) -> Margins:
    names = [element_names(name, g.shape[1], g.shape[1] > 1) for name, (g, _) in modes.items()]
    return np.hstack([g for g, _ in modes.values()]), tuple(name for group in names for name in group)


def _on_columns(function: Callable[[Values], Any], values: Values, count: int) -> Margins:
    """With the points along the last axis, so that a number and an array output combine as they do at one point."""

    def to_columns(result: Array) -> Array:
        if result.shape == (count,):
            return result[:, None]
        return np.broadcast_to(result, (*result.shape[:-1], count)).reshape(-1, count).T

    return margins_from(function({name: _points_last(value) for name, value in values.items()}), to_columns)


def _points_last(value: Array) -> Array:
    # moveaxis would take longer than many a formula.
    return value if value.ndim == 1 else value.transpose(*range(1, value.ndim), 0)


class _FormulaTerm:
    def __init__(self, text: str, label: str) -> None:
        self.source = Formula(text, label)
        self.required = sorted(self.source.variables - {"pi"})
        self.takes = self.source.takes

    def __call__(self, values: Values, count: int, lenient: bool) -> Margins:
        return _on_columns(lambda columns: self.source(**columns), values, count)


class _FunctionTerm:
    def __init__(self, function: Callable[..., Any], label: str, vectorized: bool) -> None:
        self.source = ByName(function, label)
        self.required, self.takes = self.source.required, self.source.takes
        self._vectorized = vectorized
        self._broadcasts: bool | None = None

    def __call__(self, values: Values, count: int, lenient: bool) -> Margins:
        values = {name: value.copy() for name, value in values.items() if self.takes(name)}
        if self._vectorized:
            return margins_from(
                by_mode(self.source(values), True), lambda result: by_point(result, count, "limit_state")
            )
        if count >= _WORTH_BROADCASTING and self._broadcasts is not False:
            margins = self._by_broadcasting(values, count)
            self._broadcasts = margins is not None
            if margins is not None:
                return margins
        return self._point_by_point(values, range(count), lenient)

    def _by_broadcasting(self, values: Values, count: int) -> Margins | None:
        rows = np.linspace(0, count - 1, 2 if self._broadcasts else _FIRST_COMPARED).astype(int)
        expected = self._point_by_point(values, rows, lenient=True)[0]
        try:
            with np.errstate(all="ignore"):
                g, names = _on_columns(self.source, {name: value.copy() for name, value in values.items()}, count)
        except Exception:  # an `if`, the math module, or anything else that wants one number
            return None
        agrees = g[rows].shape == expected.shape and np.allclose(g[rows], expected, 1e-9, 0, equal_nan=True)
        return (g, names) if agrees else None

    def _point_by_point(self, values: Values, rows: Iterable[int], lenient: bool) -> Margins:
        found: list[Array] = []
        names = None
        for row in rows:
            point = {name: value[row].copy() if value.ndim > 1 else value[row] for name, value in values.items()}
            try:
                g, names = margins_from(by_mode(self.source(point), False), lambda result: result.reshape(1, -1))
            except (ArithmeticError, ValueError, ModelError):
                if not lenient:
                    raise
                g = np.full((1, 1), np.nan)
            found.append(g[0])
        return np.array(np.broadcast_arrays(*found) if lenient else found), names


def by_point(result: Array, count: int, source: str) -> Array:
    """What a vectorized function returned, as (count, k)."""
    if result.ndim and len(result) != count:
        raise ValueError(f"{source} must return shape ({count},) or ({count}, k), but returned shape {result.shape}")
    return result.reshape(count, -1) if result.ndim else np.full((count, 1), result)


class Question:
    """A formula, a function of outputs and inputs by name, or a dict of these by mode."""

    def __init__(self, limit_state: LimitStateForm, vectorized: bool = False, label: str = "limit_state") -> None:
        self._is_named = isinstance(limit_state, Mapping)
        given = checked_modes(limit_state) if isinstance(limit_state, Mapping) else {"": limit_state}
        self._terms: dict[str, _FormulaTerm | _FunctionTerm] = {}
        for mode, form in given.items():
            own = f"{label} {mode!r}" if mode else label
            if isinstance(form, str):
                self._terms[mode] = _FormulaTerm(form, own)
            elif callable(form):
                self._terms[mode] = _FunctionTerm(form, own, vectorized)
            else:
                raise TypeError(f"{own} must be a formula or a function, got {form!r}")
        #: By mode, as they were given.
        self.forms: Mapping[str, Any] = given
        #: The names of the modes, if they are known before a run.
        self.modes = list(given) if self._is_named else None
        #: The names of inputs and outputs without which it cannot be applied.
        self.required = list(dict.fromkeys(name for term in self._terms.values() for name in term.required))

    def takes(self, name: str) -> bool:
        return any(term.takes(name) for term in self._terms.values())

    def uses(self, name: str) -> bool:
        """A function may take a value and do nothing with it."""
        sources = [term.source for term in self._terms.values() if term.takes(name)]
        return self.takes(name) and any(uses(getattr(source, "function", source), name) for source in sources)

    @property
    def formulas(self) -> list[Formula]:
        return [term.source for term in self._terms.values() if isinstance(term.source, Formula)]

    def check_variables(self, known: Iterable[str]) -> None:
        known = list(known)
        for term in self._terms.values():
            term.source.check_variables(known)

    def can_answer(self, known: Iterable[str]) -> bool:
        """Whether these inputs and outputs are all that it needs."""
        known = set(known)
        return all(name in known or unicodedata.normalize("NFKC", name) in known for name in self.required)

    def margins(self, values: Values, count: int, lenient: bool = False) -> Margins:
        """At `count` points, which lie along the first axis. If `lenient`, a function that fails there gives NaN."""
        modes = {mode: term(values, count, lenient) for mode, term in self._terms.items()}
        return joined(modes) if self._is_named else modes[""]

    def answer(self, names: Names, x: Array, outputs: Outputs) -> Runs:
        """Finished runs of the model, judged by this limit state."""
        for name in outputs.keys() & set(names):
            raise ValueError(f"output {name!r} has the name of an input")
        self.check_variables([*names, *outputs])
        errors = {
            row: f"output {name!r} is NaN"
            for name, values in outputs.items()
            if self.takes(name)
            for row in np.flatnonzero(np.isnan(values).reshape(len(x), -1).any(axis=1)).tolist()
        }
        if len(errors) == len(x):
            return Runs(np.full((len(x), 1), np.nan), errors=errors)
        try:
            g, modes = self.margins({**dict(zip(names, x.T, strict=True)), **outputs}, len(x))
        except ModelError as error:
            runs = Runs.failed(len(x), str(error) or "ModelError")
        else:
            g = np.array(g)
            g[list(errors)] = np.nan
            runs = Runs.checked(g, names=modes)
        runs.errors.update(errors)
        runs.outputs = outputs
        return runs

    def fingerprint(self) -> Parts:
        parts: Parts = {}
        for mode, term in self._terms.items():
            label = f"limit_state[{mode!r}]" if mode else "limit_state"
            is_formula = isinstance(term.source, Formula)
            parts |= fingerprint(label, term.source if is_formula else term.source.function)  # type: ignore[union-attr]
        return parts | fingerprint("the order of the modes", tuple(self._terms))

    @property
    def text(self) -> str:
        """For people: the formulas, and the names of the functions."""
        texts = {
            mode: term.source.text
            if isinstance(term.source, Formula)
            else getattr(term.source.function, "__name__", "a function")
            for mode, term in self._terms.items()
        }
        return "; ".join(f"{mode}: {text}" if mode else text for mode, text in texts.items())


class OutputsAsMargins(Question):
    """The question of a Command without a limit state."""

    def __init__(self, outputs: list[str]) -> None:
        super().__init__(lambda **values: {name: values[name] for name in outputs})
        self.required = self.modes = outputs
        self.forms = {"": ", ".join(outputs)}

    def takes(self, name: str) -> bool:
        return name in self.required

    def fingerprint(self) -> Parts:
        return fingerprint("limit_state", tuple(self.required))

    @property
    def text(self) -> str:
        return ", ".join(self.required)
