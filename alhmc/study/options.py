"""The options that all methods share."""

import contextlib
import os
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from alhmc.checks import choice, switch, whole_number
from alhmc.declared import checked_values, option
from alhmc.tracking.tracker import checked_tracking

Workdir = str | os.PathLike[str] | None
Tracking = bool | str | os.PathLike[str]
ON_ERROR = ("bound", "fail", "raise")
IS_REHEARSAL = ContextVar("is_rehearsal", default=False)


def _folder(name: str, value: Any) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"{name} must be a path, got {value!r}")
    return Path(value).expanduser().resolve()


@dataclass(frozen=True)
class Options:
    seed: int | None = option(None, partial(whole_number, minimum=0))
    max_calls: int | None = option(None, whole_number)
    executor: Any = option(None, lambda _, executor: executor)
    workers: int | None = option(None, whole_number)
    workdir: Path | None = option(None, _folder)
    on_error: str = option("bound", partial(choice, options=ON_ERROR))
    retry_failed: bool = option(False, switch)
    trust_stored: bool = option(False, switch)
    tracking: bool | str = option(False, lambda _, tracking: checked_tracking(tracking))
    progress: bool | None = option(None, switch)


def checked_options(arguments: Mapping[str, Any]) -> Options:
    """From a method's arguments by name."""
    if arguments.get("executor") is not None and arguments.get("workers") is not None:
        raise ValueError("give either executor or workers, not both")
    return Options(**checked_values(Options, arguments))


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
