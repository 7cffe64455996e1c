"""A Dask client as an executor. Dask's own reports a running task as cancelled, and then loses its result."""

import contextlib
import functools
import time
from collections.abc import Callable
from concurrent.futures import Executor, Future, InvalidStateError
from typing import Any

# How long an answer of the scheduler about the running tasks is taken to hold.
_FRESH_SECONDS = 0.5


class DaskExecutor(Executor):
    def __init__(self, client: Any) -> None:
        self._client, self._running, self._asked_at = client, set[str](), -_FRESH_SECONDS

    @property
    def threads(self) -> int:
        return int(sum(self._client.nthreads().values()))

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return _Task(self, self._client.submit(fn, *args, pure=False, **kwargs))  # or Dask would run equal calls once

    def is_running(self, key: str) -> bool:
        if time.monotonic() - self._asked_at > _FRESH_SECONDS:
            self._running = {key for tasks in self._client.call_stack().values() for key in tasks}
            self._asked_at = time.monotonic()
        return key in self._running


class _Task(Future[Any]):
    def __init__(self, executor: DaskExecutor, remote: Any) -> None:
        super().__init__()
        self._executor, self._remote = executor, remote
        remote.add_done_callback(self._fetch)

    def cancel(self) -> bool:
        if self._executor.is_running(self._remote.key) or self._remote.done():
            return False
        self._remote.cancel()
        return super().cancel()

    def _fetch(self, remote: Any) -> None:
        try:
            settle = functools.partial(self.set_result, remote.result())
        except BaseException as error:
            settle = functools.partial(self.set_exception, error)
        with contextlib.suppress(InvalidStateError):  # it has been cancelled
            settle()
