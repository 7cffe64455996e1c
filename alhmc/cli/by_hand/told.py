"""Turning the rows of a user's table into points of a study, which may have more columns than a run needs.

A table has no column for the value of a sweep, a design or a lifetime, and may have none for an input that the model
does not read. No result depends on what is filled in here. It only decides which request a row answers.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from alhmc.arrays import Array
from alhmc.cli.study_file import StudyFile
from alhmc.inputs.swept import SweptLaw
from alhmc.learning.session import Session
from alhmc.records.tables import Table
from alhmc.study.imported.matching import ROUNDING, spread_of
from alhmc.study.imported.reuse import at_the_best_value


def completed(table: Table, study: StudyFile, session: Session[Any], path: Path) -> Table:
    """Return the table with every column of the study, and its margins in the order of the stored ones.

    A row takes what it lacks from the point that was asked for, or else from the run that it repeats. Any other row
    counts for the value under which it is likeliest.
    """
    law, names = session.study.inputs, study.inputs.names
    x, rounding = table.x.copy(), table.x_rounding
    is_absent = np.isin(law.names, table.absent)
    if isinstance(law, SweptLaw):
        x, rounding = (np.column_stack([part, np.zeros(len(x))]) for part in (x, rounding))
        if (carrier := _constant_that_is_the_value(study, session)) is None:
            nothing, is_absent[-1] = np.zeros(law.dim, dtype=bool), True
            x[:, -1] = at_the_best_value(session.study.space, law, x, nothing, ~nothing)[0][:, -1]
        else:
            x[:, -1], rounding[:, -1] = x[:, names.index(carrier)], rounding[:, names.index(carrier)]
            _check_range(carrier, x[:, -1], rounding[:, -1], law.parameter.levels, table.lines)
    if is_absent.any():
        _fill_from_known_points(x, rounding, is_absent, session)
    return replace(table.in_order_of(session.study.evaluator.ledger.names, path), x=x, x_rounding=rounding)


def _constant_that_is_the_value(study: StudyFile, session: Session[Any]) -> str | None:
    """Return None if the value sets only distributions, or only constants that also date the evidence."""
    goal = study.goal
    assert goal is not None
    if goal.kind == "lifetime":
        return str(goal.arguments["time"])
    return next((name for name in goal.constants if name not in session.study.definition.free), None)


def _check_range(name: str, values: Array, rounding: Array, levels: Array, lines: list[int]) -> None:
    allowed = np.minimum(rounding, ROUNDING * np.ptp(levels)) + 1e-12 * np.abs(values)
    is_outside = np.abs(values - values.clip(levels[0], levels[-1])) > allowed
    if is_outside.any():
        row = int(is_outside.argmax())
        raise ValueError(
            f"tell: {name!r} is {values[row]:g} in line {lines[row]}, but the study takes it from {levels[0]:g} to "
            f"{levels[-1]:g}. Nothing was recorded"
        )


def _fill_from_known_points(x: Array, rounding: Array, is_absent: Array, session: Session[Any]) -> None:
    """Fill the absent columns of `x`, shape (n, d), from the nearest point of which each row may be a rounded copy."""
    asked = session.unanswered
    known = np.vstack([asked, *(run.x for run in session.runs)])
    if not len(known):
        return
    spread = spread_of(session.study.space)
    compared = ~is_absent & (spread > 0)
    is_answered = np.zeros(len(known), dtype=bool)
    for row, digits in zip(x, rounding, strict=True):
        offsets = np.abs(known - row)[:, compared]
        is_alike = (offsets <= np.maximum(digits, ROUNDING * spread)[compared]).all(axis=1)
        distances = np.where(is_alike, np.linalg.norm(offsets / spread[compared], axis=1), np.inf)
        # Of points that are equally near, one that is still asked for comes first.
        nearest = np.lexsort((is_answered, distances))[0]
        if is_alike[nearest]:
            row[is_absent], is_answered[nearest] = known[nearest, is_absent], nearest < len(asked)
