"""Checkpoints, which save the state of the loop's parts in the journal and restore it."""

from collections.abc import Iterable, Mapping
from dataclasses import field, fields
from typing import Any


def stored(key: str, default: Any) -> Any:
    """Declare a dataclass field that the journal saves. Its `key` is part of the file format, and must never change."""
    if isinstance(default, list):
        return field(default_factory=default.copy, metadata={"key": key})
    return field(default=default, metadata={"key": key})


def checkpoint_of(parts: Iterable[Any]) -> dict[str, Any]:
    """Return the values of the `stored` fields of these dataclasses, by key."""
    return {key: getattr(part, name) for key, (part, name) in _places(parts).items()}


def restore_from(checkpoint: Mapping[str, Any], parts: Iterable[Any]) -> None:
    """Set the `stored` fields of these dataclasses from a checkpoint.

    A field that the checkpoint lacks keeps its default. This can happen if an earlier release wrote the checkpoint.
    """
    for key, (part, name) in _places(parts).items():
        setattr(part, name, checkpoint.get(key, getattr(part, name)))


def _places(parts: Iterable[Any]) -> dict[str, tuple[Any, str]]:
    places: dict[str, tuple[Any, str]] = {}
    for part in parts:
        for item in (item for item in fields(part) if "key" in item.metadata):
            if (key := item.metadata["key"]) in places:
                raise ValueError(f"{type(part).__name__} and {type(places[key][0]).__name__} both store {key!r}")
            places[key] = part, item.name
    return places
