"""The results that a study's folder keeps: the present one, and the answers to earlier questions."""

import os
from pathlib import Path

from alhmc.records.contents import Contents
from alhmc.records.result import Result

RESULT_FILE = "result.json"


def answer_path(workdir: Path, question: int) -> Path:
    return workdir / "answers" / f"{question}.json"


def write_result(workdir: Path, result: Result) -> None:
    partial = workdir / f"{RESULT_FILE}.partial"
    with partial.open("w", encoding="utf-8") as file:
        file.write(result.to_json())
        file.flush()
        os.fsync(file.fileno())
    partial.replace(workdir / RESULT_FILE)


def shelve_result(workdir: Path, question: int) -> None:
    """Make way for the answer to another question."""
    if (workdir / RESULT_FILE).exists():
        answer_path(workdir, question).parent.mkdir(exist_ok=True)
        (workdir / RESULT_FILE).replace(answer_path(workdir, question))


def read_result(workdir: Path, contents: Contents, question: int) -> Result | None:
    paths = [workdir / RESULT_FILE] * (question == contents.question) + [answer_path(workdir, question)]
    return next((Result.from_json(path.read_bytes()) for path in paths if path.exists()), None)
