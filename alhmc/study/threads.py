"""One thread for our own algebra; the user's model keeps the user's settings."""

import contextlib
import functools
from collections.abc import Iterator

import threadpoolctl
import torch


@functools.cache
def _controller() -> threadpoolctl.ThreadpoolController:
    return threadpoolctl.ThreadpoolController()


@contextlib.contextmanager
def single_threaded() -> Iterator[None]:
    """The matrices are small, so more threads only spin, and they would make results depend on the machine."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with _controller().limit(limits=1, user_api="blas"):
            yield
    finally:
        torch.set_num_threads(threads)
