"""Killing every process that carries a mark in its environment.

A mark, unlike a process id, cannot go stale, and a process keeps it when it leaves its parent and its group. But macOS
hides the environment of many processes, so those that are known by their id, and their sessions, are taken too.
This file is also run as a script by a run's guard, so it imports nothing of alhmc.
"""

import contextlib
import os
import sys
from collections.abc import Collection

import psutil

_MOST_PASSES = 5


def kill_marked(variable: str, mark: str, known: Collection[int] = ()) -> None:
    """Also their descendants, which may have been given an empty environment. The `known` ids must be current."""
    found: set[psutil.Process] = set()
    for _ in range(_MOST_PASSES):
        new = _marked(variable, mark, known) - found
        if not new:
            break
        found |= new
        for process in new:  # so that none starts another child, or reports one's death as a result
            with contextlib.suppress(psutil.Error):
                process.suspend()
    for process in found:
        with contextlib.suppress(psutil.Error):
            process.kill()


def _marked(variable: str, mark: str, known: Collection[int]) -> set[psutil.Process]:
    found: set[psutil.Process] = set()
    for process_id in psutil.pids():
        with contextlib.suppress(psutil.Error, OSError):
            process = psutil.Process(process_id)
            is_known = process_id in known or (bool(known) and hasattr(os, "getsid") and os.getsid(process_id) in known)
            if process not in found and (is_known or process.environ().get(variable) == mark):
                found |= {process, *process.children(recursive=True)}
    return {process for process in found if process.pid != os.getpid()}


def _guard(variable: str, mark: str, *known: str) -> None:
    """Each line gives the ids that are now current. The end of the pipe, without "done", is its owner's death."""
    for line in sys.stdin:
        if line.strip() == "done":
            return
        known = tuple(line.split())
    kill_marked(variable, mark, list(map(int, known)))


if __name__ == "__main__":
    _guard(*sys.argv[1:])
