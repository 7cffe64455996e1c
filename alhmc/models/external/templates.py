"""Solver input with placeholders such as {{E}}, {{E:.6f}}, {{E:fit8}} or {{-b*h^3/12}}."""

import functools
import math
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from alhmc.checks import suggestion
from alhmc.models.errors import ModelError
from alhmc.models.external.number_formats import NumberFormat
from alhmc.models.limit_state.formula import Formula
from alhmc.text import reversibly_decoded

_BRACES = re.compile(r"\{\{[ \t]*([^{}:\s\"'][^{}:\r\n]*?)[ \t]*(?::([^{}\r\n]*?)[ \t]*)?\}\}")
_UNCLOSED = re.compile(r"\{\{[ \t]*[-+]?([^\W\d]\w*)(?![^\r\n]*\}[ \t]*\})|\{\{[ \t]*([^\W\d]\w*)[^{}\r\n]*\}[ \t]+\}")
_NAME = re.compile(r"[^\W\d]\w*")


@functools.lru_cache(maxsize=1000)  # a deck may repeat one thousands of times
def _formula_of(text: str) -> Formula:
    return Formula(text, "Its formula")


class Placeholder:
    def __init__(self, match: re.Match[str], label: str, line: int) -> None:
        self.written, self.span, self._content = match[0], match.span(), match[1]
        self.line, self.place = line, f"{label}, line {line}"
        self._trouble, self._has_format = "", bool(match[2])
        try:
            self._formula: Formula | None = _formula_of(self._content)
        except ValueError as error:  # it may still be the name of a variable
            self._formula, self._trouble = None, f" {error}"
        #: Nested braces in JSON or Tcl data are left alone.
        self.is_data = not (_NAME.match(self._content) or (self._formula and self._formula.variables))
        beside = match.string[max(match.start() - 1, 0) : match.start()] + match.string[match.end() : match.end() + 1]
        try:
            self._format = NumberFormat("" if self.is_data else match[2] or "", is_in_a_field="," not in beside)
        except ValueError as error:
            raise ValueError(f"{self.place}: {error}") from None

    def takes(self, name: str) -> bool:
        return name == self._content or (self._formula is not None and self._formula.takes(name))

    def check_variables(self, names: list[str]) -> None:
        if self._content in names or (self.is_data and not set(_NAME.findall(self._content)) & set(names)):
            return
        hint = self._trouble
        if self._formula is not None and "," in re.sub(r"\(.*\)", "", self._content):
            hint = " A placeholder holds one number; its format follows a colon."
        elif self._formula is not None:
            try:
                return self._formula.check_variables(names)
            except ValueError as error:
                hint = "" if _NAME.fullmatch(self._content) else f" {error}"
        hint = hint if self._formula and hint else suggestion(self._content, names) or hint
        raise ValueError(f"{self.place}: unknown placeholder {self.written}.{hint}")

    def value(self, values: Mapping[str, Any]) -> float:
        if self._content in values or self._formula is None:
            return float(values[self._content])
        return float(self._formula.at_point(values)[0])

    def text(self, values: Mapping[str, float]) -> str:
        if not self._has_format and type(values.get(self._content)) is int:  # a seed
            return str(values[self._content])
        if not math.isfinite(value := self.value(values)):
            raise ModelError(f"{self.place}: {self.written} is {value}")
        try:
            return self._format(value)
        except ValueError as error:
            raise ValueError(f"{self.place}: {self.written}: {error}") from None


class Template:
    def __init__(self, text: str, label: str, encoding: str = "utf-8") -> None:
        self.text, self.label, self.encoding = text, label, encoding
        self._braces: list[Placeholder] = []
        for match in _BRACES.finditer(text):
            line, start = (self._braces[-1].line, self._braces[-1].span[0]) if self._braces else (1, 0)
            self._braces.append(Placeholder(match, label, line + text.count("\n", start, match.start())))
        self.placeholders = [one for one in self._braces if not one.is_data]

    @classmethod
    def read(cls, path: Path) -> "Template":
        try:
            data = path.read_bytes()
        except OSError as error:
            raise ValueError(f"template {path} cannot be read: {error.strerror}") from None
        text, encoding = reversibly_decoded(data)
        return cls(text, f"template {path}", encoding)

    def takes(self, name: str) -> bool:
        return any(placeholder.takes(name) for placeholder in self.placeholders)

    def check_variables(self, names: Iterable[str]) -> None:
        names = list(names)
        for placeholder in self._braces:
            placeholder.check_variables(names)
        rest = _BRACES.sub("", self.text)
        for match in _UNCLOSED.finditer(rest):
            if (match[1] or match[2]) in names:
                line = rest.count("\n", 0, match.start()) + 1
                raise ValueError(f"{self.label}, line {line}: the placeholder {match[0]} is not closed by }}}}")

    def fill(self, values: Mapping[str, float]) -> str:
        pieces, end = [], 0
        for placeholder in self.placeholders:
            pieces += [self.text[end : placeholder.span[0]], placeholder.text(values)]
            end = placeholder.span[1]
        return "".join([*pieces, self.text[end:]])

    def write(self, path: Path, values: Mapping[str, float]) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.unlink(missing_ok=True)  # it may be a copied file that is linked to another
        path.write_bytes(self.fill(values).encode(self.encoding))


def names_in_braces(text: str) -> set[str]:
    return {name for match in _BRACES.finditer(text) for name in (match[1], *_NAME.findall(match[1]))}
