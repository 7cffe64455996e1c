"""How the failure modes combine into the failure of the structure."""

import itertools
import math
import numbers
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from alhmc.arrays import Array
from alhmc.checks import choice, suggestion, whole_number

#: "series", "parallel", {"at_least": k}, or cut sets of modes by name or index.
SystemForm = str | dict[str, int] | list[list[str | int]]
#: More responses, or outputs, than this are taken to be a field. In active learning they share a kernel.
MOST_SEPARATE = 8
_ELEMENT = re.compile(r"\[\d+\]$")
_FORMS = "'series', 'parallel', {'at_least': k}, or a list of cut sets such as [['a', 'b'], ['c']]"


def checked_system(system: Any) -> SystemForm:
    """As plain data."""
    if isinstance(system, str):
        return choice("system", system, ("series", "parallel"))
    if isinstance(system, Mapping) and list(system) == ["at_least"]:
        return {"at_least": whole_number("system: at_least", system["at_least"])}
    if isinstance(system, Mapping) or not isinstance(system, Iterable) or not (cut_sets := list(system)):
        raise ValueError(f"system must be {_FORMS}; got {system!r}")
    return [_checked_cut_set(cut_set) for cut_set in cut_sets]


def _checked_cut_set(cut_set: Any) -> list[str | int]:
    if isinstance(cut_set, str | Mapping) or not isinstance(cut_set, Iterable) or not (members := list(cut_set)):
        raise ValueError(f"system: each cut set must be a list of modes, as in [['a', 'b'], ['c']]; got {cut_set!r}")
    if isinstance(cut_set, set | frozenset):  # whose order changes from one process to the next
        members.sort(key=str)
    for member in members:
        if isinstance(member, bool) or not isinstance(member, str | numbers.Integral):
            raise TypeError(f"system: a mode is given by its name or its index, got {member!r}")
    return [member if isinstance(member, str) else whole_number("system: an index", member, 0) for member in members]


class System:
    """It works on (n, modes) margins. Cut sets may name modes that only a run will show: see `meet`."""

    def __init__(self, form: Any = "series", modes: Sequence[str] | None = None) -> None:
        """`modes` are the names that the user gave, if they are known before a run."""
        self.form, self._declared = checked_system(form), modes or ()
        #: Of the responses, once a run has shown them.
        self.names: Sequence[str] | None = None
        #: The columns of each mode, where modes are counted, there are several, and some of them are arrays.
        self._arrays: list[list[int]] | None = None
        #: For each member of each cut set its columns, which are several for a mode that is an array.
        self._cut_sets: list[list[list[int]]] | None = None

    @property
    def is_series(self) -> bool:
        return self.form in ("series", {"at_least": 1})

    @property
    def counts_arrays(self) -> bool:
        """Whether it takes an array as one mode, where earlier releases counted each element."""
        return self._arrays is not None

    @property
    def awaits_names(self) -> bool:
        return self._cut_sets is None and any(isinstance(member, str) for member in self._members())

    def check_names(self, modes: Sequence[str]) -> None:
        """Before any run, against the keys of a limit state that is a dict."""
        if len(modes) > 1:
            self._check_count(len(modes))
        for member in self._members():
            if isinstance(member, str) and member not in modes and member.partition("[")[0] not in modes:
                raise ValueError(f"system names the unknown mode {member!r}.{suggestion(member, modes)}")

    def meet(self, count: int, names: Sequence[str] | None) -> None:
        """Learn how many responses there are, and their names if they have any."""
        self.names, modes = names, dict[str, list[int]]()
        for column, name in enumerate(names or ()):
            modes.setdefault(name if name in self._declared else _ELEMENT.sub("", name), []).append(column)
        is_counted = not (self.is_series or isinstance(self.form, list))
        self._arrays = list(modes.values()) if is_counted and 1 < len(modes) < count else None
        self._check_count(count if self._arrays is None else len(modes))
        if isinstance(self.form, list):
            self._cut_sets = [[_columns(member, count, names) for member in cut_set] for cut_set in self.form]

    def _check_count(self, modes: int) -> None:
        if isinstance(self.form, dict) and self.form["at_least"] > modes:
            raise ValueError(
                f"system needs {self.form['at_least']} modes to fail, but there are only {modes}. Among several named "
                "modes, one that is an array counts once"
            )

    def unused(self, count: int) -> list[int]:
        """The responses that are in no cut set."""
        used = {column for cut_set in self._cut_sets or () for member in cut_set for column in member}
        return [column for column in range(count) if used and column not in used]

    def cut_sets(self, count: int, most: int) -> list[list[list[int]]] | None:
        """Return each way in which `count` responses can fail the system, or None if that takes over `most` to list.

        A cut set is a list of members that must all fail. A member is a list of columns, of which any may fail.
        """
        if self.is_series:
            return [[[column]] for column in range(count)]
        if self._cut_sets is not None:
            alone = [[[column]] for cut_set in self._cut_sets if len(cut_set) == 1 for column in cut_set[0]]
            return alone + [cut_set for cut_set in self._cut_sets if len(cut_set) > 1]
        modes = self._arrays or [[column] for column in range(count)]
        needed = self.form["at_least"] if isinstance(self.form, dict) else len(modes)
        return None if math.comb(len(modes), needed) > most else list(map(list, itertools.combinations(modes, needed)))

    def value(self, responses: Array) -> Array:
        """The limit state of the whole system."""
        if responses.shape[1] == 1:
            return responses[:, 0]
        if isinstance(self.form, str) and self._arrays is None:
            return responses.min(axis=1) if self.form == "series" else responses.max(axis=1)
        return responses[np.arange(len(responses)), self.governing(responses)]

    def governing(self, responses: Array) -> Array:
        """The column whose value is the system's."""
        if self._arrays is not None and responses.shape[1] > 1:
            worst = np.column_stack([_worst_of(responses, columns) for columns in self._arrays])
            ranks = np.argsort(np.take_along_axis(responses, worst, axis=1), axis=1, kind="stable")
            needed = self.form["at_least"] if isinstance(self.form, dict) else len(self._arrays)
            return np.asarray(worst[np.arange(len(worst)), ranks[:, needed - 1]])
        if isinstance(self.form, str) or responses.shape[1] == 1:
            return responses.argmin(axis=1) if self.form == "series" else responses.argmax(axis=1)
        if isinstance(self.form, dict):
            return np.argsort(responses, axis=1, kind="stable")[:, self.form["at_least"] - 1]
        if self._cut_sets is None:
            self.meet(responses.shape[1], None)
        of_cut_sets = []
        for cut_set in self._cut_sets or ():
            of_members = [_worst_of(responses, member) for member in cut_set]
            of_cut_sets.append(_chosen(responses, of_members, np.argmax))
        return _chosen(responses, of_cut_sets, np.argmin)

    def _members(self) -> list[str | int]:
        return [member for cut_set in self.form for member in cut_set] if isinstance(self.form, list) else []


def _worst_of(responses: Array, columns: list[int]) -> Array:
    return np.asarray(np.array(columns)[responses[:, columns].argmin(axis=1)])


def _chosen(responses: Array, candidates: list[Array], choose: Any) -> Array:
    """Of some candidate columns for each row, the one with the least or the greatest value."""
    columns = np.column_stack(candidates)
    best = choose(np.take_along_axis(responses, columns, axis=1), axis=1)
    return np.asarray(columns[np.arange(len(columns)), best])


def _columns(member: str | int, count: int, names: Sequence[str] | None) -> list[int]:
    if isinstance(member, int):
        if member >= count:
            raise ValueError(f"system names mode {member}, but the {count} modes have the indices 0 to {count - 1}")
        return [member]
    if names is None:
        raise ValueError(f"system names the mode {member!r}, but no run has given the modes names; use their indices")
    columns = [column for column, name in enumerate(names) if member in (name, name.rpartition("[")[0])]
    if not columns:
        raise ValueError(f"system names the unknown mode {member!r}.{suggestion(member, names)}")
    return columns


def mode_gradients(gradients: Array, governing: Array) -> Array:
    """The (n, d) gradients of the governing modes, from these or from the (n, modes, d) ones of all."""
    return gradients if gradients.ndim == 2 else gradients[np.arange(len(gradients)), governing]
