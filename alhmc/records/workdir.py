"""A study's folder: who may resume it, and the result that it keeps."""

import math
import os
from pathlib import Path
from typing import Any

from alhmc.arrays import to_json_value
from alhmc.records.journal import Journal
from alhmc.records.result import Result

RESULT_FILE = "result.json"


def check_same_study(journal: Journal, header: dict[str, Any], model: dict[str, Any] | None) -> list[str]:
    """Refuse a workdir that holds another study. Returns warnings about one that may have changed."""
    stored, header = journal.contents.header, to_json_value(header)
    assert stored is not None

    def refuse(what: str) -> ValueError:
        return ValueError(f"workdir {journal.workdir} holds another study: {what}. Use a new workdir")

    if not _same(stored["inputs"], header["inputs"]):
        old, new = stored["inputs"]["variables"], header["inputs"]["variables"]
        changed = [b["name"] for a, b in zip(old, new, strict=False) if not _same(a, b)]
        raise refuse("its inputs differ" + (f" ({changed[0]!r})" if changed else ""))
    for key, value in header.items():
        if key != "inputs" and value is not None and stored.get(key) != value:
            raise refuse(f"its {key} is {stored.get(key)!r}, not {value!r}")
    first_result = next((run["run"] for run in journal.contents.runs if "g" in run), None)
    if model is None or first_result is None:
        return []
    starts = [note for note in journal.contents.notes_of("start") if note["calls"] < first_result]
    earlier = starts[-1]["model"] if starts else None
    differs = {
        key for key, value in (earlier or {}).items() if None not in (value, model.get(key)) and value != model[key]
    }
    if "name" in differs:
        raise refuse(f"its problem is {earlier['name']!r}, not {model['name']!r}")  # type: ignore[index]
    if "definition" in differs:
        raise refuse("its templates, outputs or limit-state formula differ")
    if "source" in differs:
        return [
            f"The code of the limit state has changed since the first runs in {journal.workdir}, which were reused. "
            "If its values changed too, this result is wrong: use a new workdir."
        ]
    return []


def _same(a: Any, b: Any) -> bool:
    """Equal but for rounding, which differs between machines and versions of scipy."""
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() == b.keys() and all(_same(a[key], b[key]) for key in a)
    if isinstance(a, list) and isinstance(b, list):
        return len(a) == len(b) and all(map(_same, a, b))
    if isinstance(a, float) and isinstance(b, float):
        return math.isclose(a, b, rel_tol=1e-9)
    return bool(a == b)


def write_result(workdir: Path, result: Result) -> None:
    partial = workdir / f"{RESULT_FILE}.partial"
    with partial.open("w", encoding="utf-8") as file:
        file.write(result.to_json())
        file.flush()
        os.fsync(file.fileno())
    partial.replace(workdir / RESULT_FILE)


def read_result(workdir: Path) -> Result | None:
    path = workdir / RESULT_FILE
    return Result.from_json(path.read_bytes()) if path.exists() else None
