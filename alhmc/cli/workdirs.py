"""`alhmc status` and `alhmc report`: reading a workdir, even while its study runs."""

import argparse
import json
from pathlib import Path
from typing import Any

from alhmc.arrays import from_json_record, to_json_value
from alhmc.cli.study_file import StudyFile
from alhmc.records.journal import Contents, is_in_use, read_journal
from alhmc.records.result import Result
from alhmc.records.workdir import read_result


def _open(path: Path) -> tuple[Path, Contents, Result | None]:
    workdir = StudyFile.read(path).workdir if path.suffix.lower() == ".toml" else path
    contents = read_journal(workdir) if workdir.is_dir() else Contents()
    if contents.header is None:
        raise ValueError(f"{workdir} holds no study")
    result = read_result(workdir)
    return workdir, contents, result if result is not None and result.calls == len(contents.runs) else None


def status(options: argparse.Namespace) -> int:
    workdir, contents, result = _open(options.workdir)
    assert contents.header is not None
    failed = [run for run in contents.runs if "error" in run]
    records = [record for note in contents.notes_of("round") for record in note["history"]]
    summary: dict[str, Any] = {
        "state": "running" if is_in_use(workdir) else "finished" if result else "unfinished",
        "method": contents.header["method"],
        "calls": len(contents.runs),
        "failed_calls": len(failed),
        "pf": result.pf if result else records[-1]["pf"] if records else None,
        "converged": bool(result and result.converged),
    }
    if options.json:
        print(json.dumps(to_json_value(summary)))
        return 0
    print(f"{workdir}: {summary['state']}; {summary['calls']} runs, of which {len(failed)} failed")
    if result is not None:
        print(result)
    elif records:
        print("so far: Pf {pf:.3e}, bounds {pf_lower:.3e} to {pf_upper:.3e}".format(**from_json_record(records[-1])))
    if failed:
        print(f"last failed run ({failed[-1]['run']}): {failed[-1]['error']}")
    if summary["state"] == "unfinished":
        print("Run the same study again to go on.")
    return 0


def report(options: argparse.Namespace) -> int:
    workdir, _, result = _open(options.workdir)
    if result is None:
        raise ValueError(f"the study in {workdir} has no result yet; run it to its end first")
    output = options.output or workdir / "report.html"
    result.report(output)
    print(output)
    return 0
