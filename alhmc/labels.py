"""Matching the labels of pandas objects to names and to each other. pandas itself is not imported.

Every public argument that may be a Series or a DataFrame passes through one of the functions here. Text labels are
matched to the names of variables or modes, and the rows of two tables are matched by their index. Positions count
only where no label says otherwise.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from alhmc.checks import suggestion

_UNIT = re.compile(r"\s*[(\[][^()\[\]]*[^()\[\]\d][^()\[\]]*[)\]]$")
_ENDS = [("low", "high"), ("lower", "upper"), ("min", "max")]


def is_labelled(table: Any) -> bool:
    """Return whether this is a Series or a DataFrame, or an object that behaves as they do."""
    return hasattr(table, "iloc") and hasattr(table, "index")


def is_frame(table: Any) -> bool:
    return is_labelled(table) and table.ndim == 2


def text_labels(table: Any, axis: str) -> list[str] | None:
    """Return the `index` or the `columns` of a table as text, or None if none of them is text."""
    labels = getattr(table, axis, None)
    if labels is None or callable(labels):  # a list's index is a method
        return None
    return [str(label) for label in labels] if any(isinstance(label, str) for label in labels) else None


def names_in(table: Any) -> list[str] | None:
    """Return the text labels of the columns of a DataFrame, or of the entries of a Series."""
    return text_labels(table, "columns" if hasattr(table, "columns") else "index")


def positions(label: str, labels: list[str] | None, names: Sequence[str]) -> list[int] | None:
    """Return the place of each name among the labels, or None if no label speaks against going by position.

    A label that differs from a name only by its letter case or by a unit is accepted in that name's own place.
    """
    if labels is None:
        return None
    known, alike = set(names), {_key(name) for name in names}
    meant = [own in known or _key(own) in alike for own in labels]
    if not any(meant):
        return None
    if len(labels) == len(names) and all(
        own == name or not is_meant or (own not in known and _key(own) == _key(name))
        for own, name, is_meant in zip(labels, names, meant, strict=True)
    ):
        return list(range(len(names))) if set(labels) == known else None
    for name in names:
        if name not in labels:
            others = [own for own in labels if own not in known]
            close = [own for own in others if _key(own) == _key(name)]
            hint = f" Did you mean {close[0]!r}?" if close else suggestion(name, others)
            raise ValueError(f"{label} has labels, but not {name!r}.{hint}")
        if labels.count(name) > 1:
            raise ValueError(f"{label} has the label {name!r} more than once")
    return [labels.index(name) for name in names]


def _key(label: str) -> str:
    return _UNIT.sub("", label.strip()).casefold()


def in_order(label: str, table: Any, names: Sequence[str]) -> Any:
    """Put the columns of a DataFrame, or the entries of a Series or of each in a list, in the order of `names`."""
    if isinstance(table, list | tuple) and any(map(is_labelled, table)):
        return [in_order(label, row, names) for row in table]
    order = positions(label, names_in(table), names)
    if order is None and is_frame(table) and len(names) > 1 and set(names) <= set(table.index):
        raise ValueError(f"{label} has {names[0]!r} and the other names in its rows; transpose it")
    if order is None:
        return table
    if not is_labelled(table):
        return np.asarray(table)[..., order]
    return table.iloc[:, order] if is_frame(table) else table.iloc[order]


def as_mapping(given: Any) -> Any:
    """Turn a Series or a DataFrame into a dict, if its labels are distinct names. Return anything else as it is."""
    if not is_labelled(given):
        return given
    labels = given.columns if is_frame(given) else given.index
    are_names = len(labels) and labels.is_unique and all(isinstance(label, str) and label for label in labels)
    return dict(given.items()) if are_names else given


def names_of_modes(margins: Any, has_rows: bool) -> tuple[str, ...]:
    """Return the labels of several margins, of a DataFrame if they have rows and else of a Series.

    Labels such as "sag[0]" give no names, since a system would then count their margins as one mode.
    """
    if not is_labelled(margins) or is_frame(margins) != has_rows or not isinstance(modes := as_mapping(margins), dict):
        return ()
    return tuple(modes) if len(modes) > 1 and not any(re.search(r"\[\d+\]$", name) for name in modes) else ()


def as_ranges(given: Any) -> Any:
    """Return a table of ranges as a Series with a (low, high) pair for each variable, or anything else as it is.

    The ends may be rows or columns. They are labelled low and high, lower and upper, or min and max.
    """
    if not is_frame(given):
        return given
    for table in (given, given.T):
        if (ends := _places_of_ends(table)) is not None:
            return table.iloc[:, ends].apply(tuple, axis=1)
    return given


def as_ends(given: Any) -> Any:
    """Return a Series whose labels are those of two ends as a (low, high) pair, or anything else as it is."""
    ends = _places_of_ends(given) if is_labelled(given) and given.shape == (2,) else None
    return given if ends is None else tuple(given.iloc[ends])


def _places_of_ends(table: Any) -> list[int] | None:
    labels = [_key(label) for label in names_in(table) or ()]
    return next(([labels.index(end) for end in ends] for ends in _ENDS if set(ends) <= set(labels)), None)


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
