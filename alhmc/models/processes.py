"""Running a program so that none of its processes outlives the run."""

import contextlib
import os
import signal
import subprocess
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

import psutil

from alhmc.models.errors import ModelError, RunLost

STDOUT, STDERR = "stdout.log", "stderr.log"
_POLL_SECONDS = 0.2
# Signals that come from outside (HUP, INT, KILL, TERM), as they are and as a shell reports them; then a shell's
# "cannot execute" and "not found". A solver's own crash, such as SIGSEGV, is the model's.
LOST_STATUSES = (-1, -2, -9, -15, 129, 130, 137, 143, 126, 127)


class Cancelled(Exception):
    """The study asked for this run to stop."""


def kill_descendants(process_id: int) -> None:
    with contextlib.suppress(psutil.Error):
        for child in psutil.Process(process_id).children(recursive=True):
            with contextlib.suppress(psutil.Error):
                child.kill()


def kill_tree(process_id: int) -> None:
    with contextlib.suppress(psutil.Error):
        root = psutil.Process(process_id)
        root.suspend()  # so that it neither starts another child nor reports their death as a result
        kill_descendants(process_id)
        root.kill()


def run_program(
    arguments: Sequence[str],
    folder: Path,
    environment: Mapping[str, str],
    timeout: float | None,
    stop_file: Path | None,
) -> None:
    """Run to the end, or raise ModelError. The run is cancelled once `stop_file` exists."""
    if stop_file is not None and stop_file.exists():
        raise Cancelled
    with (folder / STDOUT).open("wb") as stdout, (folder / STDERR).open("wb") as stderr:
        try:
            process = subprocess.Popen(
                arguments,
                cwd=folder,
                env={**os.environ, **environment},
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
                start_new_session=True,
            )
        except OSError as error:
            raise RunLost(f"{arguments[0]} could not be started: {error}") from None
    try:
        status = _wait(process, timeout, stop_file)
    finally:
        if process.poll() is None:
            kill_tree(process.pid)
        if hasattr(os, "killpg"):  # children whose parent has gone are still in its group
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
        process.wait()
    if status:
        kind = RunLost if status in LOST_STATUSES else ModelError
        raise kind(f"killed by signal {-status}" if status < 0 else f"exit status {status}")


def _wait(process: "subprocess.Popen[bytes]", timeout: float | None, stop_file: Path | None) -> int:
    deadline = time.monotonic() + (timeout or float("inf"))
    while (left := deadline - time.monotonic()) > 0:
        with contextlib.suppress(subprocess.TimeoutExpired):
            return process.wait(min(left, _POLL_SECONDS))
        if stop_file is not None and stop_file.exists():
            raise Cancelled
    raise ModelError(f"timeout after {timeout:g} s")
