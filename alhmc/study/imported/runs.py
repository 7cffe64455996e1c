"""Runs that the user hands over, through `initial` or `tell`."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from alhmc.arrays import Array
from alhmc.labels import is_frame
from alhmc.models.definition import Definition, further_outputs
from alhmc.models.runs import Run, Runs
from alhmc.records.tables import Table, read_runs_of
from alhmc.spreadsheets.numbers import rounding_of
from alhmc.study.imported.in_memory import table_of

_FAILED = "the limit state is NaN"
# A margin may differ from its formula by this share, apart from the rounding of the numbers.
_HARMLESS = 0.01


@dataclass
class GivenRun(Run):
    """A run that knows its table, since only an open study can complete that and tell which rows it can use."""

    table: Table = field(kw_only=True, repr=False)


def as_table(given: Any, definition: Definition, label: str = "initial") -> Table:
    """Return the runs of a file, of a DataFrame with inputs and results, of (x, g) or of (x, outputs by name)."""
    if isinstance(given, Table):
        return given
    if isinstance(given, str | os.PathLike):
        return read_runs_of(Path(given), definition, None)
    try:
        x, g = (given, given) if is_frame(given) else given
    except (TypeError, ValueError) as error:
        raise TypeError(f"{label} needs points x and their values g as arrays of numbers: {error}") from None
    return table_of(label, x, g, definition, None)


def imported_runs(label: str, given: Any, definition: Definition) -> list[Run]:
    """Return a run for each row of anything that `as_table` takes. None or NaN marks a failed run.

    A run with outputs has not been judged by the limit state yet: its `g`, if it has any, is only what was claimed.
    """
    table, runs = as_table(given, definition, label), list[Run]()
    for row, has_outputs in enumerate(table.has_outputs(definition)):
        g = None if np.isnan(table.responses[row]).any() else table.responses[row]
        outputs = {name: values[row] for name, values in table.outputs.items()} if has_outputs else None
        error = _FAILED if g is None and outputs is None else None
        runs.append(GivenRun(table.x[row], g, outputs, error=error, rounding=table.x_rounding[row], table=table))
    if any(run.error is None for run in runs) and (lacking := further_outputs(definition, but=table.outputs)):
        names, users = ", ".join(map(repr, lacking)), " or ".join(dict.fromkeys(lacking.values()))
        raise ValueError(f"{label}: {users} uses {names}, so give the model's outputs by name, with that")
    _check_against_formulas(table, runs, definition)
    return runs


def _check_against_formulas(table: Table, runs: list[Run], definition: Definition) -> None:
    """In a study by hand, refuse margins that contradict formulas which need nothing but the inputs."""
    if not definition.by_hand or (formulas := _formulas_of_the_inputs(definition)) is None:
        return
    for row, run in enumerate(runs):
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
                f"{table.source}, {table.place(row)}: the result is {run.g.tolist()}, but limit_state gives "
                f"{expected.tolist()} at that point. Nothing was recorded. If the results are right, correct or "
                "remove limit_state"
            )


def _formulas_of_the_inputs(definition: Definition) -> Callable[[Array], Runs] | None:
    """Return the limit state as a function of points, if it consists of formulas that need no output."""
    question, names = definition.question, definition.law.names
    if question is None:
        return definition.call if definition.call is not None and definition.call.is_a_formula else None
    if len(question.formulas) < len(question.forms) or not question.can_answer(names):
        return None
    return lambda x: question.answer(names, x, {})
