"""The columns of a table of runs, for `alhmc ask`, `alhmc export` and MLflow."""

from collections.abc import Iterable, Mapping, Sequence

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
