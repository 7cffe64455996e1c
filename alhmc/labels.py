"""Tables with labels, such as those of pandas, which is not imported."""

from collections.abc import Sequence
from typing import Any

from alhmc.checks import suggestion


def text_labels(table: Any, axis: str) -> list[str] | None:
    """The `index` or `columns` of a table, unless they are mere positions."""
    labels = getattr(table, axis, None)
    if labels is None or callable(labels):  # a list's index is a method
        return None
    return list(labels) if all(isinstance(label, str) for label in labels) else None


def positions(label: str, labels: list[str] | None, names: Sequence[str]) -> list[int] | None:
    """Where each name stands among the labels. None if no label speaks against going by position."""
    if labels is None or not set(labels) & set(names):
        return None
    if len(labels) == len(names) and all(
        own == name or own not in names for own, name in zip(labels, names, strict=True)
    ):
        return None if set(labels) != set(names) else list(range(len(names)))
    for name in names:
        if name not in labels:
            raise ValueError(f"{label} has labels, but not {name!r}.{suggestion(name, set(labels) - set(names))}")
        if labels.count(name) > 1:
            raise ValueError(f"{label} has the label {name!r} more than once")
    return [labels.index(name) for name in names]
