"""The columns of a table of runs, for `alhmc ask`, `alhmc export` and MLflow."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from alhmc.arrays import Array

MARGIN_PREFIX, STATUS = "g_", "status"


def margin_names(count: int, modes: Sequence[str] | None, taken: Iterable[str] = ()) -> list[str]:
    """A mode may well be named like an output, and an output or input may be named g."""
    if modes is not None and len(modes) == count:
        return [MARGIN_PREFIX + mode for mode in modes]
    plain = ["g"] if count == 1 else [f"g{index + 1}" for index in range(count)]
    return [MARGIN_PREFIX + name for name in plain] if {name.casefold() for name in taken} & set(plain) else plain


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
