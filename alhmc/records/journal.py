"""Writing the journal of a study: one JSON object a line, appended as each result arrives."""

import contextlib
import json
import os
import time
from pathlib import Path
from typing import Any

from alhmc.arrays import to_json_value
from alhmc.records.contents import FILE_NAME, FORMAT, VERSION, Line, read_journal
from alhmc.records.lock import WorkdirLock

_SYNC_SECONDS = 0.05


class Journal:
    """Holds a workdir's lock and appends to its journal."""

    def __init__(self, workdir: Path) -> None:
        self.workdir = workdir
        try:
            workdir.mkdir(parents=True, exist_ok=True)
            self._lock = WorkdirLock(workdir)
        except OSError as error:
            raise ValueError(f"workdir {workdir} cannot be used as a folder: {error}") from error
        try:
            self.contents = read_journal(workdir)
            self._file = (workdir / FILE_NAME).open("a+b", buffering=0)
        except BaseException:
            self._lock.release()
            raise
        self._mended, self._last_sync = False, 0.0

    def begin(self, header: Line) -> None:
        """Write the header, or mark where a journal of an earlier version goes on in this one."""
        if self.contents.header is None or self.contents.version != VERSION:
            self._keep({"format": FORMAT, "version": VERSION, **(header if self.contents.header is None else {})})

    def note(self, kind: str, **fields: Any) -> None:
        self._keep({"note": kind, **fields})

    def add_runs(self, lines: list[Line]) -> None:
        """They are not added to `contents`, since a sampler's would fill the memory."""
        self._append(to_json_value(lines))
        self.contents.last_run = lines[-1]["run"]

    def _keep(self, line: Line) -> None:
        line = to_json_value(line)
        self._append([line])
        self.contents.take(line, "a new line")

    def _append(self, records: list[dict[str, Any]]) -> None:
        if not self._mended:
            self._cut_torn_record()
        self._write("".join(json.dumps(record, allow_nan=False) + "\n" for record in records).encode())
        # What is written survives a kill. Only a power cut needs the sync, which would dominate a cheap model.
        if time.monotonic() - self._last_sync > _SYNC_SECONDS:
            self.sync()

    def _write(self, data: bytes) -> None:
        """All of it, or no part of a line: whatever came next would turn a torn record into damage."""
        size, written = self._file.seek(0, os.SEEK_END), 0
        try:
            while written < len(data):
                written += self._file.write(data[written:])
        except OSError as error:
            with contextlib.suppress(OSError):
                self._file.truncate(size + data.rfind(b"\n", 0, written) + 1)
            raise OSError(error.errno, error.strerror, str(self.workdir / FILE_NAME)) from None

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
        if self._file.closed:
            return
        with contextlib.ExitStack() as stack:
            stack.callback(self._lock.release)
            stack.enter_context(self._file)
            self.sync()
