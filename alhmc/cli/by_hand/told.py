"""Turning the rows of a user's table into points of a study, which may have more columns than a run needs.

A table has no column for the value of a sweep, a design or a lifetime, and may have none for an input that the model
does not read. No result depends on what is filled in here. It only decides which request a row answers.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from alhmc.arrays import Array
from alhmc.cli.goals import OF_EVERY_PERIOD
from alhmc.cli.study_file import StudyFile
from alhmc.inputs.swept import SweptLaw
from alhmc.learning.session import Session
from alhmc.records.tables import Table
from alhmc.spreadsheets.unusable import Flaw
from alhmc.study.imported.matching import ROUNDING
from alhmc.study.imported.reuse import at_the_best_value


def completed(table: Table, study: StudyFile, session: Session[Any]) -> Table:
    """Return the usable rows with every column of the study, and their margins in the order of the stored ones.

    A row takes what it lacks from the point that was asked for, or else from the run that it repeats. Any other row
    counts for the value under which it is likeliest.
    """
    law, names = session.study.inputs, study.inputs.names
    table = table.in_order_of(session.study.evaluator.ledger.names)
    if isinstance(law, SweptLaw):
        x, rounding, is_absent = (
            np.pad(part, ((0, 0), (0, 1))) for part in (table.x, table.x_rounding, table.is_absent)
        )
        flaws = {}
        if (carrier := _constant_that_is_the_value(study, session)) is None:
            nothing, is_absent[:, -1] = np.zeros(law.dim, dtype=bool), True
            x[:, -1] = at_the_best_value(session.study.space, law, x, nothing, ~nothing)[0][:, -1]
        else:
            x[:, -1], rounding[:, -1] = x[:, names.index(carrier)], rounding[:, names.index(carrier)]
            flaws = _outside_the_range(table, carrier, names.index(carrier), law.parameter.levels)
        table = replace(table, x=x, x_rounding=rounding, is_absent=is_absent).without(flaws)
    return session.admitted(table)


def _constant_that_is_the_value(study: StudyFile, session: Session[Any]) -> str | None:
    """Return None if the value sets only distributions, or only constants that also date the evidence."""
    goal = study.goal
    assert goal is not None
    if goal.kind in OF_EVERY_PERIOD and goal.life is not None:
        return goal.life.time
    return next((name for name in goal.constants if name not in session.study.definition.free), None)


def _outside_the_range(table: Table, name: str, column: int, levels: Array) -> dict[int, Flaw]:
    values = table.x[:, column]
    allowed = np.minimum(table.x_rounding[:, column], ROUNDING * np.ptp(levels)) + 1e-12 * np.abs(values)
    taken = f"the study takes it from {levels[0]:g} to {levels[-1]:g}"
    return {
        row: Flaw(table.place(row), f"{name!r} is {values[row]:g}, but {taken}")
        for row in np.flatnonzero(np.abs(values - values.clip(levels[0], levels[-1])) > allowed).tolist()
    }
