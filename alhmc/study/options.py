"""The options that all methods share."""

import contextlib
import os
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from alhmc.checks import choice, whole_number
from alhmc.tracking.tracker import checked_tracking

Workdir = str | os.PathLike[str] | None
Tracking = bool | str | os.PathLike[str]
ON_ERROR = ("bound", "fail", "raise")
IS_REHEARSAL = ContextVar("is_rehearsal", default=False)


@dataclass(frozen=True)
class Options:
    seed: int | None
    max_calls: int | None
    executor: Any
    workers: int | None
    workdir: Path | None
    on_error: str
    retry_failed: bool
    trust_stored: bool
    tracking: bool | str
    progress: bool | None


class Rehearsed(Exception):
    """A method has checked its arguments, and would now begin its study with these settings."""

    def __init__(self, settings: dict[str, Any]) -> None:
        self.settings = settings


@contextlib.contextmanager
def rehearsal() -> Iterator[None]:
    """Within this, a method raises `Rehearsed` before it touches its workdir or its model."""
    token = IS_REHEARSAL.set(True)
    try:
        yield
    finally:
        IS_REHEARSAL.reset(token)


def checked_options(
    *,
    seed: int | None,
    max_calls: int | None,
    executor: Any = None,
    workers: int | None = None,
    workdir: Workdir,
    on_error: str,
    retry_failed: bool,
    trust_stored: bool,
    tracking: Tracking,
    progress: bool | None,
) -> Options:
    if not (workdir is None or isinstance(workdir, str | os.PathLike)):
        raise TypeError(f"workdir must be a path, got {workdir!r}")
    if executor is not None and workers is not None:
        raise ValueError("give either executor or workers, not both")
    if progress is not None and not isinstance(progress, bool):
        raise TypeError(f"progress must be True, False or None, got {progress!r}")
    for name, switch in (("retry_failed", retry_failed), ("trust_stored", trust_stored)):
        if not isinstance(switch, bool):
            raise TypeError(f"{name} must be True or False, got {switch!r}")
    return Options(
        seed=None if seed is None else whole_number("seed", seed, 0),
        max_calls=None if max_calls is None else whole_number("max_calls", max_calls),
        executor=executor,
        workers=None if workers is None else whole_number("workers", workers),
        workdir=None if workdir is None else Path(workdir).expanduser().resolve(),
        on_error=choice("on_error", on_error, ON_ERROR),
        retry_failed=retry_failed,
        trust_stored=trust_stored,
        tracking=checked_tracking(tracking),
        progress=progress,
    )
