"""Runs that the user hands over, through `initial` or `tell`."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from alhmc.arrays import Array, unmasked
from alhmc.models.definition import Definition, lacking_for_evidence
from alhmc.models.runs import Outputs, Run, Runs
from alhmc.records.tables import Table, read_runs_of
from alhmc.spreadsheets.numbers import rounding_of
from alhmc.study.imported.labelled import by_labels

_FAILED = "the limit state is NaN"
# A margin may differ from its formula by this share, apart from the rounding of the numbers.
_HARMLESS = 0.01


def as_table(given: Any, definition: Definition) -> Any:
    """A file is read; anything else is left as it is."""
    return read_runs_of(Path(given), definition, None) if isinstance(given, str | os.PathLike) else given


def imported_runs(label: str, given: Any, definition: Definition, is_ordered: bool = False) -> list[Run]:
    """From (x, g), (x, outputs by name) or a CSV file. None or NaN marks a failed run.

    A run with outputs has not been judged by the limit state yet: its `g`, if it has any, is only what was claimed.
    Labels of pandas objects are applied, unless the caller has done so and says `is_ordered`.
    """
    given = as_table(given, definition)
    if isinstance(given, tuple | list) and len(given) == 2 and not is_ordered:
        given = by_labels(label, given[0], given[1], definition, None)
    if isinstance(given, Table):
        x, g, outputs = given.x, given.responses, given.outputs
    elif isinstance(given, tuple | list) and len(given) == 2 and isinstance(given[1], Mapping):
        x, outputs = _checked_outputs(label, given[0], given[1], definition)
        g = np.full((len(x), 1), np.nan)
    else:
        (x, g), outputs = _checked_margins(label, given, definition.law.dim), {}
    runs, question = [], definition.question
    for row, point in enumerate(x):
        own = {name: values[row] for name, values in outputs.items()}
        has_outputs = question is not None and own and not any(np.isnan(own[n]).any() for n in own if question.takes(n))
        run = Run(point, None if np.isnan(g[row]).any() else g[row], own if has_outputs else None)
        run.rounding = given.x_rounding[row] if isinstance(given, Table) else None
        run.error = _FAILED if run.g is None and run.outputs is None else None
        runs.append(run)
    if any(run.error is None for run in runs) and (lacking := lacking_for_evidence(definition, outputs)):
        names = ", ".join(map(repr, lacking))
        raise ValueError(f"{label}: the evidence uses {names}, so give the model's outputs by name, with that")
    _check_against_formulas(label, runs, definition)
    return runs


def _check_against_formulas(label: str, runs: list[Run], definition: Definition) -> None:
    """In a study by hand, refuse margins that contradict formulas which need nothing but the inputs."""
    if not definition.by_hand or (formulas := _formulas_of_the_inputs(definition)) is None:
        return
    for number, run in enumerate(runs, start=1):
        if run.g is None or run.outputs is not None:
            continue
        steps = np.diag(np.zeros_like(run.x) if run.rounding is None else run.rounding)
        expected, *moved = (formulas(point[None]).responses[0] for point in [run.x, *(run.x + steps)])
        if not all(np.isfinite(g).all() for g in (expected, *moved)):
            continue
        by_digits = np.array([rounding_of(repr(value)) for value in run.g.tolist()])
        by_the_point = np.abs(moved - expected).sum(axis=0)
        if run.g.shape != expected.shape or not np.allclose(run.g, expected, _HARMLESS, by_digits + by_the_point):
            raise ValueError(
                f"{label}: result {number} is {run.g.tolist()}, but limit_state gives {expected.tolist()} at that "
                "point. Nothing was recorded. If the results are right, correct or remove limit_state"
            )


def _formulas_of_the_inputs(definition: Definition) -> Callable[[Array], Runs] | None:
    """Return the limit state as a function of points, if it consists of formulas that need no output."""
    question, names = definition.question, definition.law.names
    if question is None:
        return definition.call if definition.call is not None and definition.call.is_a_formula else None
    if len(question.formulas) < len(question.forms) or not question.can_answer(names):
        return None
    return lambda x: question.answer(names, x, {})


def _checked_outputs(
    label: str, points: Any, outputs: Mapping[str, Any], definition: Definition
) -> tuple[Array, Outputs]:
    if definition.question is None:
        raise TypeError(f"{label}: outputs by name need a limit_state that turns them into g")
    x = _checked_margins(label, (points, np.zeros(np.size(points) // definition.law.dim or 1)), definition.law.dim)[0]
    definition.question.check_variables([*definition.law.names, *outputs])
    checked = {}
    for name, value in outputs.items():
        if name in definition.law.names:
            raise ValueError(f"{label}: output {name!r} has the name of an input")
        try:
            values = np.array(unmasked(value), dtype=float)
        except (TypeError, ValueError):
            raise TypeError(f"{label}: output {name!r} must be numbers, got {value!r:.80}") from None
        if len(x) == 1 and (values.ndim == 0 or len(values) != 1):
            values = values[None]
        if values.shape[:1] != (len(x),) or not values.size:
            raise ValueError(f"{label}: output {name!r} needs a value or row for each of the {len(x)} points")
        checked[name] = values
    return x, checked


def _checked_margins(label: str, runs: Any, dim: int) -> tuple[Array, Array]:
    try:
        x, g = (np.array(unmasked(part), dtype=float) for part in runs)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{label} needs points x and their values g as arrays of numbers: {error}") from None
    if x.ndim == 1 and len(x) == dim:
        x, g = x[None], g.reshape(1, -1)
    elif x.ndim == 1 and dim == 1:
        x = x[:, None]
    if x.ndim != 2 or x.shape[1] != dim or not len(x) or not np.isfinite(x).all():
        raise ValueError(f"{label}: x must be finite with shape (n, {dim}), got shape {x.shape}")
    if len(x) == 1 and g.ndim < 2:
        g = g.reshape(1, -1)
    if g.ndim not in (1, 2) or len(g) != len(x) or not g.size:
        raise ValueError(f"{label}: g must have one value or row for each of the {len(x)} points, got shape {g.shape}")
    return x, g.reshape(len(x), -1)
