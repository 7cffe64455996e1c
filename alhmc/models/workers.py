"""The local process pool behind `workers=N`."""

import contextlib
import os
import queue
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from typing import Any

from alhmc.models.processes import kill_descendants, kill_tree


class WorkerDied(Exception):
    """The process that held a run ended without an answer."""


class LocalWorkers(Executor):
    """Worker processes, each in a pool of its own: a shared pool fails every run when one process dies."""

    def __init__(self, count: int) -> None:
        self._threads = ThreadPoolExecutor(count)
        self._idle: queue.LifoQueue[Any] = queue.LifoQueue()
        self._process_ids: dict[Any, int] = {}
        self._closing = False

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return self._threads.submit(self._run, fn, *args, **kwargs)

    def _run(self, function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
        try:
            pool = self._idle.get_nowait()
        except queue.Empty:
            pool = self._start_worker()
        try:
            if self._closing:
                raise WorkerDied("the study was stopped")
            return pool.submit(function, *args, **kwargs).result()
        except BrokenExecutor as error:
            del self._process_ids[pool]
            raise WorkerDied(" ".join(str(error).split())) from None
        finally:
            if pool in self._process_ids:
                self._idle.put(pool)

    def _start_worker(self) -> Any:
        import loky

        pool = loky.ProcessPoolExecutor(1, initializer=_serve_until_orphaned, initargs=(os.getpid(),))
        self._process_ids[pool] = pool.submit(os.getpid).result()
        return pool

    def stop_now(self) -> None:
        """Kill the workers and whatever they started."""
        self._closing = True
        for process_id in list(self._process_ids.values()):
            kill_tree(process_id)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._threads.shutdown(wait=True, cancel_futures=True)
        for pool in self._process_ids:
            with contextlib.suppress(OSError):
                pool.shutdown(wait=wait, kill_workers=self._closing)


def _serve_until_orphaned(parent: int) -> None:
    # The parent decides what Ctrl-C does. A handler, unlike SIG_IGN, is not inherited by solvers.
    signal.signal(signal.SIGINT, lambda *_: None)

    def watch() -> None:
        import psutil

        while os.getppid() == parent or (os.name == "nt" and psutil.pid_exists(parent)):
            time.sleep(0.3)
        kill_descendants(os.getpid())
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
