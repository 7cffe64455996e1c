"""Where the model runs: in this process, on local workers, or on the user's executor."""

import contextlib
import pickle
import queue
import tempfile
import uuid
from collections.abc import Callable
from concurrent import futures
from pathlib import Path
from typing import Any

import numpy as np

from alhmc.arrays import Array
from alhmc.models.call import ModelCall
from alhmc.models.errors import ModelError
from alhmc.models.portable import PortableCall
from alhmc.models.runs import Runs
from alhmc.models.split_call import CommandCall
from alhmc.models.workers import LocalWorkers, WorkerDied

Receiver = Callable[[Array, Runs], None]
_VECTORIZED_CHUNKS = 32
_CANCEL_SECONDS = 1.0
# A run that is lost this often may itself be the cause, as when it takes all the memory.
_ATTEMPTS = 3


class Dispatcher:
    """Runs points and hands each result over as soon as it arrives. A run that the machine lost is started again."""

    def __init__(self, call: ModelCall, executor: Any, workers: int | None, workdir: Path | None) -> None:
        self._stop_file = None
        if isinstance(call, CommandCall):
            self._stop_file = (workdir or Path(tempfile.gettempdir())) / f".stop-{uuid.uuid4().hex}"
            call = call.within(None if workdir is None else workdir / "runs", self._stop_file)
        self._call = call
        self._portable = PortableCall(self._call)
        self._chunks = _VECTORIZED_CHUNKS
        self._executor = _as_executor(executor)
        if workers is not None:
            self._chunks = workers
            try:
                pickle.dumps(self._portable)
            except Exception as error:
                raise TypeError(f"workers: the limit state cannot be sent to another process: {error}") from error
            self._executor = LocalWorkers(self._chunks)

    @property
    def is_serial(self) -> bool:
        return self._executor is None

    def run(self, x: Array, with_gradient: bool, receive: Receiver) -> None:
        """Call `receive(rows, runs)` until every row of `x` is done."""
        rows = np.arange(len(x))
        if self._executor is not None:
            chunks = min(len(x), self._chunks) if self._call.vectorized else len(x)
            self._run_in_parallel(x, np.array_split(rows, chunks), with_gradient, receive)
        elif self._call.vectorized:
            receive(rows, self._run_here(x, with_gradient))
        else:
            for row in rows:
                receive(rows[row : row + 1], self._run_here(x[row : row + 1], with_gradient))

    def run_one(self, x: Array, with_gradient: bool = False) -> Runs:
        """The run at the (d,) point `x`."""
        received: list[Runs] = []
        self.run(x[None], with_gradient, lambda _, runs: received.append(runs))
        return received[0]

    def _run_here(self, x: Array, with_gradient: bool) -> Runs:
        for _ in range(_ATTEMPTS):
            runs = self._call(x, with_gradient)
            if not runs.lost:
                break
        return runs

    def _run_in_parallel(self, x: Array, chunks: list[Array], with_gradient: bool, receive: Receiver) -> None:
        executor = self._executor
        assert executor is not None
        pending: dict[futures.Future[Runs], tuple[Array, int]] = {}
        ended: queue.SimpleQueue[futures.Future[Runs]] = queue.SimpleQueue()

        def submit(rows: Array, attempt: int) -> None:
            future = executor.submit(self._portable, x[rows], with_gradient)
            pending[future] = rows, attempt
            future.add_done_callback(ended.put)

        def collect(future: futures.Future[Runs], is_stopping: bool = False) -> None:
            rows, attempt = pending.pop(future)
            runs = _outcome(future, len(rows))
            if not runs.lost or (attempt == _ATTEMPTS and not is_stopping):
                receive(rows, runs)
            elif not is_stopping:
                submit(rows, attempt + 1)

        def salvage(wait: bool) -> None:
            for future in list(pending):
                # Dask reports a running task as cancelled, so its result is out of reach.
                if not future.cancel() and (wait or future.done()):
                    with contextlib.suppress(Exception):
                        collect(future, is_stopping=True)

        try:
            try:
                for rows in chunks:
                    submit(rows, 1)
                while pending:
                    collect(ended.get())
            except Exception as error:
                for future in pending:
                    future.cancel()
                salvage(wait=True)  # runs under way are paid for: keep them before stopping
                if isinstance(error, futures.BrokenExecutor):
                    raise ModelError(f"the executor broke ({error}); workers=N survives a dying process") from error
                raise
        except (KeyboardInterrupt, SystemExit):
            salvage(wait=False)
            self._stop_solvers(list(pending))
            raise

    def _stop_solvers(self, running: list[futures.Future[Runs]]) -> None:
        if isinstance(self._executor, LocalWorkers):
            self._executor.stop_now()
        elif self._stop_file is not None:
            # A file reaches the solvers of any executor that shares the disk.
            self._stop_file.touch()
            futures.wait(running, timeout=_CANCEL_SECONDS)

    def close(self) -> None:
        if isinstance(self._executor, LocalWorkers):
            self._executor.shutdown()


def _as_executor(executor: Any) -> futures.Executor | None:
    if hasattr(executor, "get_executor"):
        return executor.get_executor(pure=False)  # or Dask would run equal calls once
    if executor is not None and not isinstance(executor, futures.Executor):
        raise TypeError(f"executor must be a concurrent.futures.Executor or a Dask Client, got {executor!r}")
    return executor


def _outcome(future: futures.Future[Runs], count: int) -> Runs:
    try:
        return future.result()
    except Exception as error:
        if isinstance(error, WorkerDied) or type(error).__name__ == "KilledWorker":
            return Runs.failed(count, f"the worker died: {error}", lost=True)
        raise
