"""Matching the labels of pandas objects to names and to each other. pandas itself is not imported.

Every public argument that may be a Series or a DataFrame passes through one of the functions here. Text labels are
matched to the names of variables or modes, and the rows of two tables are matched by their index. Positions count
only where no label says otherwise.
"""

import itertools
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from alhmc.checks import suggestion

_UNIT = re.compile(r"\s*[(\[][^()\[\]]*[^()\[\]\d][^()\[\]]*[)\]]$|(\s+/|\s+in|,)\s+\S+$")
BY_POSITION = "have labels of several levels, and go by position. To go by name, keep one level with droplevel."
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
    return [_text(label) for label in labels] if any(isinstance(label, str | bytes) for label in labels) else None


def _text(label: Any) -> str:
    return label.decode(errors="replace") if isinstance(label, bytes) else str(label)


def _levels(labels: Iterable[Any]) -> list[list[str]]:
    """Return each level of labels that are tuples, as text. Plain labels are one level."""
    tuples = [label if isinstance(label, tuple) else (label,) for label in labels]
    return [[_text(part) for part in level] for level in itertools.zip_longest(*tuples, fillvalue="")]


def has_levels(table: Any, axis: str | None = None) -> bool:
    """Return whether labels are tuples with text in them. By default these are the labels that `names_in` reads."""
    labels = getattr(table, axis or _axis_of_names(table)) if is_labelled(table) else ()
    return any(isinstance(label, tuple) and any(isinstance(part, str) for part in label) for label in labels)


def by_one_level(label: str, table: Any, names: Sequence[str], axis: str | None = None) -> Any:
    """Replace labels such as (name, unit) by the level that has the most of `names`, if any level has one."""
    if not has_levels(table, axis):
        return table
    axis, alike = axis or _axis_of_names(table), set(map(_key, names))
    counts = {
        tuple(level): (len(alike & set(map(_key, level))), len(set(names) & set(level)))
        for level in _levels(getattr(table, axis))
    }
    best = [level for level, count in counts.items() if count[0] and count == max(counts.values())]
    if len(best) > 1:
        raise ValueError(f"{label} has the names in more than one level of its labels; keep one, with droplevel")
    return table.set_axis(list(best[0]), axis=axis) if best else table


def _axis_of_names(table: Any) -> str:
    return "columns" if hasattr(table, "columns") else "index"


def names_in(table: Any) -> list[str] | None:
    """Return the text labels of the columns of a DataFrame, or of the entries of a Series."""
    return text_labels(table, _axis_of_names(table))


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


def check_not_misspelt(label: str, labels: list[str], names: Iterable[str]) -> None:
    """Refuse labels that have one of the names only with another letter case, with blanks or with a unit."""
    for name in names:
        close = [own for own in labels if _key(own) == _key(name)]
        if close and name not in labels:
            raise ValueError(f"{label} has labels, but not {name!r}. Did you mean {close[0]!r}?")


def _key(label: str) -> str:
    return _UNIT.sub("", label.strip()).casefold()


def in_order(label: str, table: Any, names: Sequence[str]) -> Any:
    """Put the columns of a DataFrame, or the entries of a Series or of each in a list, in the order of `names`."""
    if isinstance(table, list | tuple) and any(map(is_labelled, table)):
        return [in_order(label, row, names) for row in table]
    table = by_one_level(label, table, names)
    order = positions(label, names_in(table), names)
    may_be_transposed = order is None and is_frame(table) and len(names) > 1 and table.index.dtype.kind == "O"
    if may_be_transposed and any(set(map(_key, names)) <= set(map(_key, level)) for level in _levels(table.index)):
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
    if list(range(len(own))) in (own, wanted) or (len(missing) == len(wanted) and not _are_reordered(own, wanted)):
        return table
    cause = f"has no row with the label {missing[0]!r}" if missing else "cannot be matched by row labels that repeat"
    raise ValueError(f"{label} {cause}; give it as a list or an array if its rows are meant to go by position")


def _are_reordered(own: list[Any], wanted: list[Any]) -> bool:
    """Return whether the labels are in another order, once their case, blanks, type and further levels are ignored."""
    first, second = ([list(map(_key, level)) for level in _levels(labels)] for labels in (own, wanted))
    return any(one != other and set(one) == set(other) for one in first for other in second)
