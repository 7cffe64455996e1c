"""Tables with labels, such as those of pandas, which is not imported."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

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


def is_labelled(table: Any) -> bool:
    """Whether it is a Series or a DataFrame, or an object that behaves as they do."""
    return hasattr(table, "iloc") and hasattr(table, "index")


def names_in(table: Any) -> list[str] | None:
    """Return the text labels of the columns of a DataFrame, or of the entries of a Series."""
    return text_labels(table, "columns" if hasattr(table, "columns") else "index")


def as_mapping(given: Any) -> Any:
    """Turn a Series or a DataFrame with text labels into a dict by them. Anything else is returned as it is."""
    if not is_labelled(given) or not (names := names_in(given)):
        return given
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"a table has the label {repeated[0]!r} more than once")
    return dict(given.items())


def in_order(label: str, table: Any, names: Sequence[str]) -> Any:
    """Put the columns of a DataFrame, or the entries of a Series, in the order of `names` if they are labelled so."""
    order = positions(label, names_in(table), names)
    return table if order is None else np.asarray(table)[..., order]


def rows_like(label: str, table: Any, reference: Any) -> Any:
    """Return the rows of `table` that go with those of `reference`, in its order, if both have an index.

    They are matched by their labels, as pandas itself would match them. If the labels cannot be matched, positions
    count provided that the two have no label in common, or that one of them merely numbers its rows from 0.
    """
    if not (is_labelled(table) and is_labelled(reference)) or table.index.equals(reference.index):
        return table
    own, wanted = list(table.index), list(reference.index)
    places = {key: place for place, key in enumerate(own)}
    missing = [key for key in wanted if key not in places]
    is_repeated = len(places) < len(own) or len(set(wanted)) < len(wanted)
    if not missing and not is_repeated:
        return table.iloc[[places[key] for key in wanted]]
    if len(missing) == len(wanted) or list(range(len(own))) in (own, wanted):
        return table
    cause = f"has no row with the label {missing[0]!r}" if missing else "cannot be matched by row labels that repeat"
    raise ValueError(f"{label} {cause}; give it as a list or an array if its rows are meant to go by position")
