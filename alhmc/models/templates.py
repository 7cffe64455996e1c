"""Solver input with placeholders such as {{E}} or {{E:.6f}}."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from alhmc.checks import suggestion
from alhmc.text import encoding_of

# At most 20 characters: CalculiX cuts longer numbers silently.
DEFAULT_FORMAT = ".12e"
# A name cannot start with a digit, quote or sign, so nested braces in JSON or Tcl data are left alone.
_PLACEHOLDER = re.compile(r"\{\{[ \t]*([^\W\d][^{}:\r\n]*?)[ \t]*(?::([^{}\r\n]*?)[ \t]*)?\}\}")


class Template:
    def __init__(self, text: str, label: str, encoding: str = "utf-8") -> None:
        self.text, self.label, self.encoding = text, label, encoding
        for match in _PLACEHOLDER.finditer(text):
            try:
                format(1.0, match[2] or DEFAULT_FORMAT)
            except ValueError:
                raise ValueError(f"{self._place(match)}: {match[2]!r} is not a number format such as .6e") from None

    @classmethod
    def read(cls, path: Path) -> "Template":
        try:
            data = path.read_bytes()
        except OSError as error:
            raise ValueError(f"template {path} cannot be read: {error.strerror}") from None
        encoding = encoding_of(data)
        return cls(data.decode(encoding), f"template {path}", encoding)

    @property
    def variables(self) -> set[str]:
        return {match[1] for match in _PLACEHOLDER.finditer(self.text)}

    def check_variables(self, names: Iterable[str]) -> None:
        names = list(names)
        for match in _PLACEHOLDER.finditer(self.text):
            if match[1] not in names:
                raise ValueError(f"{self._place(match)}: unknown placeholder {match[0]}.{suggestion(match[1], names)}")

    def fill(self, values: Mapping[str, float]) -> str:
        return _PLACEHOLDER.sub(lambda match: format(float(values[match[1]]), match[2] or DEFAULT_FORMAT), self.text)

    def write(self, path: Path, values: Mapping[str, float]) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(self.fill(values).encode(self.encoding))

    def _place(self, match: re.Match[str]) -> str:
        line = self.text.count("\n", 0, match.start()) + 1
        return f"{self.label}, line {line}"
