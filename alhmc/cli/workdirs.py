"""`alhmc status`, `report`, `export` and `unlock`. The first three read a workdir even while its study runs."""

import argparse
import functools
import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from alhmc.arrays import from_json_record, to_json_value
from alhmc.cli.console import emit, emit_table
from alhmc.cli.edits import hold_against_file
from alhmc.cli.main import method_name
from alhmc.cli.stored_runs import stored_runs
from alhmc.cli.study_file import StudyFile
from alhmc.records.contents import FILE_NAME, Contents, read_journal
from alhmc.records.curves import Curve
from alhmc.records.lock import clear_claim, is_in_use
from alhmc.records.result import Result
from alhmc.records.verdict import mark_outdated, verdict_of
from alhmc.records.workdir import CHEAP_FOLDER, earlier_answer_paths, read_result, result_in
from alhmc.spreadsheets.files import csv_text, write_table
from alhmc.study.workdir.answers import is_up_to_date
from alhmc.study.workdir.model_check import doubt_about_model

_MOST_RUNS_SHOWN, _MOST_COLUMNS_SHOWN = 2000, 40


def _study_in(path: Path) -> StudyFile | None:
    return StudyFile.read(path) if path.suffix.lower() == ".toml" else None


def open_workdir(path: Path) -> tuple[Path, Contents]:
    return _opened(path, _study_in(path))


def _opened(path: Path, study: StudyFile | None) -> tuple[Path, Contents]:
    workdir = path if study is None else study.workdir
    contents = read_journal(workdir) if workdir.is_dir() else Contents()
    own = None if study is None else method_name(str(study.method.get("name"))).replace("-", "_")
    if own is not None and contents.header and contents.header["method"] != own and (workdir / own).is_dir():
        return open_workdir(workdir / own)  # FORM is a guest in the workdir of active learning
    if contents.header is None:
        raise ValueError(f"{workdir} holds no study")
    return workdir, contents


def _unless_damaged(read: Callable[[], Result | Curve | None]) -> Result | Curve | None:
    try:
        return read()
    except ValueError as error:
        print(f"alhmc: warning: {error}. Its runs are in the journal: run the study again.", file=sys.stderr)
        return None


def _current_result(workdir: Path, contents: Contents) -> Result | Curve | None:
    question = contents.question
    result = _unless_damaged(functools.partial(read_result, workdir, contents, question))
    if result is None or result.calls != contents.calls(question) or not is_up_to_date(contents, question, result):
        return None
    result.warnings += [text for text in contents.warnings(question) if text not in result.warnings]
    mark_outdated(result, doubt_about_model(contents, None))
    return result


def _read(path: Path) -> tuple[Path, Contents, Result | Curve | None, str | None]:
    """Open a workdir with its result. Given a study file, also return why that result is outdated, if it is."""
    study = _study_in(path)
    workdir, contents = _opened(path, study)
    result = _current_result(workdir, contents)
    return workdir, contents, result, None if study is None else hold_against_file(study, contents, result)


def _earlier_answers(workdir: Path, contents: Contents) -> list[dict[str, Any]]:
    answers = []
    for number, question in contents.questions.items():
        for path in earlier_answer_paths(workdir, contents, number):
            if (result := _unless_damaged(functools.partial(result_in, path))) is not None:
                about = {"file": str(path), "limit_state": question.get("text")}
                answers.append(about | {key: getattr(result, key, None) for key in ("pf", "converged", "calls")})
    return answers


def _records(contents: Contents) -> list[dict[str, Any]]:
    return [record for note in contents.notes_of("round", contents.question) for record in note["history"]]


def _estimate_in(record: dict[str, Any]) -> str:
    """Describe the estimate of one iteration. If the goal has many, it is the one that was being refined."""
    record = from_json_record(record)
    where = f" at the value {record['value']:g}" if "value" in record else ""
    where += f" for a design that costs {record['cost']:g}" if "cost" in record else ""
    return f"Pf {record['pf']:.3e}{where}, bounds {record['pf_lower']:.3e} to {record['pf_upper']:.3e}"


def status(options: argparse.Namespace) -> int:
    workdir, contents, result, outdated = _read(options.workdir)
    assert contents.header is not None
    question, verdict = contents.question, None if result is None else verdict_of(result)
    failed = [run for run in contents.runs_of(question) if "error" in run]
    records = _records(contents)
    summary: dict[str, Any] = {
        "state": "running" if is_in_use(workdir) else "finished" if result else "unfinished",
        "method": contents.header["method"],
        "calls": contents.calls(question),
        "failed_calls": len(failed),
        "pf": getattr(result, "pf", None) if result else records[-1]["pf"] if records else None,
        "converged": bool(result and result.converged),
        "meets": None if verdict is None else verdict.met,
        "warnings": result.warnings if result else [*filter(None, [outdated]), *contents.warnings(question)],
        "earlier_answers": _earlier_answers(workdir, contents),
    }
    cheap = read_journal(workdir / CHEAP_FOLDER)
    if cheap.header is not None:
        summary["cheap_calls"] = cheap.calls(cheap.question) + cheap.sampled_calls(cheap.question)
    if options.json:
        emit(json.dumps(to_json_value(summary)))
        return 0
    emit(f"{workdir}: {summary['state']}; {summary['calls']} runs, of which {len(failed)} failed")
    if "cheap_calls" in summary:
        emit(f"{workdir / CHEAP_FOLDER}: {summary['cheap_calls']} runs of the cheap model")
    if result is not None:
        emit(result)
    elif records:
        emit(f"so far: {_estimate_in(records[-1])}")
    for warning in [] if result else summary["warnings"]:
        emit(f"  warning: {warning}")
    if failed:
        emit(f"last failed run ({failed[-1]['run']}): {failed[-1]['error']}")
    for note in contents.notes_of("struck")[-1:]:
        if note["why"] == "outage" and note["after"] == contents.last_run:
            emit(f"stopped by the machine's trouble: {note['error']}")
    for answer in summary["earlier_answers"]:
        about = f" for {answer['limit_state']}" if answer["limit_state"] else ""
        doubt = "" if answer["converged"] else ", not converged"
        found = "a curve" if answer["pf"] is None else f"Pf {answer['pf']:.3e}"
        emit(f"earlier answer{about}: {found}{doubt} ({answer['file']})")
    if summary["state"] == "unfinished":
        emit("Run the same study again to go on, or `alhmc ask` for its next points if they are run by hand.")
    return 0


def report(options: argparse.Namespace) -> int:
    path = options.workdir
    if path.suffix.lower() == ".json" and path.is_file():
        result, output = result_in(path), options.output or path.with_suffix(".html")
        result.report(output)
    else:
        workdir, contents, current, outdated = _read(path)
        output = options.output or workdir / "report.html"
        if outdated is not None:
            print(f"alhmc: warning: {outdated}", file=sys.stderr)
        if current is None:
            _report_progress(workdir, contents, outdated, output)
        else:
            current.report(output)
    emit(output)
    return 0


def _report_progress(workdir: Path, contents: Contents, outdated: str | None, output: Path) -> None:
    from alhmc.reporting.page import write_progress
    from alhmc.reporting.tables import number

    header, rows, _ = stored_runs(contents)
    state = [f"The study has made {contents.calls(contents.question)} runs."]
    if records := _records(contents):
        state.append(f"The latest estimate is {_estimate_in(records[-1])}. It may yet change.")
    if len(rows) > _MOST_RUNS_SHOWN or len(header) > _MOST_COLUMNS_SHOWN:
        state.append("The table shows only a part of the runs or of their columns. alhmc export writes them all.")
    shown = [[cell if isinstance(cell, str) else number(cell) for cell in row] for row in rows[-_MOST_RUNS_SHOWN:]]
    table = [row[-_MOST_COLUMNS_SHOWN:] for row in [header, *shown]] if shown else []
    warnings = [*filter(None, [outdated]), *contents.warnings(contents.question)]
    write_progress(output, workdir.resolve().name, state, warnings, table)
    print(f"alhmc: warning: the study in {workdir} has no result yet, so the page shows its progress", file=sys.stderr)


def export(options: argparse.Namespace) -> int:
    workdir, contents = open_workdir(options.workdir)
    header, rows, uneven = stored_runs(contents)
    if uneven:
        print(f"Left out, since the length differs from run to run: {uneven}. {FILE_NAME} has them.", file=sys.stderr)
    if (workdir / CHEAP_FOLDER / FILE_NAME).exists():
        print(f"The cheap model's runs are apart: alhmc export {workdir / CHEAP_FOLDER}", file=sys.stderr)
    if options.output is None:
        emit_table(csv_text(header, rows))
        return 0
    if options.output.resolve() in ((workdir / FILE_NAME).resolve(), options.workdir.resolve()):
        raise ValueError(f"{options.output} is part of the study and was not overwritten")
    write_table(options.output, header, rows)
    print(f"Wrote {len(rows)} runs to {options.output}.", file=sys.stderr)
    return 0


def unlock(options: argparse.Namespace) -> int:
    workdir = StudyFile.read(options.workdir).workdir if options.workdir.suffix.lower() == ".toml" else options.workdir
    if not workdir.is_dir():
        raise ValueError(f"{workdir} holds no study")
    emit(f"{workdir} is unlocked." if clear_claim(workdir) else f"{workdir} was not locked.")
    return 0
