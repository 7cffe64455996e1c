"""The journal of a study: one JSON object a line, appended as each result arrives."""

import json
import os
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import filelock
import numpy as np

from alhmc.arrays import Array, to_json_value
from alhmc.models.call import Runs

FORMAT, VERSION = "alhmc-journal", 1
FILE_NAME = "journal.jsonl"
_SYNC_SECONDS = 0.05


@dataclass
class Contents:
    header: dict[str, Any] | None = None
    runs: list[dict[str, Any]] = field(default_factory=list)
    notes: list[dict[str, Any]] = field(default_factory=list)
    whole_bytes: int = 0

    def notes_of(self, kind: str) -> list[dict[str, Any]]:
        return [note for note in self.notes if note["note"] == kind]


def read_journal(workdir: Path) -> Contents:
    """Every whole record. Only the last line can be torn by a crash; damage elsewhere is an error."""
    path, contents = workdir / FILE_NAME, Contents()
    lines = path.read_bytes().splitlines(keepends=True) if path.exists() else []
    for number, line in enumerate(lines, start=1):
        if line.strip():
            try:
                record = json.loads(line)
            except ValueError:
                if number == len(lines):
                    break
                record = None
            _take(contents, record, f"{path}, line {number}")
        contents.whole_bytes += len(line)
    return contents


def _take(contents: Contents, record: Any, place: str) -> None:
    if not isinstance(record, dict):
        raise ValueError(f"{place} is damaged. Nothing was changed; mend or delete that line to go on")
    if contents.header is None:
        if record.get("format") != FORMAT:
            raise ValueError(f"{place} is not the header of an alhmc journal")
        if record.get("version") != VERSION:
            raise ValueError(f"{place}: journal version {record.get('version')} needs a newer alhmc")
        contents.header = record
    elif "note" in record:
        contents.notes.append(record)
    elif "x" in record and ("g" in record or "error" in record):
        contents.runs.append(record)
    else:
        raise ValueError(f"{place} is neither a run nor a note. Mend or delete that line to go on")


def _lock(workdir: Path) -> filelock.BaseFileLock:
    return filelock.FileLock(workdir / ".lock", timeout=0, thread_local=False)


def is_in_use(workdir: Path) -> bool:
    try:
        with _lock(workdir):
            return False
    except filelock.Timeout:
        return True
    except OSError:  # a read-only folder
        return False


class Journal:
    """Holds a workdir's lock and appends to its journal."""

    def __init__(self, workdir: Path) -> None:
        self.workdir = workdir
        try:
            workdir.mkdir(parents=True, exist_ok=True)
            self._lock = _lock(workdir)
            self._lock.acquire(timeout=0.3)  # outlasts the glance of `alhmc status`
        except filelock.Timeout:
            raise ValueError(f"workdir {workdir} is in use by another running study") from None
        except OSError as error:
            raise ValueError(f"workdir {workdir} cannot be used as a folder: {error}") from error
        try:
            self.contents = read_journal(workdir)
            self._file = (workdir / FILE_NAME).open("a+b")
        except BaseException:
            self._lock.release()
            raise
        self._mended, self._last_sync = False, 0.0

    def begin(self, header: dict[str, Any]) -> None:
        self.contents.header = {"format": FORMAT, "version": VERSION, **to_json_value(header)}
        self._append([self.contents.header])

    def note(self, kind: str, **fields: Any) -> None:
        note = {"note": kind, **to_json_value(fields)}
        self.contents.notes.append(note)
        self._append([note])

    def add_runs(self, first_number: int, x: Array, runs: Runs) -> None:
        records = []
        for row, point in enumerate(x):
            record: dict[str, Any] = {"run": first_number + row, "x": point}
            if row in runs.errors:
                record["error"] = runs.errors[row]
            else:
                record["g"] = runs.responses[row]
                if runs.gradients is not None:
                    record["gradient"] = runs.gradients[row]
            records.append(to_json_value(record))
        self._append(records)

    def _append(self, records: list[dict[str, Any]]) -> None:
        if not self._mended:
            self._cut_torn_record()
        self._file.write("".join(json.dumps(record, allow_nan=False) + "\n" for record in records).encode())
        self._file.flush()
        # The flush survives a kill. Only a power cut needs the sync, which would dominate a cheap model.
        if time.monotonic() - self._last_sync > _SYNC_SECONDS:
            self.sync()

    def _cut_torn_record(self) -> None:
        self._file.truncate(self.contents.whole_bytes)
        self._file.seek(max(self.contents.whole_bytes - 1, 0))
        if self._file.read(1) not in (b"", b"\n"):
            self._file.write(b"\n")
        self._mended = True

    def sync(self) -> None:
        os.fsync(self._file.fileno())
        self._last_sync = time.monotonic()

    def close(self) -> None:
        if not self._file.closed:
            self.sync()
            self._file.close()
            self._lock.release()


def as_runs(record: dict[str, Any]) -> Runs:
    """One run of the journal in the form that the model returns."""
    if "error" in record:
        return Runs.failed(1, record["error"])
    gradient = np.array([record["gradient"]], dtype=float) if "gradient" in record else None
    return Runs(np.array([record["g"]], dtype=float), gradient)
