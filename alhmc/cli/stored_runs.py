"""Every run of a journal as one table, for the export and for the report of an unfinished study."""

import math
from typing import Any, NamedTuple

import numpy as np

from alhmc.models.runs import Outputs, Run, stacked_outputs
from alhmc.records.contents import Contents, as_run, standing_imports
from alhmc.run_table import STATUS, margin_names, output_columns
from alhmc.study.workdir.questions import is_same_limit_state


class StoredRuns(NamedTuple):
    header: list[str]
    rows: list[list[Any]]
    #: The names of the outputs that have no columns, because their length differs from run to run.
    uneven: str


def stored_runs(contents: Contents) -> StoredRuns:
    runs = _runs(contents)
    outputs = [run.outputs for run, _ in runs]
    stacked = stacked_outputs(outputs)
    return StoredRuns(*_table(contents, runs, stacked), _left_out(outputs, stacked))


def _left_out(outputs: list[Outputs | None], kept: Outputs) -> str:
    names = dict.fromkeys(name for one in outputs for name in one or ())
    return ", ".join(repr(name) for name in names if name not in kept)


def _table(contents: Contents, runs: list[tuple[Run, str]], stacked: Outputs) -> tuple[list[str], list[list[Any]]]:
    outputs = output_columns(stacked)
    width = next((len(run.g) for run, _ in runs if run.g is not None), 1)
    modes = [note["names"] for note in contents.notes_of("modes", contents.question)] or [None]
    header = [*contents.names(contents.question), *outputs]
    header += [*margin_names(width, modes[-1], header), STATUS if STATUS not in header else f"run {STATUS}"]
    rows = []
    for row, (run, status) in enumerate(runs):
        margins: list[Any] = ["failed" if status == "failed" else ""] * width if run.g is None else run.g.tolist()
        numbers = [*run.x.tolist(), *(float(column[row]) for column in outputs.values())]
        rows.append([*("" if math.isnan(value) else value for value in numbers), *margins, status])
    return header, rows


def _runs(contents: Contents) -> list[tuple[Run, str]]:
    """As points of the latest question, and with margins only where they are known for its limit state."""
    current = contents.question
    stored = [*standing_imports(contents), *((as_run(line), line["question"]) for line in contents.runs_of())]
    reused = {
        number: as_run({"x": x, "g": g})
        for note in contents.notes_of("reused", current)
        for number, x, g in zip(note["runs"], note["x"], note["g"], strict=True)
    }
    limit_state, runs = contents.questions[current].get("limit_state"), []
    has_margins = {number: is_same_limit_state(contents, number, limit_state) for number in contents.questions}
    for run, question in stored:
        if run.number in reused:
            run.x, run.g = reused[run.number].x, reused[run.number].g
        elif question != current:
            values = dict(zip(contents.names(question), run.x, strict=True))
            run.x = np.array([values.get(name, np.nan) for name in contents.names(current)])
            run.g = run.g if has_margins[question] else None
        failed = run.error is not None and run.g is None
        runs.append((run, "lost" if run.lost else "failed" if failed else "ok" if run.number else "earlier"))
    return runs
