"""Where the model runs: in this process, on local workers, or on the user's executor."""

import contextlib
import pickle
import tempfile
import uuid
from collections.abc import Callable
from concurrent import futures
from pathlib import Path
from typing import Any

import numpy as np

from alhmc.arrays import Array
from alhmc.models.call import ModelCall, PortableCall, Runs
from alhmc.models.command import Command
from alhmc.models.errors import ModelError
from alhmc.models.problem import Problem
from alhmc.models.workers import LocalWorkers, WorkerDied

Receiver = Callable[[Array, Runs], None]
_VECTORIZED_CHUNKS = 32
_CANCEL_SECONDS = 1.0


class Dispatcher:
    """Runs points and hands each result over as soon as it arrives."""

    def __init__(self, problem: Problem, executor: Any, workers: int | None, workdir: Path | None) -> None:
        model, self._stop_file = problem.limit_state, None
        if isinstance(model, Command):
            runs = None if workdir is None else workdir / "runs"
            self._stop_file = (workdir or Path(tempfile.gettempdir())) / f".stop-{uuid.uuid4().hex}"
            model = model._within(runs, self._stop_file)
        self._call = ModelCall(
            model, problem.gradient, problem.inputs.names, problem.vectorized, problem.named, problem.system
        )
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

    def run(self, x: Array, with_gradient: bool, receive: Receiver) -> None:
        """Call `receive(rows, runs)` until every row of `x` is done."""
        rows = np.arange(len(x))
        if self._executor is not None:
            chunks = min(len(x), self._chunks) if self._call.vectorized else len(x)
            self._run_in_parallel(x, np.array_split(rows, chunks), with_gradient, receive)
        elif self._call.vectorized:
            receive(rows, self._call(x, with_gradient))
        else:
            for row in rows:
                receive(rows[row : row + 1], self._call(x[row : row + 1], with_gradient))

    def _run_in_parallel(self, x: Array, chunks: list[Array], with_gradient: bool, receive: Receiver) -> None:
        assert self._executor is not None
        pending: dict[futures.Future[Runs], Array] = {}

        def collect(future: futures.Future[Runs]) -> None:
            rows = pending.pop(future)
            receive(rows, _outcome(future, len(rows)))

        def salvage(wait: bool) -> None:
            for future in list(pending):
                # Dask reports a running task as cancelled, so its result is out of reach.
                if not future.cancel() and (wait or future.done()):
                    with contextlib.suppress(Exception):
                        collect(future)

        try:
            try:
                for rows in chunks:
                    pending[self._executor.submit(self._portable, x[rows], with_gradient)] = rows
                for future in futures.as_completed(list(pending)):
                    collect(future)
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
            return Runs.failed(count, f"the worker died: {error}")
        raise
