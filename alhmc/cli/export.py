"""`alhmc export`: every run of a workdir as CSV."""

import argparse
import math
import sys
from typing import Any

import numpy as np

from alhmc.cli.console import emit_table
from alhmc.cli.workdirs import open_workdir
from alhmc.models.runs import Outputs, Run, stacked_outputs
from alhmc.records.contents import FILE_NAME, Contents, as_run, imported_runs_in
from alhmc.records.workdir import CHEAP_FOLDER
from alhmc.run_table import STATUS, margin_names, output_columns
from alhmc.spreadsheets.files import csv_text, write_table
from alhmc.study.workdir.questions import is_same_limit_state


def export(options: argparse.Namespace) -> int:
    workdir, contents = open_workdir(options.workdir)
    runs = _runs(contents)
    outputs = [run.outputs for run, _ in runs]
    stacked = stacked_outputs(outputs)
    header, rows = _table(contents, runs, stacked)
    if uneven := _left_out(outputs, stacked):
        print(f"Left out, since the length differs from run to run: {uneven}. {FILE_NAME} has them.", file=sys.stderr)
    if (workdir / CHEAP_FOLDER / FILE_NAME).exists():
        print(f"The cheap model's runs are apart: alhmc export {workdir / CHEAP_FOLDER}", file=sys.stderr)
    if options.output is None:
        emit_table(csv_text(header, rows))
        return 0
    if options.output.resolve() in ((workdir / FILE_NAME).resolve(), options.workdir.resolve()):
        raise ValueError(f"{options.output} is part of the study and was not overwritten")
    write_table(options.output, header, rows)
    print(f"Wrote {len(runs)} runs to {options.output}.", file=sys.stderr)
    return 0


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
    standing: dict[bytes, tuple[Run, int]] = {}
    for note in contents.notes_of("earlier"):
        for run, kept in zip(imported_runs_in(note), note.get("kept", [True] * len(note["x"])), strict=True):
            standing |= {run.x.tobytes(): (run, note["question"])} if kept else {}
    stored = [*standing.values(), *((as_run(line), line["question"]) for line in contents.runs_of())]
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
