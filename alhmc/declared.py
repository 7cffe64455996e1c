"""Options as the fields of a dataclass, each declared once with its default and its check."""

from collections.abc import Callable, Mapping
from dataclasses import field, fields
from typing import Any

#: From an option's name and what the user gave, to the value that is used.
Check = Callable[[str, Any], Any]


def option(default: Any, check: Check) -> Any:
    """If the default is None, None needs no check."""
    return field(metadata={"default": default, "check": check})


def defaults_of(kind: type) -> dict[str, Any]:
    return {item.name: item.metadata["default"] for item in fields(kind) if "check" in item.metadata}


def checked_values(kind: type, arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Of all the options of `kind`. Other `arguments` are passed over, so a function can hand in its `locals()`."""
    values = {}
    for item in (item for item in fields(kind) if "check" in item.metadata):
        value = arguments.get(item.name, default := item.metadata["default"])
        values[item.name] = None if value is None and default is None else item.metadata["check"](item.name, value)
    return values
