"""Points and results that come as pandas objects, put into the order of the study's variables, runs and modes."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from alhmc.labels import in_order, is_frame, is_labelled, names_in, rows_like
from alhmc.models.definition import Definition
from alhmc.run_table import MARGIN_PREFIX

_NUMBERED_MARGIN = re.compile(r"g(\d*)")


def by_labels(label: str, x: Any, g: Any, definition: Definition, modes: Sequence[str] | None) -> tuple[Any, Any]:
    """Return the points, and their margins or outputs. `modes` are names that earlier runs showed."""
    x = in_order(f"{label}: x", x, definition.law.names)
    has_rows = is_frame(x) or (is_labelled(x) and definition.law.dim == 1 and names_in(x) != [*definition.law.names])
    rows = x if has_rows else None
    if isinstance(g, Mapping):
        return x, {name: rows_like(f"{label}: output {name!r}", one, rows) for name, one in g.items()}
    if isinstance(g, list | tuple) and g and all(is_labelled(row) and names_in(row) for row in g):
        return x, [_margins(label, row, definition, modes or names_in(g[0])) for row in g]
    g = rows_like(f"{label}: g", g, rows)
    if names_in(g) is None or (not is_frame(g) and np.ndim(x) == 2 and len(x) > 1):  # a Series then labels the runs
        return x, g
    outputs = _outputs(g, definition)
    return x, _margins(label, g, definition, modes) if outputs is None else outputs


def declared_names(definition: Definition) -> Sequence[str] | None:
    """Return the names of the modes, if they are known without a run."""
    return definition.response_names or (None if definition.question is None else definition.question.modes)


def _outputs(results: Any, definition: Definition) -> dict[str, Any] | None:
    """Return a table as a dict if its labels are outputs that the limit state needs."""
    labels, question, evidence = names_in(results), definition.question, definition.evidence
    others = [name for name in labels or () if name not in definition.law.names]
    if question is None or not any(map(question.takes, others)):
        return None
    used = [name for name in others if question.takes(name) or (evidence is not None and evidence.takes(name))]
    return {name: np.asarray(results[name]) for name in used}


def _margins(label: str, g: Any, definition: Definition, modes: Sequence[str] | None) -> Any:
    if (labels := names_in(g)) is None:
        return g
    if modes := declared_names(definition) or modes:
        titles = [title for mode in modes for title in _titles_of(mode, labels)]
        g = in_order(f"{label}: g", g, titles)
        if set(titles) <= set(labels):
            return g
    numbered = {name: int(match[1] or 0) for name in labels if (match := _NUMBERED_MARGIN.fullmatch(name))}
    if len(numbered) < len(labels) and not set(definition.law.names) < set(labels):
        return g
    # These are all named as in a file of runs, or the table also holds the inputs.
    if not (margins := [name for name in numbered if name not in definition.law.names] or list(numbered)):
        raise ValueError(f"{label}: g also has the columns of the inputs, and none named g; give only the margins")
    return in_order(f"{label}: g", g, sorted(margins, key=numbered.__getitem__))


def _titles_of(mode: str, labels: list[str]) -> list[str]:
    """Return the label of a mode, or those of its elements. They may be written as `alhmc export` writes them."""
    for title in (MARGIN_PREFIX + mode, mode):
        if title in labels:
            return [title]
        if elements := [name for index in range(len(labels)) if (name := f"{title}[{index}]") in labels]:
            return elements
    return [mode]
