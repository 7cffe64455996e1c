"""Killing every process that carries a mark in its environment.

A mark, unlike a process id, cannot go stale, and a process keeps it when it leaves its parent and its group.
This file is also run as a script by a run's guard, so it imports nothing of alhmc.
"""

import contextlib
import os
import sys

import psutil

_MOST_PASSES = 5


def sweep(variable: str, mark: str) -> None:
    """Also their descendants, which may have been given an empty environment."""
    found: set[psutil.Process] = set()
    for _ in range(_MOST_PASSES):
        new = _marked(variable, mark) - found
        if not new:
            break
        found |= new
        for process in new:  # so that none starts another child, or reports one's death as a result
            with contextlib.suppress(psutil.Error):
                process.suspend()
    for process in found:
        with contextlib.suppress(psutil.Error):
            process.kill()


def _marked(variable: str, mark: str) -> set[psutil.Process]:
    found: set[psutil.Process] = set()
    for process_id in psutil.pids():
        with contextlib.suppress(psutil.Error, OSError):
            process = psutil.Process(process_id)
            if process not in found and process.environ().get(variable) == mark:
                found |= {process, *process.children(recursive=True)}
    return {process for process in found if process.pid != os.getpid()}


if __name__ == "__main__" and not sys.stdin.readline():  # the end of the pipe, without a word, is its owner's death
    sweep(*sys.argv[1:])
