"""The columns of a table of runs, for `alhmc ask`, `alhmc export` and MLflow."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from alhmc.arrays import Array

MARGIN_PREFIX, STATUS = "g_", "status"
_NAME_AND_ELEMENT = re.compile(r"(.*?)(?:\[(\d+)\])?", re.DOTALL)


def margin_names(count: int, modes: Sequence[str] | None, taken: Iterable[str] = ()) -> list[str]:
    """A mode may well be named like an output, and an output or input may be named g."""
    if modes is not None and len(modes) == count:
        return [MARGIN_PREFIX + mode for mode in modes]
    plain = ["g"] if count == 1 else [f"g{index + 1}" for index in range(count)]
    return [MARGIN_PREFIX + name for name in plain] if {name.casefold() for name in taken} & set(plain) else plain


def has_moved(old: Sequence[str], new: Sequence[str]) -> bool:
    """Return whether two lists of modes give one name two different places. Margins are stored by their place."""
    return any(name in old and old.index(name) != place for place, name in enumerate(new))


def order_of_modes(titles: Sequence[str], modes: Sequence[str]) -> list[int] | None:
    """Return the places of the margins with these titles in the order of the `modes`, each array by its elements.

    Returns None if the titles are other names, and can only be taken in their own order. It is an error if that would
    give a mode's margin to another mode.
    """
    for spelling in (str, str.casefold):
        given, wanted = ([_name_and_element(spelling(one)) for one in names] for names in (titles, modes))
        own, known = (list(dict.fromkeys(name for name, _ in pairs)) for pairs in (given, wanted))
        if sorted(own) == sorted(known):
            return sorted(range(len(given)), key=lambda place: (known.index(given[place][0]), given[place][1]))
    if has_moved(known, own):
        raise ValueError(f"the margins are named {list(titles)}, but the modes are {list(modes)}")
    return None


def _name_and_element(title: str) -> tuple[str, int]:
    match = _NAME_AND_ELEMENT.fullmatch(title)
    assert match is not None
    return match[1], int(match[2] or 0)


def output_columns(outputs: Mapping[str, Array]) -> dict[str, Array]:
    """A column for each number; those of an array are name[0], name[1] and so on."""
    return {
        f"{name}[{index}]" if np.ndim(values) > 1 else name: column
        for name, values in outputs.items()
        for index, column in enumerate(np.reshape(values, (len(values), -1)).T)
    }


def further_columns(curve: Any) -> list[str]:
    """The names of what varies in a result of many probabilities, which may follow the inputs in its `design`."""
    if isinstance(ranges := getattr(curve, "between", None), dict):  # an optimum has several variables
        return [name for name, values in ranges.items() if len(values) > 1]
    return [curve.parameter]
