"""One study at a time in a workdir."""

import errno
import json
import os
import socket
from pathlib import Path

import filelock
import psutil

_LOCK, _CLAIM = ".lock", ".claim"
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
# Outlasts the glance of `alhmc status`.
_WAIT_SECONDS = 0.3


class InUse(ValueError):
    """Another study holds the workdir."""


class WorkdirLock:
    """The system's lock, which ends with its process. Where the file system has none, a file that names its holder."""

    def __init__(self, workdir: Path, wait: float = _WAIT_SECONDS) -> None:
        self._claim, self._lock = workdir / _CLAIM, None
        if _has_locks(workdir):
            self._lock = filelock.FileLock(workdir / _LOCK, thread_local=False)
            try:
                self._lock.acquire(timeout=wait)
            except filelock.Timeout:
                raise InUse(f"workdir {workdir} is in use by another running study") from None
        else:
            self._stake_claim(workdir)

    def _stake_claim(self, workdir: Path) -> None:
        host = _live_claimant(self._claim)
        if host is None:
            self._claim.unlink(missing_ok=True)
        try:
            with self._claim.open("x") as claim:
                json.dump(
                    {"host": socket.gethostname(), "process": os.getpid(), "since": _start_of(os.getpid())}, claim
                )
        except FileExistsError:
            raise InUse(
                f"workdir {workdir} is in use by another running study on {host or 'another machine'}, or that study "
                f"was killed: this file system has no locks that would tell. If it is over, run: alhmc unlock {workdir}"
            ) from None

    def release(self) -> None:
        if self._lock is None:
            self._claim.unlink(missing_ok=True)
        else:
            self._lock.release()


def is_in_use(workdir: Path) -> bool:
    try:
        if not _has_locks(workdir):
            return _live_claimant(workdir / _CLAIM) is not None
        WorkdirLock(workdir, wait=0).release()
    except InUse:
        return True
    except OSError:  # a read-only folder
        pass
    return False


def clear_claim(workdir: Path) -> bool:
    """Whether there was one. A study that can be seen to run is never unlocked."""
    claim = workdir / _CLAIM
    if is_in_use(workdir) and _live_claimant(claim) in (None, socket.gethostname()):
        raise InUse(f"the study in {workdir} is still running; stop it instead")
    had_claim = claim.exists()
    claim.unlink(missing_ok=True)
    return had_claim


def _has_locks(workdir: Path) -> bool:
    if os.name != "posix":
        return True
    import fcntl

    with (workdir / _LOCK).open("a") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno not in _NO_LOCKS
    return True


def _live_claimant(claim: Path) -> str | None:
    """Its host, unless it is known to be over."""
    try:
        holder = json.loads(claim.read_text())
    except FileNotFoundError:
        return None
    except ValueError:
        return "an unknown machine"
    is_over = holder["host"] == socket.gethostname() and _start_of(holder["process"]) != holder["since"]
    return None if is_over else str(holder["host"])


def _start_of(process_id: int) -> int | None:
    try:
        process = psutil.Process(process_id)
        return None if process.status() == psutil.STATUS_ZOMBIE else round(process.create_time())
    except psutil.Error:
        return None
