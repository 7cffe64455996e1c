"""Standard output carries results alone. Whatever a model or a library prints goes to standard error."""

import contextlib
import io
import os
import sys
from collections.abc import Iterator
from typing import TextIO

_results: list[TextIO] = []


def emit(text: object) -> None:
    """Print a result. A character that the console lacks is written as an escape sequence."""
    stream = _results[-1] if _results else sys.stdout
    if isinstance(stream, io.TextIOWrapper):
        stream.reconfigure(errors="backslashreplace")
    print(text, file=stream, flush=True)


def emit_table(text: str) -> None:
    """Into a file or a pipe as UTF-8, which is read back rightly whatever the console's code page."""
    stream = _results[-1] if _results else sys.stdout
    if stream.isatty() or not hasattr(stream, "buffer"):
        emit(text.removesuffix("\n"))
    else:
        stream.buffer.write(text.encode())
        stream.flush()


@contextlib.contextmanager
def results_apart() -> Iterator[None]:
    with _descriptor_apart() as results, contextlib.redirect_stdout(sys.stderr):
        _results.append(results)
        try:
            yield
        finally:
            _results.pop()


@contextlib.contextmanager
def _descriptor_apart() -> Iterator[TextIO]:
    """Compiled code and worker processes write to descriptor 1, whatever sys.stdout is."""
    stream = sys.stdout
    try:
        is_descriptor = stream.fileno() == 1
    except (AttributeError, io.UnsupportedOperation):
        is_descriptor = False
    if not is_descriptor:
        yield stream
        return
    stream.flush()
    with open(os.dup(1), "w", encoding=stream.encoding) as results:
        os.dup2(2, 1)
        try:
            yield results
        finally:
            _flush_c_streams()
            os.dup2(results.fileno(), 1)


def _flush_c_streams() -> None:
    import ctypes

    with contextlib.suppress(OSError, AttributeError):
        ctypes.CDLL(None if os.name == "posix" else "ucrtbase").fflush(None)
